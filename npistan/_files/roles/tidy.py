"""A table by region and day, in any layout, becomes a block."""

from collections.abc import Sequence

import numpy as np

from npistan._files import limits
from npistan._files.roles import groups, totals
from npistan._files.roles.counts import as_cases, fill_zeros, read_counts, summed_parts
from npistan._files.roles.grid import Grid
from npistan._files.roles.npis import BY_VALUES, read_columns, whole_numbers
from npistan._files.roles.shapes import as_long
from npistan._files.selection import with_regions_renamed
from npistan._files.tables import names
from npistan._files.tables.block import Block
from npistan._files.tables.table import Table
from npistan._files.timing import calendar, periods
from npistan._files.timing.lengths import DAYS
from npistan._files.timing.slower import with_slower_reports
from npistan._files.timing.window import in_window


def read_tidy(table: Table, region: str | None, counts: bool, earlier: Sequence[Block]) -> Block:
    """Read a long, wide or stacked table after the ``earlier`` ones; its counts if ``counts``."""
    if not counts and table.options.count_rows:
        table = table.declaring(count_rows=None)
    table, region = as_long(table, region, counts, earlier)
    table, date = with_regions_renamed(table, region), table.need(*names.ROLES["date"])
    found = names.outcome_columns(table) if counts else {}
    spaced = bool(found) and not any(table.find(f"{name}_days") for name in found)
    running = any(totals.claimed(table, *pair) for pair in found.items())
    table, rows = calendar.dated(table, date, region if spaced else None, totals=running)
    if listed := table.options.count_rows:
        table = as_cases(table, listed, date)
    layout, counted = table.layout, bool(found or listed)
    if counted and table.group:
        groups.check_counted(table, date, region)
    carried = not counted and not rows.intervals
    table = in_window(table, date, layout.part or region, carried=carried)
    grid = Grid(table, layout.part or region, date)
    block = grid.block
    block.revised, block.tracker = bool(layout.name), layout.tracker
    if layout.code:
        codes = grid.by_region(table.text(layout.code))[0]
        block.countries = dict(zip(block.regions, codes, strict=True))
    found = names.outcome_columns(table)
    lengths = {name: days for name in found if (days := table.find(f"{name}_days"))}
    columns = found if counts else {}
    for outcome, column in columns.items():
        block.counts[outcome] = read_counts(grid, outcome, column)
    used = {region, date, *found.values(), *lengths.values()}
    roles = read_columns(grid, used, detect=not listed and names.REST not in table.options.ignore)
    if counts:
        guessed = roles.get(BY_VALUES, {})
        block.undeclared = [name for name in guessed if name not in table.mapped]
    if DAYS in table.headers:
        block.extra[DAYS] = grid.spread("the days that they cover", table.numbers(DAYS))
    if layout.part:
        block = summed_parts(grid, region)
    if listed:
        fill_zeros(table, block, rows)
    stated = block.extra.pop(DAYS, None)
    cumulative = [] if listed else totals.which(grid, block, columns)
    lengths = {o: days for o, days in lengths.items() if o in columns and o not in cumulative}
    for outcome, days in lengths.items():
        span = grid.spread(days, whole_numbers(table, days, 1, limits.MAX_DAYS))
        known = ~np.isnan(block.counts[outcome]) & ~np.isnan(span)
        block.span[outcome] = np.where(known, span, 1).astype(np.int32)
    if columns:
        table.use("outcomes")
    title = "counts (option outcomes)" if table.options.outcomes else "counts"
    keys = {"": {"region": region, "date": date}, title: columns | {d: d for d in lengths.values()}}
    names.note_roles(table, keys | roles)
    if not columns:
        return periods.without_counts(table, block, rows, periods.count_periods(earlier), stated)[0]
    if stated is None:
        block = periods.in_periods(table, block, rows, columns, cumulative)
    else:
        block = periods.in_own_periods(table, block, stated, cumulative)
    for outcome in cumulative:
        new = totals.difference(table, block, outcome, block.counts[outcome])
        block.counts[outcome], block.span[outcome], block.revised = *new, True
    unsure = [outcome for outcome in columns if outcome not in lengths and stated is None]
    return with_slower_reports(table, block, unsure, rows)

"""A user's own table of counts or NPIs by region and day."""

import numpy as np

from npistan._errors import listing
from npistan._files import limits, names
from npistan._files.block import Block, Grid
from npistan._files.counts import as_new_counts
from npistan._files.dates import WEEK
from npistan._files.opening import unnamed
from npistan._files.shapes import as_long
from npistan._files.table import Table, fold

OUTSIDE = (
    "but an NPI takes values from 0 to 1. Correct it; or declare the column with the option "
    "levels, covariates, outcomes or keep; or name the NPIs to use with the option npis."
)


def read_tidy(table: Table, region: str | None, counts: bool) -> Block:
    """Read a long, wide or stacked table; its counts only if ``counts``."""
    table, region = as_long(table, region, counts)
    date = table.need(*names.ROLES["date"])
    grid, options = Grid(table, region, date), table.options
    used, totals = {region, date}, []
    for outcome, (column, total) in names.outcome_columns(table).items():
        days = table.find(f"{outcome}_days")
        used |= {column, days or column}
        if not counts:
            table.note(f"left out {column}, as this file is read for its NPIs.")
            continue
        values = grid.spread(outcome, table.numbers(column, count=True), count=True)
        grid.block.counts[outcome] = values
        if total if options.cumulative is None else options.cumulative:
            totals.append(outcome)
        elif days:
            span = np.nan_to_num(grid.spread(days, _whole(table, days, 1, limits.MAX_DAYS)), nan=1)
            grid.block.span[outcome] = np.where(np.isnan(values), 1, span).astype(np.int32)
    read_columns(grid, used)
    if WEEK.fullmatch(str(table.frame[date].iloc[0]).strip()):  # Read as the week's Sunday.
        options = options.replace(dated="end")
    dated = "start" if fold(date) in names.WEEK_STARTS else "end"
    return as_new_counts(grid.block, options, table.notes, totals, dated)


def _whole(table: Table, column: str, low: int, high: int) -> np.ndarray:
    values = table.numbers(column)
    if (bad := (values < low) | (values > high) | (values % 1 > 0)).any():
        raise table.error(bad, column, f"not a whole number from {low} to {high}. Correct it.")
    return values


def read_levels(table: Table, column: str) -> np.ndarray:
    return _whole(table, column, 0, limits.MAX_LEVEL)


def nested(grid: Grid, name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
    """One indicator for each level above 0, on at that level and all higher ones."""
    top = int(np.nanmax(levels, initial=1))
    grid.reserve(top - 1)
    unknown = np.isnan(levels)
    return {f"{name}>={k}": np.where(unknown, np.nan, levels >= k) for k in range(1, top + 1)}


def read_declared(grid: Grid) -> set[str]:
    """Read the columns that describe regions or that the options declare; return their headers."""
    table, block, options = grid.table, grid.block, grid.table.options
    used = set()
    for name in dict.fromkeys(
        (*names.BY_REGION, *options.levels, *options.covariates, *options.keep)
    ):
        if (column := table.find(name)) is None:
            continue
        used.add(column)
        if name in options.levels:
            block.npis |= nested(grid, name, grid.spread(name, read_levels(table, column)))
        elif name in options.covariates:
            block.npis[name] = grid.spread(name, table.numbers(column))
            block.covariates.append(name)
        elif name not in names.BY_REGION:
            block.extra[name] = grid.spread(name, table.numbers(column))
        else:
            count = name == "population"
            cells = table.text(column) if name == "group" else table.numbers(column, count=count)
            block.extra[name], differs = grid.by_region(cells)
            if differs.any() and name == "group":
                raise table.error(
                    differs, column, "unlike earlier rows of its region. Give a region one group."
                )
            if differs.any():
                some = listing(np.array(block.regions)[np.unique(grid.rows[differs])])
                table.note(f"{name} changes within {some}; kept the first value.")
    return used


def read_columns(grid: Grid, used: set[str]) -> None:
    """Read every column that is not yet ``used``: as declared, as an NPI, or not at all."""
    table, block = grid.table, grid.block
    used = used | read_declared(grid)
    declared, block.npis = block.npis, {}
    chosen = {table.find(name): name for name in table.options.npis}
    left_out = []
    for column in table.headers:
        if column in used:
            stem = fold(column)
            block.npis |= {n: v for n, v in declared.items() if fold(n.split(">=")[0]) == stem}
        elif column in chosen:
            values = table.numbers(column)
            if (outside := (values < 0) | (values > 1)).any():
                raise table.error(outside, column, OUTSIDE)
            block.npis[chosen[column]] = grid.spread(column, values)
        elif not chosen and (shares := _as_npi(grid, column)) is not None:
            block.npis[column] = grid.spread(column, shares)
        elif not unnamed(column):
            left_out.append(column)
    block.npis |= declared
    if left_out:
        table.note(
            f"not read as NPIs: {listing(left_out, 20)}. To use such a column, declare it with "
            "the option outcomes, npis, levels, covariates or keep."
        )


def _as_npi(grid: Grid, column: str) -> np.ndarray | None:
    """The values of an undeclared column if it is an NPI; an error if it is nearly one."""
    table = grid.table
    if unnamed(column) or names.never_npi(column):
        return None
    values, text = table.try_numbers(column)
    inside = (values >= 0) & (values <= 1)
    wrong = text | (~np.isnan(values) & ~inside)
    if not inside.any():
        return None
    binary = (values == 0) | (values == 1)
    if (wrong.any() or (inside & ~binary).any()) and not text.any():
        _, differs = grid.by_region(values)
        if not differs.any() and len(grid.block.regions) < (~np.isnan(values)).sum():
            return None  # A trait of each region, such as the share over 65.
    if not wrong.any():
        return values
    ordinal = not text.any() and np.isin(values[wrong], (2, 3, 4, 5, 100)).all()
    if ordinal or binary.sum() >= wrong.sum() or inside.sum() >= 9 * wrong.sum():
        raise table.error(wrong, column, OUTSIDE)
    return None

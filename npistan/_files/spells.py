"""NPIs as a list: region, NPI, start and end; or one column of start dates per NPI."""

import numpy as np

from npistan._errors import listing
from npistan._files import names
from npistan._files.block import Block, Spell, region_labels
from npistan._files.dates import is_date
from npistan._files.limits import check_grid
from npistan._files.opening import unnamed
from npistan._files.shapes import date_headers, melted
from npistan._files.table import Table, fold
from npistan._files.tidy import OUTSIDE, read_levels


def is_list(table: Table) -> bool:
    return bool(names.role(table, "npi") and names.role(table, "start")) or bool(_starts(table))


def _starts(table: Table) -> list[str]:
    """The columns of start dates, in a table with one row per region."""
    if names.role(table, "date") or names.outcome_columns(table) or date_headers(table):
        return []
    if (region := names.role(table, "region")) is None or table.frame[region].duplicated().any():
        return []
    return [
        header
        for header in table.headers
        if not unnamed(header)
        and not names.never_npi(header)
        and any(map(is_date, table.cells(header)[1]))
    ]


def read_list(table: Table, region: str | None) -> Block:
    """Both the start and the end day count as in force. No end means still in force."""
    if region is None:
        raise names.missing(table, "region")
    if not (names.role(table, "npi") and names.role(table, "start")):
        starts = _starts(table)
        table.note(f"read {listing(starts)} as the days on which NPIs start, never to end.")
        table = melted(table, starts, "npi", "start", [region])
    npi, start = table.need(*names.ROLES["npi"]), table.need(*names.ROLES["start"])
    end, value = names.role(table, "end"), names.role(table, "value")
    if unused := [h for h in table.headers if h not in (region, npi, start, end, value)]:
        table.note(f"left out the columns {listing(unused)}.")
    rows, regions = region_labels(table, region)
    days = table.days(start, *([end] if end else []), optional=True)
    begins, ends = days[0], days[1] if end else np.full(len(rows), np.nan)
    if end and (ends < begins).any():
        raise table.error(ends < begins, end, "which is before its start. Correct one of them.")
    if (lost := np.isnan(begins) & ~np.isnan(ends)).any():
        raise table.error(lost, start, "but the row has an end. Fill in the start.")
    labels = table.text(npi)
    if (lost := (labels == "") & ~np.isnan(begins)).any():
        raise table.error(lost, npi, "but the row has a start. Name the NPI.")
    # One NPI however its name is capitalised; a declared spelling wins.
    declared = (*table.options.npis, *table.options.levels)
    spelling = {fold(name).rstrip("."): name for name in (*labels[::-1], *declared)}
    labels = np.array([spelling[fold(label).rstrip(".")] for label in labels], dtype=object)
    ordinal = np.isin(labels, table.options.levels)
    values = np.ones(len(rows)) if value is None else table.numbers(value)
    if value is not None:
        read_levels(table.where(ordinal), value)
        if (outside := ~ordinal & ((values < 0) | (values > 1))).any():
            raise table.error(outside, value, OUTSIDE)
        if (lost := np.isnan(values) & ~np.isnan(begins)).any():
            raise table.error(lost, value, "but the row has a start. Fill it in.")
    spells = []
    for row, name, begin, stop, level, graded in zip(
        rows, labels, begins, np.nan_to_num(ends, nan=np.inf), values, ordinal, strict=True
    ):
        if graded and not np.isnan(level):
            steps = range(1, max(1, int(level)) + 1)
            spells += [Spell(row, f"{name}>={k}", begin, stop, float(level >= k)) for k in steps]
        elif name and not graded:
            spells.append(Spell(row, name, begin, stop, level))
    return Block(table.name, regions, 0, np.zeros((len(regions), 0), dtype=bool), spells=spells)


def on_days(block: Block, first: int, last: int) -> Block:
    """The list as arrays. Where spells of one NPI overlap, the larger value holds."""
    spells, shape = block.spells or [], (len(block.regions), last - first + 1)
    npis = dict.fromkeys(spell.npi for spell in spells)
    check_grid(block.name, *shape, len(npis))
    active = {name: np.zeros(shape) for name in npis}
    for row, name, start, end, value in spells:
        if start <= last and end >= first:
            days = active[name][
                row, int(max(start, first)) - first : int(min(end, last)) - first + 1
            ]
            np.maximum(days, value, out=days)
    return Block(block.name, block.regions, first, np.ones(shape, dtype=bool), npis=active)

"""NPIs as a list: region, NPI, start and end; or one column of start dates per NPI."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from npistan._errors import NpistanError, listing
from npistan._files.limits import check_grid
from npistan._files.roles.grid import series_block
from npistan._files.roles.npis import OUTSIDE, ordinals, read_levels, scale_of, shares
from npistan._files.roles.shapes import date_headers, melted
from npistan._files.selection import with_regions_renamed
from npistan._files.tables import names
from npistan._files.tables.block import Block, Spell
from npistan._files.tables.cells import fold
from npistan._files.tables.names import unnamed
from npistan._files.tables.table import Table, is_aside
from npistan._files.timing.calendar import weeks_as_days
from npistan._files.values.dates import is_date

_EDGE = re.compile(r"_?(?:date_)?(start|begin|from|end|ended|until|to|lifted|rollback)(?:_date)?$")
# Dates in the life of a record, not of its measure.
_CLERICAL = re.compile(
    r"updat|record|ent(ry|er)|announc|publi|access|retriev|source|check|add|modif|creat|review|report"
)


def is_list(table: Table) -> bool:
    return bool(names.role(table, "npi") and names.role(table, "start")) or bool(_starts(table))


def _starts(table: Table) -> list[str]:
    """The columns of start dates, in a table with one row per region."""
    if names.role(table, "date") or names.outcome_columns(table) or date_headers(table):
        return []
    if (region := names.role(table, "region")) is None or table.repeats(region):
        return []
    return [
        header
        for header in table.headers
        if not unnamed(header)
        and not names.never_npi(header)
        and any(map(is_date, table.cells(header)[1]))
    ]


def _from_columns(table: Table, region: str) -> Table:
    """A column of start dates for each NPI, and perhaps one of ends, as a list."""
    starts = _starts(table)
    edges = {h: edge for h in starts if (edge := _EDGE.search(fold(h))) and edge[0][0] == "_"}
    ending = [h for h, edge in edges.items() if edge[1] not in ("start", "begin", "from")]
    stems = {h: fold(h)[: edges[h].start()] if h in edges else fold(h) for h in starts}
    ends = {h: e for h in starts for e in ending if h not in ending and stems[h] == stems[e]}
    starts = [header for header in starts if header not in ends.values()]
    until = f"until {listing(ends.values())}, or else never" if ends else "never"
    table.note(f"read {listing(starts, 50)} as the days on which NPIs start, {until} to end.")
    last = table.frame.reindex(columns=[ends.get(h, "") for h in starts]).to_numpy(dtype=object)
    others = [h for h in table.headers if h not in (*starts, *ends.values(), region, table.group)]
    table = table.aside(others)
    keep = [*filter(None, (region, table.group)), *filter(is_aside, table.headers)]
    table = melted(table, starts, "npi", "start", keep)
    table = table.relabelled("npi", {header: stems[header] for header in ends if header in edges})
    return table.adding("end", last.ravel(), "end") if ends else table


def read_list(table: Table, region: str | None) -> Block:
    """Both the start and the end day count as in force. No end means still in force."""
    if region is None:
        raise names.missing(table, "region")
    if not (names.role(table, "npi") and names.role(table, "start")):
        table = _from_columns(table, region)
    npi, start = table.need(*names.ROLES["npi"]), table.need(*names.ROLES["start"])
    end = names.role(table, "end")
    table = weeks_as_days(with_regions_renamed(table, region), start, last=False)
    table = weeks_as_days(table, end, last=True) if end else table
    rows, block = series_block(table, region)
    days = table.days(start, *([end] if end else []), optional=True)
    begins, ends = days[0], days[1] if end else np.full(len(rows), np.nan)
    for column, own in zip((start, end or start), days, strict=False):
        table.check_span(column, own)
    if end and (ends < begins).any():
        raise table.error(ends < begins, end, "which is before its start. Correct one of them.")
    if (lost := np.isnan(begins) & ~np.isnan(ends)).any():
        raise table.error(lost, start, "but the row has an end. Fill in the start.")
    if end is None and not table.layout.name:
        _check_no_ends(table, start, [h for h in table.headers if h not in (region, npi, start)])
    labels = table.text(npi)
    if (lost := (labels == "") & ~np.isnan(begins)).any():
        raise table.error(lost, npi, "but the row has a start. Name the NPI.")
    # One NPI however its name is capitalised; a declared spelling wins.
    levels = ordinals(table, list(set(labels)))
    declared = (*table.options.npis, *levels)
    spelling = {fold(name).rstrip("."): name for name in (*labels[::-1], *declared)}
    labels = np.array([spelling[fold(label).rstrip(".")] for label in labels], dtype=object)
    for option in ("covariates", "keep"):
        if wrong := [name for name in getattr(table.options, option) if name in labels]:
            raise NpistanError(
                f"{table.name} lists {wrong[0]} as an NPI, so it cannot be in the option {option}. "
                "Give such a variable as a column by region and date."
            )
    ordinal, values = np.isin(labels, levels), np.ones(len(rows))
    if (value := _value_column(table, ends)) is not None:
        block.declared = {n for n in levels if value in (table.find(n), table.saved(n))}
        ordinal |= bool(block.declared)
        values = _values(table, value, labels, ordinal)
        if (lost := np.isnan(values) & ~np.isnan(begins)).any():
            raise table.error(lost, value, "but the row has a start. Fill it in.")
        ends = _until_changed(table, [rows, labels], begins, ends, values, end is None)
    columns = {"region": region, "npi": npi, "start": start, "end": end, "value": value}
    listed = {label: label for label in labels if label}
    names.note_roles(table, {"a list": {n: c for n, c in columns.items() if c}, "NPIs": listed})
    _note_parts(table, {region, npi})
    spells = []
    for row, name, begin, stop, level, graded in zip(
        rows, labels, begins, np.nan_to_num(ends, nan=np.inf), values, ordinal, strict=True
    ):
        if graded and not np.isnan(level):
            steps = range(1, max(1, int(level)) + 1)
            spells += [Spell(row, f"{name}>={k}", begin, stop, float(level >= k)) for k in steps]
        elif name and not graded:
            spells.append(Spell(row, name, begin, stop, level))
    block.spells, block.tracker = spells, table.layout.tracker
    if table.layout.code:
        codes = zip(rows, table.text(table.layout.code), strict=True)
        block.countries = {block.regions[row]: code for row, code in codes}
    return block


def _check_no_ends(table: Table, start: str, others: list[str]) -> None:
    """Without its ends every measure would last for ever, so a column of later dates stops."""
    for column in others:
        if is_aside(column) or unnamed(column) or _CLERICAL.search(fold(column)):
            continue
        texts = table.text(column)
        dated = [text for text in set(texts) if is_date(text) and not re.fullmatch(r"\d{5}", text)]
        if not dated:
            continue
        try:
            begins, ends = table.where(np.isin(texts, dated)).days(start, column, optional=True)
            later = (ends > begins).sum() > (ends < begins).sum()
        except NpistanError:
            later = True
        if later:
            raise NpistanError(
                f"{table.name} has no end column, but {column} holds dates after the starts. If "
                f'they are the last days in force, say so with the option columns (--column "end='
                f'{column}"); if not, name {column} in the option ignore.'
            )


def _value_column(table: Table, ends: np.ndarray) -> str | None:
    """The column of values; not one that only says whether a measure has ended."""
    value = names.role(table, "value")
    if value is None or fold(value) != "active":
        return value
    values = table.try_numbers(value)[0]
    ended = (values == 0) & ~np.isnan(ends)
    if ended.any() and not ((values > 0) & (values != 1)).any():
        table.note(
            f"{value} is taken to say whether a measure still applies, not how strong it was. To "
            f'read it as the value, use --column "value={value}".'
        )
        return None
    return value


def _values(table: Table, column: str, labels: np.ndarray, ordinal: np.ndarray) -> np.ndarray:
    values = table.numbers(column).copy()
    read_levels(table.where(ordinal), column)
    common = scale_of(table, column, table.header(column))
    if common is None and names.says_percent(table.header(column)) and (values > 1).any():
        common = 100
    for label in dict.fromkeys(labels[~ordinal]):
        if scale := scale_of(table, label) or common:
            values[labels == label] = shares(table.where(labels == label), column, scale)
    if (outside := ~ordinal & ((values < 0) | (values > 1))).any():
        raise table.error(outside, column, OUTSIDE)
    return values


def _until_changed(
    table: Table,
    keys: list[np.ndarray],
    begins: np.ndarray,
    ends: np.ndarray,
    values: np.ndarray,
    changes: bool,
) -> np.ndarray:
    """The ends. In a list of ``changes``, a row holds until the next for its region and NPI."""
    rows = pd.DataFrame({"begin": begins, "value": values}).sort_values("begin", kind="stable")
    after = rows.groupby([key[rows.index] for key in keys]).shift(-1).sort_index()
    lowered = np.isnan(ends) & (after["value"] < values) & (after["begin"] > begins)
    if not lowered.any():
        return ends
    row = table.frame.index[lowered.to_numpy().argmax()]
    if not changes:
        table.note(f"row {row} has no end, so it outlasts a later row with a lower value.")
        return ends
    table.note(
        f"each row holds until the next for its region and NPI, which first lowers row {row}."
    )
    starts = rows.groupby([key[rows.index] for key in keys])["begin"]
    later = starts.transform(lambda own: own.map(dict(pairwise(own.unique()))))
    return later.sort_index().to_numpy(dtype=float) - 1


def _note_parts(table: Table, used: set[str]) -> None:
    """Name a column that puts some measures in a part of their region."""
    for column in table.headers:
        header = names.words(table.header(column))
        part = re.fullmatch(r"(target )?(province|state|city|county|district)", header)
        if part and column not in used | table.spent and 0 < table.blank(column).mean() < 1:
            table.note(
                f"some rows name a {table.header(column)}, but are applied to their whole region. "
                "Choose among them with the option select."
            )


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

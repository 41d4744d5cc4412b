"""Whether a column ``group`` divides each region, as ages do, or labels it, as its country does."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from npistan._errors import NpistanError
from npistan._files.tables import names
from npistan._files.tables.cells import fold
from npistan._files.tables.table import Table
from npistan._panel.groups import row_labels


def with_groups(tables: Sequence[Table], n_counted: int, has_contacts: bool) -> list[Table]:
    """The tables, of which the first have the counts, with their ``group`` columns settled."""
    counted = [t for t in tables[:n_counted] if t.find("group") and not t.layout.part]
    own = [table for table in tables[:n_counted] if not table.layout.name]
    pairs = [_pairs(table, table.find(*names.shared_region(own))) for table in counted]
    dividing = [table for table, found in zip(counted, pairs, strict=True) if _divides(found)]
    asked = has_contacts or any("group" in table.mapped for table in counted)
    if not (dividing or (asked and _divides(set().union(*pairs)))):
        return list(tables)
    if not asked and all(table.options.duplicates == "sum" for table in dividing):
        for table in dividing:
            table.note(
                "the groups are summed (option duplicates). To keep them apart, name their column "
                f'in the option columns (--column "group={table.header(table.need("group"))}").'
            )
        return [table.aside(filter(None, [table.find("group")])) for table in tables]
    return [
        table.with_(group=column, spent=table.spent | {column})
        if (column := table.find("group"))
        else table
        for table in tables
    ]


def _pairs(table: Table, region: str | None) -> set[tuple[str, str]]:
    """Each region with each of its groups."""
    group_codes, groups = table.labels(table.need("group"))
    codes, regions = table.labels(region) if region else (0, [names.EVERYWHERE])
    found = (divmod(code, len(groups)) for code in pd.unique(codes * len(groups) + group_codes))
    return {(regions[r], fold(groups[g])) for r, g in found if groups[g]}


def _divides(pairs: set[tuple[str, str]]) -> bool:
    return len({region for region, _ in pairs}) < len(pairs)


def series_labels(
    table: Table, rows: np.ndarray, regions: list[str]
) -> tuple[np.ndarray, dict[str, tuple[str, str]]]:
    """For each row, an index into the series; and by its label, each one's region and group."""
    codes, texts = table.labels(str(table.group))
    merged, _ = pd.factorize(np.array([fold(text).rstrip(".") for text in texts], dtype=object))
    groups = [texts[i] for i in np.unique(merged, return_index=True)[1]]
    if len(groups) < len(texts):
        for text, code in zip(texts, merged, strict=True):
            if text != groups[code]:
                table.note(f"read the group {text!r} as {groups[code]!r}.")
    rows = rows * len(groups) + merged[codes]
    if table.options.count_rows:  # A group without a row has no case.
        found = np.arange(len(regions) * len(groups))
    else:
        rows, found = pd.factorize(rows)
    pairs = [(regions[code // len(groups)], groups[code % len(groups)]) for code in found]
    labels = row_labels([(region, group or "all groups") for region, group in pairs])
    return rows, dict(zip(labels, pairs, strict=True))


def check_counted(table: Table, dates: str, region: str) -> None:
    """In counts by group every row has one, and some groups are counted side by side."""
    group = str(table.group)
    if (blank := table.blank(group)).any():
        raise table.error(
            blank,
            group,
            "but every count needs a group. Fill it in, or leave such rows out with the option "
            f'exclude (--exclude "{table.header(group)}=").',
        )
    if table.options.count_rows or not _divides(_pairs(table, region)):
        return
    keys = pd.DataFrame({column: table.labels(column)[0] for column in (region, dates, group)})
    if not keys.drop_duplicates().duplicated([region, dates]).any():
        first = keys.groupby(region)[group].transform("first")
        raise table.error(
            (keys[group] != first).to_numpy(),
            group,
            "unlike earlier rows of its region. Give a region one group, or else a row for each "
            "of its groups on each date.",
        )


def advice(table: Table, column: str) -> str:
    """How to read a column that tells rows apart as groups."""
    parts = filter(None, (table.group, column))
    flags = " ".join(f'--column "group={table.header(part)}"' for part in parts)
    return f"To read them as groups, such as ages, use the option columns ({flags})."


def without_groups(name: str) -> NpistanError:
    return NpistanError(
        f"The option contacts needs counts by group, and no region of {name} has several groups. "
        "Name their column with the option columns (--column group=HEADER), or leave out contacts."
    )

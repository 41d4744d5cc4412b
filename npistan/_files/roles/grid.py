"""The rows of a long table, put into the cells of a block."""

import numpy as np
import pandas as pd

from npistan._errors import listing
from npistan._files.limits import check_grid
from npistan._files.roles.duplicates import Repeats
from npistan._files.roles.groups import series_labels
from npistan._files.tables import names
from npistan._files.tables.block import Block
from npistan._files.tables.cells import fold
from npistan._files.tables.table import Table


def region_labels(
    table: Table, column: str, days: np.ndarray | None = None
) -> tuple[np.ndarray, list[str]]:
    """For each row, an index into the names of the regions.

    Names that differ only in case, spaces or a final period are one region, unless they have
    rows for the same ``days``.
    """
    codes, names = table.labels(column)
    if "" in names:
        raise table.error(
            codes == names.index(""),
            column,
            "but every row needs a region. Fill it in, or leave such rows out with the option "
            f'exclude (--exclude "{table.header(column)}="). (pandas reads the name NA as missing '
            "unless given keep_default_na=False.)",
        )
    check_grid(table.name, len(names), 1)
    spellings: dict[str, list[int]] = {}
    for code, name in enumerate(names):
        spellings.setdefault(fold(name).rstrip("."), []).append(code)
    target = np.arange(len(names))
    for alike in (found for found in spellings.values() if len(found) > 1):
        rows = np.isin(codes, alike)
        shown = " and ".join(repr(names[code]) for code in alike)
        spelled = None if days is None else pd.Series(codes[rows]).groupby(days[rows]).nunique()
        if spelled is not None and spelled.max() > 1:
            table.note(f"{shown} share dates, so they are read as different regions.")
        else:
            target[alike] = np.bincount(codes[rows]).argmax()
            table.note(f"read {shown} as one region, {names[target[alike[0]]]!r}.")
    merged, kept = pd.factorize(target)
    return merged[codes], [names[code] for code in kept]


def series_block(
    table: Table, region: str, days: np.ndarray | None = None
) -> tuple[np.ndarray, Block]:
    """A block without days, of the regions or of their groups; and each row's place in it."""
    rows, regions = region_labels(table, region, days)
    members: dict[str, tuple[str, str]] = {}
    if table.group:
        rows, members = series_labels(table, rows, regions)
        regions = list(members)
    present = np.zeros((len(regions), 0), dtype=bool)
    return rows, Block(table.name, regions, 0, present, members=members)


class Grid:
    """Puts the rows of a long table into the cells of a block, and settles duplicates."""

    def __init__(self, table: Table, region: str, date: str) -> None:
        self.table = table
        days = table.days(date)[0].astype(np.int64)
        table.check_span(date, days)
        self.rows, self.block = series_block(table, region, days)
        regions = self.block.regions
        first, n_days = int(days.min()), int(np.ptp(days)) + 1
        check_grid(table.name, len(regions), n_days)
        self.cell = self.rows * n_days + (days - first)
        present = np.zeros((len(regions), n_days), dtype=bool)
        present.flat[self.cell] = True
        self.block.first, self.block.present = first, present
        repeated = int(present.sum()) < len(days)
        self.repeats = Repeats(table, self.block, self.cell, region, date) if repeated else None
        self.n_spread = 0
        self._note_namesakes(region)

    def _note_namesakes(self, region: str) -> None:
        for column in names.larger_areas(self.table, region):
            if (differs := self.by_region(self.table.text(column))[1]).any():
                some = listing(np.array(self.block.regions)[np.unique(self.rows[differs])])
                advice = names.joining_advice(self.table, region, column)
                self.table.note(f"{some} stand under more than one {column}. {advice}")

    def reserve(self, n_columns: int) -> None:
        """Check that this many more columns stay within the limits."""
        self.n_spread += n_columns
        check_grid(self.table.name, len(self.block.regions), self.block.n_days, self.n_spread)

    def spread(self, name: str, values: np.ndarray, *, count: bool = False) -> np.ndarray:
        """A column as region by day. Only a ``count`` can be summed."""
        self.reserve(1)
        result = np.full(self.block.present.shape, np.nan)
        if self.repeats:
            cells, values = self.repeats.settled(name, values, count)
            result.ravel()[cells] = values
        else:
            result.ravel()[self.cell] = values
        return result

    def by_region(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each region's first value, and the rows that differ from it."""
        known = values != "" if values.dtype == object else ~np.isnan(values)
        fill = "" if values.dtype == object else np.nan
        result = np.full(len(self.block.regions), fill, dtype=values.dtype)
        firsts = pd.Series(self.rows[known]).drop_duplicates()
        result[firsts.to_numpy()] = values[known][firsts.index.to_numpy()]
        return result, known & (values != result[self.rows])

"""What one table says, on a grid of its own regions and days."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from npistan._errors import NpistanError, listing
from npistan._files.dates import iso
from npistan._files.limits import check_grid
from npistan._files.table import Table, fold


class Spell(NamedTuple):
    """An NPI in force from one day to another, both included."""

    region: int
    npi: str
    start: float
    end: float
    value: float


@dataclass
class Block:
    """Arrays are region by day, NaN where the table says nothing; ``extra`` may be by region."""

    name: str
    regions: list[str]
    first: int
    present: np.ndarray  # Whether the table has a row.
    counts: dict[str, np.ndarray] = field(default_factory=dict)
    span: dict[str, np.ndarray] = field(default_factory=dict)
    npis: dict[str, np.ndarray] = field(default_factory=dict)
    extra: dict[str, np.ndarray] = field(default_factory=dict)
    spells: list[Spell] | None = None  # NPIs given as a list, which has no days of its own.
    covariates: list[str] = field(default_factory=list)
    countries: dict[str, str] = field(default_factory=dict)  # Codes that the table gives.
    layout: str = "table"
    revised: bool = False

    @property
    def n_days(self) -> int:
        return self.present.shape[1]

    @property
    def last(self) -> int:
        return self.first + self.n_days - 1

    def moved(self, regions: list[str], rows: Sequence[int], first: int, last: int) -> "Block":
        """On another grid, whose regions are at ``rows`` here (-1 for none)."""
        index, n_days = np.array(rows, dtype=int), last - first + 1
        if (first, last) == (self.first, self.last) and list(rows) == [*range(len(self.regions))]:
            return dataclasses.replace(self, regions=regions)
        check_grid(self.name, len(regions), n_days, len(self.counts) + len(self.npis))
        begin = max(first, self.first)
        stop = max(begin, min(last, self.last) + 1)

        def move(values: np.ndarray, fill: object) -> np.ndarray:
            fill = "" if values.dtype == object else fill
            result = np.full((len(index), n_days)[: values.ndim], fill, dtype=values.dtype)
            if values.ndim == 1:
                result[index >= 0] = values[index[index >= 0]]
            else:
                overlap = values[index[index >= 0], begin - self.first : stop - self.first]
                result[index >= 0, begin - first : stop - first] = overlap
            return result

        return dataclasses.replace(
            self,
            regions=regions,
            first=first,
            present=move(self.present, False),
            counts={name: move(values, np.nan) for name, values in self.counts.items()},
            span={name: move(values, 1) for name, values in self.span.items()},
            npis={name: move(values, np.nan) for name, values in self.npis.items()},
            extra={name: move(values, np.nan) for name, values in self.extra.items()},
        )

    def between(self, first: int, last: int) -> "Block":
        return self.moved(self.regions, range(len(self.regions)), first, last)

    def only(self, rows: Sequence[int]) -> "Block":
        return self.moved([self.regions[row] for row in rows], rows, self.first, self.last)

    def places(self, cells: np.ndarray, values: np.ndarray | None = None, most: int = 8) -> str:
        """Marked cells by region and date: each with its value, or else in runs of days."""
        starts, ends = cells.copy(), cells.copy()
        if values is None:
            starts[:, 1:] &= ~cells[:, :-1]
            ends[:, :-1] &= ~cells[:, 1:]
        found, named = np.argwhere(starts), []
        for (row, start), (_, end) in zip(found[:most], np.argwhere(ends), strict=False):
            date = iso(self.first + start)
            when = f"on {date}" if start == end else f"from {date} to {iso(self.first + end)}"
            value = "" if values is None else f" ({values[row, start]:.15g})"
            named.append(f"{self.regions[row]} {when}{value}")
        return ", ".join(named) + (f" and {len(found) - most} more" if len(found) > most else "")


def previous(known: np.ndarray) -> np.ndarray:
    """For each region and day, the latest marked day up to it, or -1."""
    return np.maximum.accumulate(np.where(known, np.arange(known.shape[1]), -1), axis=1)


def following(known: np.ndarray) -> np.ndarray:
    """For each region and day, the earliest marked day from it on, or the number of days."""
    return known.shape[1] - 1 - previous(known[:, ::-1])[:, ::-1]


def pick(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Each region's values on the given days; NaN for days outside the grid."""
    inside = days.clip(0, values.shape[1] - 1)
    return np.where(days == inside, np.take_along_axis(values, inside, axis=1), np.nan)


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
            "but every row needs a region. Fill it in. (pandas reads the name NA as missing "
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


class Grid:
    """Puts the rows of a long table into the cells of a block, and settles duplicates."""

    def __init__(self, table: Table, region: str, date: str) -> None:
        self.table = table
        days = table.days(date)[0].astype(np.int64)
        self.rows, regions = region_labels(table, region, days)
        first, n_days = int(days.min()), int(np.ptp(days)) + 1
        check_grid(table.name, len(regions), n_days)
        self.cell = self.rows * n_days + (days - first)
        present = np.zeros((len(regions), n_days), dtype=bool)
        present.flat[self.cell] = True
        self.repeats = int(present.sum()) < len(days)
        self.block = Block(table.name, regions, first, present)
        self.n_spread = 0

    def reserve(self, n_columns: int) -> None:
        """Check that this many more columns stay within the limits."""
        self.n_spread += n_columns
        check_grid(self.table.name, len(self.block.regions), self.block.n_days, self.n_spread)

    def spread(self, name: str, values: np.ndarray, *, count: bool = False) -> np.ndarray:
        """A column as region by day."""
        self.reserve(1)
        result = np.full(self.block.present.shape, np.nan)
        if self.repeats:
            cells, values = self._settled(name, values, count)
            result.ravel()[cells] = values
        else:
            result.ravel()[self.cell] = values
        return result

    def _settled(self, name: str, values: np.ndarray, count: bool) -> tuple[np.ndarray, np.ndarray]:
        known = ~np.isnan(values)
        groups = pd.Series(values[known]).groupby(self.cell[known], sort=False)
        policy = self.table.options.duplicates
        summed = policy == "sum" and count
        settled = groups.agg("sum" if summed else "last" if policy == "last" else "first")
        cells = settled.index.to_numpy(dtype=np.int64)
        repeated, conflict = np.zeros((2, *self.block.present.shape), dtype=bool)
        repeated.flat[cells] = groups.size().to_numpy() > 1
        conflict.flat[cells] = (groups.min() != groups.max()).to_numpy()
        if conflict.any() and not summed:
            if policy in ("stop", "sum"):
                rows = np.flatnonzero(known & (self.cell == conflict.argmax()))
                found = (f"{values[i]:.15g} in row {self.table.frame.index[i]}" for i in rows)
                raise NpistanError(
                    f"{self.table.name}: duplicate rows disagree on {name} for "
                    f"{self.block.places(conflict)}; the first has {listing(found, 4)}. Correct "
                    f"them, or set the option duplicates to first{', sum' * count} or last."
                )
            self.table.note(
                f"kept the {policy} of the duplicate values of {name} for "
                f"{self.block.places(conflict)}."
            )
        elif repeated.any() and count:
            action = "summed" if summed else "counted once"
            self.table.note(f"duplicate rows of {name} {action} for {self.block.places(repeated)}.")
        return cells, settled.to_numpy()

    def by_region(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each region's first value, and the rows that differ from it."""
        known = values != "" if values.dtype == object else ~np.isnan(values)
        fill = "" if values.dtype == object else np.nan
        result = np.full(len(self.block.regions), fill, dtype=values.dtype)
        firsts = pd.Series(self.rows[known]).drop_duplicates()
        result[firsts.to_numpy()] = values[known][firsts.index.to_numpy()]
        return result, known & (values != result[self.rows])

"""What one table says, on a grid of its own regions and days."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from npistan._files.limits import check_grid
from npistan._files.values.dates import iso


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
    tracker: bool = False  # Whether a blank NPI means no news, and an absent region no data.
    declared: set[str] = field(default_factory=set)  # Names in the options that it answers to.
    revised: bool = False
    timeless: bool = False  # Whether the table has no dates, so that its one day means nothing.
    rates: dict[str, float] = field(default_factory=dict)  # Outcomes still per so many people.
    undeclared: list[str] = field(default_factory=list)  # NPIs by their values alone.
    faults: dict[str, str] = field(default_factory=dict)  # By region, why it must not be used.
    # If ``regions`` are the labels of series by group: for each, its region and group.
    members: dict[str, tuple[str, str]] = field(default_factory=dict)

    @property
    def areas(self) -> list[str]:
        """The names of the regions, each once however many groups it has."""
        return list(dict.fromkeys(place for place, _ in self.members.values())) or self.regions

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(group for _, group in self.members.values()))

    @property
    def counted(self) -> np.ndarray:
        """By region, whether it has any count."""
        return np.any([~np.isnan(values).all(axis=1) for values in self.counts.values()], axis=0)

    @property
    def n_days(self) -> int:
        return self.present.shape[1]

    @property
    def last(self) -> int:
        return self.first + self.n_days - 1

    def moved(self, regions: list[str], rows: Sequence[int], first: int, last: int) -> "Block":
        """On another grid, whose regions are at ``rows`` here (-1 for none)."""
        index, n_days = np.array(rows, dtype=int), last - first + 1
        faults = {
            name: self.faults[self.regions[row]]
            for name, row in zip(regions, rows, strict=True)
            if row >= 0 and self.regions[row] in self.faults
        }
        if (first, last) == (self.first, self.last) and list(rows) == [*range(len(self.regions))]:
            return dataclasses.replace(self, regions=regions, faults=faults)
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
            faults=faults,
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
            named.append(self.regions[row] + f" {when}" * (not self.timeless) + value)
        return ", ".join(named) + (f" and {len(found) - most} more" if len(found) > most else "")


def previous(known: np.ndarray) -> np.ndarray:
    """For each region and day, the latest marked day up to it, or -1."""
    return np.maximum.accumulate(np.where(known, np.arange(known.shape[1]), -1), axis=1)


def following(known: np.ndarray) -> np.ndarray:
    """For each region and day, the earliest marked day from it on, or the number of days."""
    return known.shape[1] - 1 - previous(known[:, ::-1])[:, ::-1]


def before(known: np.ndarray) -> np.ndarray:
    """For each region and day, the latest marked day before it, or -1."""
    return np.pad(previous(known)[:, :-1], ((0, 0), (1, 0)), constant_values=-1)


def steps_between(marked: np.ndarray) -> np.ndarray:
    """On each marked day, the days since the one before; 0 elsewhere."""
    last = before(marked)
    return np.where(marked & (last >= 0), np.arange(marked.shape[1]) - last, 0)


def runs(marked: np.ndarray) -> np.ndarray:
    """The first place of each run of marked places, and the place after it."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def pick(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Each region's values on the given days; NaN for days outside the grid."""
    inside = days.clip(0, values.shape[1] - 1)
    return np.where(days == inside, np.take_along_axis(values, inside, axis=1), np.nan)


def covered(counts: np.ndarray, span: np.ndarray) -> np.ndarray:
    """The days that some count includes."""
    report = following(~np.isnan(counts))
    return report - np.arange(counts.shape[1]) < pick(span, report)

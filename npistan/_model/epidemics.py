"""A panel with seasons as a model takes it: a row for each epidemic of a region in a season.

The seasons are laid over one another, on the dates of the first, so that a model's size grows in
step with their number. ``shift`` gives the days by which each row's real dates are later.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from npistan._panel.groups import row_labels
from npistan._panel.panel import Panel, changed
from npistan._panel.preprocess import with_first_days
from npistan._panel.seasons import season_labels

LEAD_DAYS = 14  # of real NPIs before a season's first count


@dataclass(frozen=True, eq=False)
class Epidemics:
    """Arrays are by row. Days count from the first of ``whole``, the panel that was fitted."""

    whole: Panel
    seasons: list[str]  # those with a count to fit; none if the panel has no seasons
    region: np.ndarray  # its row in ``whole``
    season: np.ndarray
    origin: np.ndarray  # the day that is its day 0
    begin: np.ndarray  # the first day of its counts
    end: np.ndarray  # the day after its season

    @classmethod
    def of(cls, panel: Panel) -> "Epidemics":
        n_regions, n_days = panel.counts.shape[1:]
        if not season_labels(panel):
            zero = np.zeros(n_regions, int)
            return cls(panel, [], np.arange(n_regions), zero, zero, zero, zero + n_days)
        size, labels, rows = len(panel.groups) or 1, list[str](), []
        begins = np.where(fitted_cells(panel), np.arange(n_days) - panel.span + 1, n_days)
        begins = begins.min(axis=0).reshape(-1, size, n_days).min(axis=1).repeat(size, axis=0)
        for label in season_labels(panel):
            days = np.flatnonzero(panel.dataset["season"].values == label)
            first = begins[:, days].min(axis=1)
            origin = (first.min() - LEAD_DAYS) // 7 * 7  # weekdays stay in step
            own = np.flatnonzero(first < n_days)
            rows += [(row, len(labels), origin, first[row], days[-1] + 1) for row in own]
            labels += [label] * bool(len(own))
        return cls(panel, labels, *np.array(rows, int).reshape(-1, 5).T)

    @property
    def shift(self) -> np.ndarray:
        return self.origin - self.origin[0]

    @cached_property
    def panel(self) -> Panel:
        return self.split(self.whole)

    def split(self, panel: Panel) -> Panel:
        """``panel`` has the regions of ``whole``, and may begin earlier and end later."""
        if not self.seasons:
            return panel
        earlier = (self.whole.dates[0] - panel.dates[0]).days
        day = np.arange(-earlier, self._n_days + len(panel.dates) - earlier - len(self.whole.dates))
        real = (self.origin[:, None] + day + earlier).clip(0, len(panel.dates) - 1)
        dataset = panel.dataset.drop_vars(["region", "date", "season", "late_by"], errors="ignore")
        dataset = dataset.isel(
            region=xr.Variable("region", self.region), date=xr.Variable(("region", "date"), real)
        )
        first = self.whole.dates[0] + pd.Timedelta(days=int(self.origin[0] + day[0]))
        dataset = dataset.assign_coords(date=pd.date_range(first, periods=len(day), unit="ns"))
        counts = np.full(dataset["counts"].shape, np.nan)
        counts[..., earlier : earlier + self._n_days] = self.taken(self.whole.counts)
        return with_first_days(changed(panel, dataset=self._labelled(dataset), counts=counts), True)

    def taken(self, counts: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """From values by outcome, region and date: those in the epidemics, by row and its day."""
        if not self.seasons:
            return counts
        day = self.origin[:, None] + np.arange(self._n_days)
        at = self.region[:, None], day.clip(0, counts.shape[-1] - 1)
        is_own = (day >= self.begin[:, None]) & (day < self.end[:, None])
        is_own &= self.whole.dataset["in_epidemic"].values[at] > 0
        is_own &= self.whole.dataset["season"].values[at[1]] == np.c_[self.seasons][self.season]
        return np.where(is_own, counts[:, *at], fill)

    def joined(self, values: np.ndarray) -> np.ndarray:
        """From rows and their days, as the last axes, to regions and dates. Further days follow
        the last season. A region has NaN from a season's start until its epidemic."""
        if not self.seasons:
            return values
        n_regions, n_days = self.whole.counts.shape[1:]
        more = values.shape[-1] - self._n_days
        whole = np.full((*values.shape[:-2], n_regions, n_days + more), np.nan, values.dtype)
        ends = np.where(self.end == n_days, n_days + more, self.end)
        for row, (first, end) in enumerate(zip(self.begin.clip(0), ends, strict=True)):
            own = values[..., row, first - self.origin[row] : end - self.origin[row]]
            whole[..., self.region[row], first:end] = own
        return whole

    @property
    def _n_days(self) -> int:
        return int((self.end - self.origin).max())

    def _labelled(self, dataset: xr.Dataset) -> xr.Dataset:
        """Neighbours are those of the same season."""
        whole, size = self.whole, len(self.whole.groups) or 1
        pairs = zip(self.region // size, self.season, strict=True)
        places = [f"{whole.places[place]}, {self.seasons[season]}" for place, season in pairs]
        labels = places
        if whole.groups:
            labels = row_labels(list(zip(places, dataset["group"].values, strict=True)))
            dataset = dataset.assign_coords(place=("region", np.array(places, dtype=object)))
        names = np.array(labels, dtype=object)
        if "neighbours" in dataset:
            given = dataset["neighbours"].reindex(neighbour=whole.regions, fill_value=0).values
            weights = given[:, self.region] * (self.season[:, None] == self.season)
            dataset = dataset.drop_dims("neighbour").assign_coords(
                neighbour=names, neighbours=(("region", "neighbour"), weights)
            )
        return dataset.assign_coords(region=names)


def fitted_cells(panel: Panel) -> np.ndarray:
    """By outcome, region and date: where a count is seen, and lies in an epidemic."""
    seen = ~np.isnan(panel.counts)
    return seen & (panel.dataset["in_epidemic"].values > 0) if season_labels(panel) else seen

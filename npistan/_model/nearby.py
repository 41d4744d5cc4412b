"""What each region is exposed to from its neighbours. See stan/terms/neighbours.stan."""

from functools import cached_property

import numpy as np

from npistan._model.delay_data import delay_data
from npistan._model.grid import Grid, moved
from npistan._model.setup import Setup
from npistan._panel.preprocess import variable
from npistan._panel.rates import main_outcome, mean_counts

FEW = 0.1  # counts a day, below which a ratio of two runs says little


class Nearby:
    """A source is a region's infectious pressure, in counts a day, on the grid's calendar.

    A fit has only the sources that counts show. After a region's last count, a forward run also
    takes those that its own infections give.
    """

    def __init__(self, setup: Setup, grid: Grid) -> None:
        panel, usual = setup.rows, delay_data(setup)
        self._setup, self._grid, self._gi = setup, grid, round(float(usual["usual_gi"]))
        ahead = int(usual["usual_delay"][main_outcome(panel)]) - self._gi
        self._start = np.full(len(panel.regions), ahead - grid.lead)
        self._known = moved(variable(panel, "smooth_counts"), self._start, len(grid.calendar))
        last = np.where(np.isnan(panel.counts), -1, np.arange(len(panel.dates))).max(axis=(0, 2))
        is_later = grid.calendar_day - grid.lead > last[:, None]
        self._is_fed = (is_later | np.isnan(self._known).all()) & (not grid.centred)

    @cached_property
    def weight(self) -> np.ndarray:
        """By region and day: the share of its neighbours that have a source."""
        ones = self._on_calendar(np.ones((self._grid.n_series, self._grid.n_days)))
        return self._mixed(self._weights, 1 + 0 * self._known, ones).clip(max=1)

    def counts(self, own: np.ndarray | None = None, real: np.ndarray | None = None) -> np.ndarray:
        """By region and day. ``own`` and ``real`` are the sources of a scenario and of its fit."""
        known = self._known
        if own is not None and real is not None:
            ratio = (own + FEW) / (real + FEW)
            known = np.where(np.isnan(ratio), known, ((known + FEW) * ratio - FEW).clip(0))
        return self._mixed(self._scaled, known, known if own is None else own)

    def active(self) -> np.ndarray:
        """By region, day and NPI: the share of the real counts that was reported under it."""
        by_npi = np.moveaxis(self._setup.rows.active, -1, 0)
        under = self._known * moved(by_npi, self._start, len(self._grid.calendar))
        parts = [self._mixed(self._scaled, own, own) for own in under]
        return np.stack(parts, axis=-1) / self.counts().clip(1e-300)[..., None]

    def sources(self, infections: np.ndarray, log_share: np.ndarray) -> np.ndarray:
        """From a run's infections with their seed days, and its main outcome's log share by day."""
        day = np.arange(self._grid.n_days) + infections.shape[1] - self._grid.n_days - self._gi
        return self._on_calendar(np.fmin(infections[:, day.clip(0)] * np.exp(log_share), 1e100))

    def _on_calendar(self, by_series: np.ndarray) -> np.ndarray:
        grid = self._grid
        values = np.full(grid.calendar_day.shape, np.nan)
        values[grid.series_region] = by_series
        return moved(values, -grid.offset, len(grid.calendar))

    def _mixed(self, weights: np.ndarray, known: np.ndarray, own: np.ndarray) -> np.ndarray:
        shown, whole = (
            np.take_along_axis(weights @ np.nan_to_num(sources), self._grid.calendar_day, 1)
            for sources in (known, np.where(np.isnan(known), own, known))
        )
        return np.where(self._is_fed, whole, shown)

    @cached_property
    def _scaled(self) -> np.ndarray:
        """The weights of counts, which are taken per head and then at the region's own size."""
        return self._sizes[:, None] * self._weights / self._sizes

    @cached_property
    def _sizes(self) -> np.ndarray:
        """Populations; without them, the mean counts stand for the regions' sizes."""
        panel = self._setup.rows
        if "population" in panel.dataset and (variable(panel, "population") > 0).all():
            return variable(panel, "population")[:, 0]
        return mean_counts(panel)[main_outcome(panel)] + FEW

    @cached_property
    def _weights(self) -> np.ndarray:
        """By region and neighbour. A row sums to 1, unless the region has no neighbour."""
        panel = self._setup.rows
        weights = np.tile(self._sizes, (len(self._sizes), 1))
        if "neighbours" in panel.dataset:
            given = panel.dataset["neighbours"].reindex(neighbour=panel.regions, fill_value=0)
            weights = given.values.astype(float)
        group = np.arange(len(weights)) % (len(panel.groups) or 1)
        season = self._setup.epidemics.season
        weights = weights * (group[:, None] == group) * (season[:, None] == season)
        np.fill_diagonal(weights, 0)
        return weights / weights.sum(axis=1, keepdims=True).clip(1e-300)

"""The series, days and latent nodes of a model. Indices here count from 0."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npistan._errors import NpistanError
from npistan._model.setup import Setup

LEAD_IN_COVERS = 0.99


@dataclass(frozen=True)
class Grid:
    """Day ``t`` of the grid is day ``t - lead`` of the panel.

    ``node_days`` are the days with noise. A series has the first ``n_steps`` of them, and a start
    on the day before ``first_noisy``. ``counts`` and ``span`` are by outcome, region and day.
    """

    dates: pd.DatetimeIndex
    lead: int
    series_of: np.ndarray  # outcome by region; -1 where there is none
    series_region: np.ndarray
    seed_day: np.ndarray  # by series; only for models that seed each on its own day
    centred: bool
    first_noisy: int
    node_days: np.ndarray
    quiet_days: np.ndarray  # the days without noise, be they nodes or not
    n_steps: np.ndarray
    counts: np.ndarray
    span: np.ndarray

    @property
    def n_days(self) -> int:
        return len(self.dates)

    @property
    def n_series(self) -> int:
        return len(self.series_region)

    @property
    def anchor(self) -> int:
        """The day whose infections are the first node of a random walk."""
        return min(max(self.first_noisy, self.lead), self.n_days - 1)

    @property
    def has_node(self) -> np.ndarray:
        """Series by node. Its true cells, in order, are the entries of ``latent``."""
        return np.arange(len(self.node_days) + 1) <= self.n_steps[:, None]

    def from_panel(self, values: np.ndarray) -> np.ndarray:
        """Values by region and panel day on the grid's days, held constant beyond the ends."""
        return values[:, (np.arange(self.n_days) - self.lead).clip(0, values.shape[1] - 1)]


def fitting_grid(setup: Setup) -> Grid:
    """Only series with a count, and only the days that a count depends on."""
    panel, header = setup.panel, setup.model.header
    seen = ~np.isnan(panel.counts)
    present = seen.any(axis=2)
    if header.series == "region":
        series_region = np.flatnonzero(present.any(axis=0))
        series_of = np.tile(_numbered(present.any(axis=0)), (len(present), 1))
    else:
        series_region, series_of = np.nonzero(present)[1], _numbered(present)
    outcome, region, day = np.nonzero(seen)
    series, begins = series_of[outcome, region], day - panel.span[seen] + 1
    first, last = np.full(len(series_region), day.max()), np.zeros(len(series_region), int)
    np.minimum.at(first, series, begins)
    np.maximum.at(last, series, day)

    seed_day = first - setup.study.options.seed_lead
    lead = -int(seed_day.min()) if setup.declares("seeding") else _lead_in(setup, outcome, begins)
    n_days = lead + int(last.max()) + 1
    counts = np.full((*present.shape, n_days), np.nan)
    span = np.ones(counts.shape, int)
    counts[outcome, region, day + lead] = panel.counts[seen]
    span[outcome, region, day + lead] = panel.span[seen]

    node_days = noisy_days(setup, lead, n_days)
    if header.noise == "none":  # the one node lies where the counts say most
        delay = np.array([setup.study.delay(name).moments()[0] for name in panel.outcomes])
        first_noisy = int(np.clip(np.median(day - delay[outcome]) + lead, 0, n_days - 1))
    elif len(node_days):
        first_noisy = int(node_days[0])
    else:
        raise NpistanError(
            "The counts end before the first day with noise. Use a longer series, shorten "
            "options.quiet_days or options.walk_period, or choose a model without noise."
        )
    return Grid(
        dates=pd.date_range(panel.dates[0] - pd.Timedelta(days=lead), periods=n_days, unit="ns"),
        lead=lead,
        series_of=series_of,
        series_region=series_region,
        seed_day=seed_day + lead,
        centred=True,
        first_noisy=first_noisy,
        node_days=node_days,
        quiet_days=np.setdiff1d(np.arange(n_days), node_days),
        n_steps=np.searchsorted(node_days, last + lead, side="right"),
        counts=counts,
        span=span,
    )


def forward_grid(setup: Setup, fitted: Grid, extra_days: int = 0) -> Grid:
    """The same series, run forward from seeds and noise, with a count to predict on every day."""
    n_days = fitted.lead + len(setup.panel.dates) + extra_days
    noisy = noisy_days(setup, fitted.lead, n_days)
    node_days = noisy if setup.model.header.noise == "walk" else np.arange(n_days)
    wanted = (fitted.series_of >= 0)[..., None] & (np.arange(n_days) >= fitted.lead)
    return dataclasses.replace(
        fitted,
        dates=pd.date_range(fitted.dates[0], periods=n_days, unit="ns"),
        centred=False,
        first_noisy=0,
        node_days=node_days,
        quiet_days=np.setdiff1d(np.arange(n_days), noisy),
        n_steps=np.full(fitted.n_series, len(node_days)),
        counts=np.where(wanted, 0.0, np.nan),
        span=np.ones(wanted.shape, int),
    )


def noisy_days(setup: Setup, lead: int, n_days: int) -> np.ndarray:
    """The days with noise. Quiet days at the end are the panel's last; later days are noisy."""
    options, day = setup.study.options, np.arange(n_days)
    if setup.model.header.noise == "none":
        return day[:0]
    if setup.model.header.noise == "walk":
        return day[2 * options.walk_period :: options.walk_period]
    (start, end), n_panel = options.quiet_days, lead + len(setup.panel.dates)
    return day[(day >= (lead + start if start else 0)) & ((day < n_panel - end) | (day >= n_panel))]


def _numbered(present: np.ndarray) -> np.ndarray:
    return np.where(present, present.cumsum().reshape(present.shape) - 1, -1)


def _lead_in(setup: Setup, outcome: np.ndarray, begins: np.ndarray) -> int:
    if setup.study.options.lead_in != "auto":
        return setup.study.options.lead_in
    needed = [0]
    for index, name in enumerate(setup.panel.outcomes):
        below = setup.study.delay(name).probabilities().cumsum()
        reach = np.searchsorted(below, LEAD_IN_COVERS * below[-1])
        needed.append(reach - begins[outcome == index].min())
    return int(max(needed))

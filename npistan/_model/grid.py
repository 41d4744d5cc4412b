"""The series, days and latent nodes of a model. Indices here count from 0."""

import dataclasses
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npistan._errors import NpistanError
from npistan._model.setup import Setup
from npistan._panel.groups import earliest_in_region

LEAD_IN_COVERS = 0.99


@dataclass(frozen=True)
class Grid:
    """Day ``t`` of the grid is day ``t - lead + offset[region]`` of the panel.

    Regions whose data begin late are moved up, so that none has months without a count.
    ``dates`` are those of a region that is not moved.

    ``node_days`` are the days with noise. A series has the first ``n_steps`` of them, and a start
    on the day before ``first_noisy``. A region's first group has the noise of all its groups.
    ``counts`` and ``span`` are by outcome, region and day.
    """

    dates: pd.DatetimeIndex
    lead: int
    offset: np.ndarray  # by region
    n_data_days: int  # after the lead-in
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
    def has_node(self) -> np.ndarray:
        """Series by node. Its true cells, in order, are the entries of ``latent``."""
        return np.arange(len(self.node_days) + 1) <= self.n_steps[:, None]

    @property
    def calendar(self) -> pd.DatetimeIndex:
        """The dates of all regions."""
        return pd.date_range(self.dates[0], periods=self.n_days + self.offset.max(), unit="ns")

    @property
    def calendar_day(self) -> np.ndarray:
        """By region and day: the index in :attr:`calendar`."""
        return np.arange(self.n_days) + self.offset[:, None]

    @property
    def n_weeks(self) -> int:
        """Counted from the end of the lead-in."""
        return -((self.lead - self.n_days) // 7)

    def from_panel(self, values: np.ndarray, later: int = 0) -> np.ndarray:
        """Values by region and panel day on the grid's days, held constant beyond the ends.

        Each day gets the value of ``later`` days after it.
        """
        day = (self.calendar_day - self.lead + later).clip(0, values.shape[1] - 1)
        return values[np.arange(len(day))[:, None], day]


def moved(values: np.ndarray, start: np.ndarray, length: int, fill: float = np.nan) -> np.ndarray:
    """``length`` days of each row from its own ``start``; rows and days are the last two axes."""
    day = np.arange(length) + start[:, None]
    inside = (day >= 0) & (day < values.shape[-1])
    taken = values[..., np.arange(len(day))[:, None], day.clip(0, values.shape[-1] - 1)]
    return np.where(inside, taken, fill)


def fitting_grid(setup: Setup) -> Grid:
    """Only series with a count, and only the days that a count depends on."""
    panel, header, offset = setup.rows, setup.model.header, _offsets(setup)
    seen = ~np.isnan(panel.counts)
    present = seen.any(axis=2)
    if header.series == "region":
        has_counts = ~earliest_in_region(panel, ~present.any(axis=0))  # in any of its groups
        series_region = np.flatnonzero(has_counts)
        series_of = np.tile(_numbered(has_counts), (len(present), 1))
    else:
        series_region, series_of = np.nonzero(present)[1], _numbered(present)
    outcome, region, day = np.nonzero(seen)
    day = day - offset[region]
    series, begins = series_of[outcome, region], day - panel.span[seen] + 1
    first, last = np.full(len(series_region), day.max()), np.zeros(len(series_region), int)
    np.minimum.at(first, series, begins)
    np.maximum.at(last, series, day)
    last = -earliest_in_region(panel, -last)

    seed_day = first - setup.study.options.seed_lead
    own_seeds = header.seeding == "first_count"
    lead = -int(seed_day.min()) if own_seeds else _lead_in(setup, outcome, begins)
    if offset.min():  # the days before the first count are the data's own, and no lead-in
        lead = max(lead, min(int(offset.min()), header.own_start or 0))
    n_days = lead + _whole_weeks(setup, int(last.max()) + 1)
    n_data_days = int(last.max()) + 1 if offset.any() else len(panel.dates)
    counts = np.full((*present.shape, n_days), np.nan)
    span = np.ones(counts.shape, int)
    counts[outcome, region, day + lead] = panel.counts[seen]
    span[outcome, region, day + lead] = panel.span[seen]

    node_days = _noisy_days(setup, lead, n_data_days, n_days)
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
    has_steps = series_region % (len(panel.groups) or 1) == 0
    return Grid(
        dates=pd.date_range(panel.dates[0] - pd.Timedelta(days=lead), periods=n_days, unit="ns"),
        lead=lead,
        offset=offset,
        n_data_days=n_data_days,
        series_of=series_of,
        series_region=series_region,
        seed_day=seed_day + lead,
        centred=True,
        first_noisy=first_noisy,
        node_days=node_days,
        quiet_days=np.setdiff1d(np.arange(n_days), node_days),
        n_steps=has_steps * np.searchsorted(node_days, last + lead, side="right"),
        counts=counts,
        span=span,
    )


def forward_grid(setup: Setup, fitted: Grid, extra_days: int = 0) -> Grid:
    """The same series, run forward from seeds and noise, with a count to predict on every day."""
    header, n_shown = setup.model.header, len(setup.rows.dates) + extra_days
    n_days = fitted.lead + _whole_weeks(setup, n_shown)
    noisy = _noisy_days(setup, fitted.lead, fitted.n_data_days, n_days)
    node_days = np.arange(n_days) if header.noise in ("daily", "none") else noisy
    day = np.arange(n_days) - fitted.lead
    shown = (day >= 0) & (day < n_shown - fitted.offset[:, None])
    wanted = (fitted.series_of >= 0)[..., None] & shown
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


def predicting(setup: Setup, grid: Grid, counts: np.ndarray, span: np.ndarray) -> Grid:
    """A forward grid whose counts are these, by outcome, region and panel day; NaN for none."""
    start, counts = grid.offset - grid.lead, setup.epidemics.taken(counts)
    span = setup.epidemics.taken(span, 1)
    span = moved(span, start, grid.n_days, 1).astype(int)
    inside = ~np.isnan(grid.counts) & (span <= np.arange(grid.n_days) + 1)
    counts = np.where(inside, moved(counts, start, grid.n_days), np.nan)
    return dataclasses.replace(grid, counts=counts, span=span)


def on_panel(setup: Setup, grid: Grid, cells: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    """From the outcome, region and day of the grid's counts: those of the setup's panel."""
    (outcome, row, day), own = cells, setup.epidemics
    return outcome, own.region[row], day - grid.lead + grid.offset[row] + own.origin[row]


def _noisy_days(setup: Setup, lead: int, n_data_days: int, n_days: int) -> np.ndarray:
    """Quiet days at the end are the data's last; later days are noisy."""
    options, day, noise = setup.study.options, np.arange(n_days), setup.model.header.noise
    if noise == "none":
        return day[:0]
    if noise != "daily":
        return day[2 * options.walk_period * (noise == "walk") :: options.walk_period]
    (start, end), n_panel = options.quiet_days, lead + n_data_days
    return day[(day >= (lead + start if start else 0)) & ((day < n_panel - end) | (day >= n_panel))]


def _offsets(setup: Setup) -> np.ndarray:
    """None if a parameter or extra data go by day alone, which means one date everywhere."""
    program, late = setup.model.program, setup.rows.dataset.coords.get("late_by")
    by_day_alone = any(
        "n_days" in " ".join(own.sizes) and not re.search("n_regions|n_series", " ".join(own.sizes))
        for own in program.declared("data", "parameters").values()
        if own.name in (*setup.study.extra, *program.declared("parameters"))
    )
    if late is None or setup.model.header.one_calendar or by_day_alone:
        return np.zeros(len(setup.rows.regions), int)
    return late.values - late.values.min() * (setup.model.header.own_start is None)


def _whole_weeks(setup: Setup, n_days: int) -> int:
    return n_days + -n_days % 7 * setup.model.header.whole_weeks


def _numbered(present: np.ndarray) -> np.ndarray:
    return np.where(present, present.cumsum().reshape(present.shape) - 1, -1)


def _lead_in(setup: Setup, outcome: np.ndarray, begins: np.ndarray) -> int:
    if setup.study.options.lead_in != "auto":
        return setup.study.options.lead_in
    needed = [0]
    for index, name in enumerate(setup.rows.outcomes):
        below = setup.study.delay(name).probabilities().cumsum()
        reach = np.searchsorted(below, LEAD_IN_COVERS * below[-1])
        needed.append(reach - begins[outcome == index].min())
    return int(max(needed))

"""What a model may declare by region and day: the calendar, the data's variables, and bases."""

from functools import cached_property
from typing import Any

import numpy as np

from npistan._errors import NpistanError
from npistan._model.grid import Grid
from npistan._model.setup import Setup
from npistan._panel.panel import Panel
from npistan._panel.preprocess import variable
from npistan._study.prior_maths import encode, quantile

SMOOTH_DAYS, WALK_DAYS = 28, 14  # between the knots of a smooth path, and of a random walk
ONSET_ENDS = 21, 35  # days into the data
SEEDED_DAYS = 28  # of the data, in which imports could not be told from the seeds
IMPORT_BEND = 6.0  # where imports level off, over the median of their prior
PROTECTION_DAYS = 14  # from a vaccination until it protects
OFFERED = """
    days_active day_of_year calendar_day n_calendar_days is_import_day usual_gi node_fade
    smooth_basis n_smooth_knots walk_basis n_walk_knots calendar_basis n_calendar_knots
    onset_basis n_onsets import_bend
    waves n_waves variant_at_infection protected_share alarm n_fed_days series_population
""".split()  # noqa: SIM905


def smooth_basis(n_days: int) -> np.ndarray:
    """Knot by day. Standard normal weights give a stationary path with variance 1."""
    knots = np.arange(-SMOOTH_DAYS, n_days + 2 * SMOOTH_DAYS, SMOOTH_DAYS)
    distance = (np.arange(n_days) - knots[:, None]) / SMOOTH_DAYS
    # Bumps of bounded reach, so that later days add knots without changing earlier days.
    bumps = np.where(np.abs(distance) < 2, np.cos(np.pi / 4 * distance) ** 2, 0)
    return bumps / np.linalg.norm(bumps, axis=0)


def walk_basis(days: np.ndarray) -> np.ndarray:
    """Knot by day. Standard normal weights give a walk from 0 with variance 1 after a week."""
    knots = np.arange(0, max(days.max(), 1), WALK_DAYS)
    return ((days - knots[:, None]) / WALK_DAYS).clip(0, 1) * np.sqrt(WALK_DAYS / 7)


class Inputs:
    """Arrays are on the grid's days. ``panel`` may begin earlier and end later than the setup's."""

    def __init__(self, setup: Setup, grid: Grid, panel: Panel) -> None:
        self.setup, self.grid, self._panel = setup, grid, panel
        self._earlier = (setup.panel.dates[0] - panel.dates[0]).days

    def declared(self, name: str) -> Any:
        """From the study's ``extra``, a variable of the data, or an attribute of this class."""
        setup, sizes = self.setup, self.setup.model.program.declared("data")[name].sizes
        if name in setup.study.extra:
            return setup.study.extra[name]
        if name in OFFERED and setup.model.header.contract > 1:
            return getattr(self, name)
        if name in setup.panel.dataset and sizes in (("n_regions",), ("n_regions", "n_days")):
            return self.variable(name)[:, 0] if len(sizes) == 1 else self.variable(name)
        raise NpistanError(
            f"The model {setup.study.model} needs {name}. Add a column of that name to the side "
            f"table, or to the data and data.keep; or set extra.{name} in the study."
        )

    def variable(self, name: str, later: int = 0) -> np.ndarray:
        values = variable(self._panel, name)
        for region, day in np.argwhere(np.isnan(values[:, self._earlier :]))[:1]:
            raise NpistanError(
                f"{name} is missing for {self._panel.regions[region]} on "
                f"{self._panel.dates[self._earlier + day]:%Y-%m-%d}, and the model needs it. "
                "Fill it in."
            )
        return self.grid.from_panel(values, self._earlier + later)

    def if_on(self, term: str, name: str, later: int = 0) -> np.ndarray:
        """A variable, or zeros if the model has that term and it is off."""
        on = self.setup.terms.get(term, True)
        return self.variable(name, later) if on else np.zeros(self.grid.calendar_day.shape)

    def mean_delay(self, outcome: str) -> int:
        return round(self.setup.study.delay(outcome).moments()[0])

    @cached_property
    def active(self) -> np.ndarray:
        return self.grid.from_panel(self._panel.active, self._earlier)

    @property
    def days_active(self) -> np.ndarray:
        day = np.arange(self.grid.n_days)[:, None]
        began = np.maximum.accumulate(np.where(self.active > 0, 0, day + 1), axis=1)
        days = np.maximum(day - began, 0) * 1.0
        if self.setup.model.header.contract > 1:  # a covariate neither phases in nor wanes
            days[..., np.isin(self._panel.npis, self._panel.covariates)] = -1
        return days

    @property
    def day_of_year(self) -> np.ndarray:
        return 1.0 * self.grid.calendar.day_of_year.to_numpy()[self.grid.calendar_day]

    @property
    def calendar_day(self) -> np.ndarray:
        return self.grid.calendar_day + 1

    @property
    def n_calendar_days(self) -> int:
        return len(self.grid.calendar)

    @property
    def usual_gi(self) -> float:
        return self.setup.study.generation_interval.moments()[0]

    @property
    def node_fade(self) -> np.ndarray:
        """How far each log size lies below the last sampled one. No count depends on these."""
        return 2.0 * ((~self.grid.has_node).cumsum(axis=1) - 1).clip(0, 10)

    @property
    def is_import_day(self) -> np.ndarray:
        return 1.0 * (np.arange(self.grid.n_days) >= self.grid.lead + SEEDED_DAYS)

    @property
    def import_bend(self) -> float:
        prior = encode(self.setup.study.priors["imports"], positive=True)
        return IMPORT_BEND * float(quantile(prior, 0.5))

    @property
    def smooth_basis(self) -> np.ndarray:
        return smooth_basis(self.grid.n_days)

    @property
    def n_smooth_knots(self) -> int:
        return len(self.smooth_basis)

    @property
    def onset_basis(self) -> np.ndarray:
        """Steps in the first weeks, when R can change faster than a smooth path does."""
        days = np.arange(self.n_calendar_days) - self.grid.lead - self.grid.offset.min()
        return ((np.c_[list(ONSET_ENDS)] - days) / WALK_DAYS).clip(0, 1)

    @property
    def n_onsets(self) -> int:
        return len(ONSET_ENDS)

    @property
    def calendar_basis(self) -> np.ndarray:
        return smooth_basis(self.n_calendar_days)

    @property
    def n_calendar_knots(self) -> int:
        return len(self.calendar_basis)

    @property
    def walk_basis(self) -> np.ndarray:
        return walk_basis(np.arange(self.grid.n_days))

    @property
    def n_walk_knots(self) -> int:
        return len(self.walk_basis)

    @property
    def waves(self) -> np.ndarray:
        """The cosine and sine of the year, or one wave with the given peak; 1 at latitude 45."""
        peak, size = self.setup.study.options.season_peak, np.ones(1)
        if "latitude" in self._panel.dataset and self.setup.terms.get("season", True):
            size = np.sin(np.radians(self.variable("latitude"))) / np.sin(np.radians(45))
        angle = 2 * np.pi * (self.day_of_year - (peak or 0)) / 365.25
        return size * np.array([np.cos(angle), np.sin(angle)][: self.n_waves])

    @property
    def n_waves(self) -> int:
        return 2 if self.setup.study.options.season_peak is None else 1

    @property
    def variant_at_infection(self) -> np.ndarray:
        """Samples are dated like the first outcome. A week's mean evens out their noise."""
        delay = self.mean_delay(self.setup.panel.outcomes[0])
        return np.mean([self.if_on("strains", "variant_share", delay + d) for d in range(-3, 4)], 0)

    @property
    def protected_share(self) -> np.ndarray:
        return self.if_on("vaccination", "vaccinated_share", -PROTECTION_DAYS)

    @cached_property
    def alarm_unit(self) -> np.ndarray:
        """By region, as a column: the daily count at which the alarm is 1."""
        panel, level = self.setup.panel, self.setup.study.options.alarm_level
        heads = np.ones((len(panel.regions), 1))
        if "population" in panel.dataset and (variable(panel, "population") > 0).all():
            heads = variable(panel, "population")[:, :1] / 1e6
        return heads * (level or np.nanmean(variable(panel, "recent_counts") / heads) or 1)

    @property
    def known_alarm(self) -> np.ndarray:
        """NaN from the day on which a region's counts no longer say."""
        recent = variable(self.setup.panel, "recent_counts")
        day = self.grid.calendar_day - self.grid.lead
        alarm = self.grid.from_panel(recent) / self.alarm_unit
        return np.where(day < recent.shape[1], alarm, np.nan)

    @property
    def alarm(self) -> np.ndarray:
        if not self.setup.terms.get("behaviour"):
            return np.zeros(self.grid.calendar_day.shape)
        return np.nan_to_num(self.known_alarm)  # no count depends on the days that are not known

    @property
    def n_fed_days(self) -> int:
        return self.grid.n_days * (self.setup.terms.get("behaviour", False) > self.grid.centred)

    @property
    def series_population(self) -> np.ndarray:
        if not self.setup.terms.get("immunity", True):
            return np.zeros(0)
        return self.variable("population")[self.grid.series_region, 0]

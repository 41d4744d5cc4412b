"""What a model may declare by region and day: the calendar, the NPIs and the data's variables."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from npistan._errors import NpistanError
from npistan._model.grid import Grid, fitting_grid
from npistan._model.nearby import Nearby
from npistan._model.prior_data import prior_of
from npistan._model.setup import Setup
from npistan._model.terms import stand_ins
from npistan._panel.panel import Panel
from npistan._panel.preprocess import variable
from npistan._panel.rates import main_outcome, mean_counts
from npistan._study.prior_maths import encode, is_fixed, quantile

OFFERED = """
    active days_active day_of_year calendar_day n_calendar_days n_lead_days n_dates date_of_day
    fitted_dates node_fade season_peak cases_outcome quiet_count alarm n_fed_days series_population
    is_measure is_estimated n_fitted_days fitted_active fitted_days_active has_counts
    main_outcome mean_count nearby nearby_weight nearby_active n_spreading_days
    baseline_counts
""".split()  # noqa: SIM905


class Inputs:
    """Arrays are on the grid's days. ``panel`` may begin earlier and end later than the setup's."""

    def __init__(self, setup: Setup, grid: Grid, panel: Panel) -> None:
        self.setup, self.grid, self._panel = setup, grid, panel
        self._earlier = (setup.rows.dates[0] - panel.dates[0]).days
        self._stand_ins = stand_ins(setup.model.header, setup.terms, setup.rows)

    def declared(self, name: str) -> Any:
        """From the study's ``extra``, a variable of the data, or an attribute of this class."""
        setup, sizes = self.setup, self.setup.model.program.declared("data")[name].sizes
        column = name.removesuffix("_by_date")
        if name in setup.study.extra:
            return setup.study.extra[name]
        if name in OFFERED:
            return getattr(self, name)
        if name.startswith("usual_") and (prior := setup.study.priors.get(name[6:])) is not None:
            return float(quantile(encode(prior, positive=True), 0.5))
        if column in setup.rows.dataset or column in self._stand_ins:
            if sizes == ("n_regions", "n_dates"):
                return self.by_date(column)
            if sizes in (("n_regions",), ("n_regions", "n_days")):
                return self.variable(name)[:, 0] if len(sizes) == 1 else self.variable(name)
        raise NpistanError(
            f"The model {setup.study.model} needs {column}. Add a column of that name to the side "
            f"table, or to the data and data.keep; or set extra.{name} in the study."
        )

    def by_date(self, name: str) -> np.ndarray:
        """By region and the panel's date."""
        if name in self._stand_ins:
            return np.full(self._panel.active.shape[:2], self._stand_ins[name])
        values = variable(self._panel, name)
        for region, day in np.argwhere(np.isnan(values[:, self._earlier :]))[:1]:
            raise NpistanError(
                f"{name} is missing for {self._panel.regions[region]} on "
                f"{self._panel.dates[self._earlier + day]:%Y-%m-%d}, and the model needs it. "
                "Fill it in."
            )
        return values

    def variable(self, name: str) -> np.ndarray:
        return self.grid.from_panel(self.by_date(name), self._earlier)

    @cached_property
    def active(self) -> np.ndarray:
        return self.grid.from_panel(self._panel.active, self._earlier)

    @property
    def days_active(self) -> np.ndarray:
        """A covariate has -1, so that it neither phases in nor wanes."""
        day = np.arange(self.grid.n_days)[:, None]
        began = np.maximum.accumulate(np.where(self.active > 0, 0, day + 1), axis=1)
        is_covariate = np.isin(self._panel.npis, self._panel.covariates)
        return np.where(is_covariate, -1.0, np.maximum(day - began, 0))

    @property
    def is_measure(self) -> np.ndarray:
        return 1.0 * np.isin(self._panel.npis, self._panel.covariates, invert=True)

    @property
    def is_estimated(self) -> np.ndarray:
        fixed = [is_fixed(row) for row in prior_of(self.setup, "alpha").T]
        given = np.isin(self._panel.npis, list(self.setup.study.options.fixed_effects))
        return 1.0 * ~(given | fixed)

    @cached_property
    def _fitted(self) -> "Inputs":
        return Inputs(self.setup, fitting_grid(self.setup), self.setup.rows)

    @property
    def n_fitted_days(self) -> int:
        return self._fitted.grid.n_days

    @property
    def fitted_active(self) -> np.ndarray:
        return self._fitted.active

    @property
    def fitted_days_active(self) -> np.ndarray:
        return self._fitted.days_active

    @property
    def has_counts(self) -> np.ndarray:
        grid = self._fitted.grid
        seen = ~np.isnan(grid.counts).all(axis=0)
        size = len(self._panel.groups) or 1
        seen = seen.reshape(-1, size, grid.n_days).any(axis=1).repeat(size, axis=0)
        return (
            1.0
            * (seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
            * (np.arange(grid.n_days) >= grid.lead)
        )

    @property
    def day_of_year(self) -> np.ndarray:
        day = self.grid.calendar_day + self.setup.epidemics.shift[:, None]
        calendar = pd.date_range(self.grid.dates[0], periods=day.max() + 1)
        return 1.0 * calendar.day_of_year.to_numpy()[day]

    @property
    def calendar_day(self) -> np.ndarray:
        return self.grid.calendar_day + 1

    @property
    def baseline_counts(self) -> np.ndarray:
        if not self.setup.terms.get("yearly_background"):
            return np.zeros((len(self._panel.outcomes), self.grid.n_series, 0))
        daily = [
            self.grid.from_panel(v, self._earlier) for v in self._panel.dataset["baseline"].values
        ]
        return np.array(daily)[:, self.grid.series_region]

    @property
    def n_calendar_days(self) -> int:
        return len(self.grid.calendar)

    @property
    def n_lead_days(self) -> int:
        return self.grid.lead

    @property
    def n_dates(self) -> int:
        return len(self._panel.dates)

    @property
    def date_of_day(self) -> np.ndarray:
        return self.calendar_day - self.grid.lead + self._earlier

    @property
    def fitted_dates(self) -> list[int]:
        return [self._earlier + 1, self._earlier + len(self.setup.rows.dates)]

    @property
    def node_fade(self) -> np.ndarray:
        """How far each log size lies below the last sampled one. No count depends on these."""
        return 2.0 * ((~self.grid.has_node).cumsum(axis=1) - 1).clip(0, 10)

    @property
    def season_peak(self) -> float:
        peak = self.setup.study.options.season_peak
        return -1.0 if peak is None else peak

    @property
    def cases_outcome(self) -> int:
        outcomes = self.setup.rows.outcomes
        return outcomes.index("cases") + 1 if "cases" in outcomes else 0

    @property
    def main_outcome(self) -> int:
        return main_outcome(self.setup.rows) + 1

    @property
    def mean_count(self) -> np.ndarray:
        return mean_counts(self.setup.rows).T

    @cached_property
    def _nearby(self) -> Nearby | None:
        return Nearby(self.setup, self.grid) if self.setup.terms.get("neighbours") else None

    @property
    def nearby(self) -> np.ndarray:
        return self._nearby.counts() if self._nearby else np.zeros(self.grid.calendar_day.shape)

    @property
    def nearby_weight(self) -> np.ndarray:
        return self._nearby.weight if self._nearby else np.zeros(self.grid.calendar_day.shape)

    @property
    def nearby_active(self) -> np.ndarray:
        return self._nearby.active() if self._nearby else np.zeros(self.active.shape)

    @property
    def n_spreading_days(self) -> int:
        return self.grid.n_days * (bool(self._nearby) and not self.grid.centred)

    @property
    def quiet_count(self) -> np.ndarray:
        """By region and outcome: the lower quartile of its counts a day."""
        rates = np.sort(self.setup.rows.counts / self.setup.rows.span)
        quartile = np.take_along_axis(rates, np.isfinite(rates).sum(axis=2, keepdims=True) // 4, 2)
        return np.nan_to_num(quartile[..., 0]).T

    @cached_property
    def alarm_unit(self) -> np.ndarray:
        """By region, as a column: the daily count at which the alarm is 1."""
        panel, level = self.setup.rows, self.setup.study.options.alarm_level
        heads = np.ones((len(panel.regions), 1))
        if "population" in panel.dataset and (variable(panel, "population") > 0).all():
            heads = variable(panel, "population")[:, :1] / 1e6
        return heads * (level or np.nanmean(variable(panel, "recent_counts") / heads) or 1)

    @property
    def known_alarm(self) -> np.ndarray:
        """NaN from the day on which a region's counts no longer say."""
        recent = variable(self.setup.rows, "recent_counts")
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

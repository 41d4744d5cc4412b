"""What is done to a panel before a fit: the ``[preprocess]`` table of a study file."""

import datetime
from typing import Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
)
from pydantic import model_validator as validator

from npistan._settings import Settings


class Cut(Settings):
    """Leaves counts out from ``after[outcome]`` days after an event in each region.

    The event is one of: a ``date``; the first lift of any NPI between the two dates of
    ``first_lift``; the first day on which the panel's ``variable`` is ``above`` a level.
    """

    after: dict[str, int]
    date: datetime.date | None = None
    first_lift: tuple[datetime.date, datetime.date] | None = None
    variable: str | None = None
    above: float = 0.0

    @validator(mode="after")
    def _one_event(self) -> Self:
        if [self.date, self.first_lift, self.variable].count(None) != 2:
            raise ValueError("give exactly one of date, first_lift and variable.")
        return self


class Holdout(Settings):
    """Counts that are hidden from the fit, to be predicted.

    In ``regions``, each outcome keeps its first ``keep`` positive counts. ``last_days`` hides the
    end of every series' observed window. Where the data have several seasons, the epidemics in
    ``regions`` and in ``seasons`` keep their rise and ``keep`` days more.
    """

    regions: tuple[str, ...] = ()
    seasons: tuple[str, ...] = ()
    keep: NonNegativeInt = 14
    last_days: NonNegativeInt = 0


class Preprocess(Settings):
    """Steps in the order in which they are applied. Dictionaries are by outcome unless noted.

    Attributes
    ----------
    regions
        The regions to keep. One that is named twice counts as two.
    start
        The first day to keep.
    thresholds
        Counts are left out while their running total is below this.
    zero_on_crossing
        Observe a 0 on the day that a threshold is crossed, as Brauner et al.'s code does.
    smooth_days, smooth_from_total
        A centred moving mean, for series whose total is at least ``smooth_from_total``.
    skip_first, skip_last
        Days at each end whose counts are left out.
    cuts
        Named :class:`Cut` rules.
    divide_by
        A variable of the panel, such as the share of cases reported. Results are rounded down.
    multiply_by
        A factor for each region. Results are rounded down.
    shift_npis
        By NPI: days to move it later, repeating its first value.
    leave_out
        NPIs to set to 0. Effects that contain one are not reported.
    any_npi
        Adds the NPI ``any_npi``, in force when any of these is.
    recode
        ``"order"`` replaces the NPIs by "at least 1 is active", "at least 2", and so on.
    season_start
        The month and day on which each season begins, such as ``"08-01"``; or ``"auto"`` for the
        yearly low of the counts, which is the default for a seasonal disease.
    leave_out_seasons
        The seasons whose counts are left out, such as ``"2009/10"``.
    holdout
        See :class:`Holdout`.

    Notes
    -----
    A series with no positive count is dropped, with a note, because its seed would drift without
    limit.
    """

    regions: tuple[str, ...] = ()
    start: datetime.date | None = None
    thresholds: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    zero_on_crossing: bool = False
    smooth_days: PositiveInt = 1
    smooth_from_total: dict[str, float] = Field(default_factory=dict)
    skip_first: dict[str, NonNegativeInt] = Field(default_factory=dict)
    skip_last: dict[str, NonNegativeInt] = Field(default_factory=dict)
    cuts: dict[str, Cut] = Field(default_factory=dict)
    divide_by: dict[str, str] = Field(default_factory=dict)
    multiply_by: dict[str, dict[str, PositiveFloat]] = Field(default_factory=dict)
    shift_npis: dict[str, int] = Field(default_factory=dict)
    leave_out: tuple[str, ...] = ()
    any_npi: tuple[str, ...] = ()
    recode: Literal["order"] | None = None
    season_start: str | None = None
    leave_out_seasons: tuple[str, ...] = ()
    holdout: Holdout = Holdout()

    @field_validator("season_start")
    @classmethod
    def _month_and_day(cls, text: str | None) -> str | None:
        try:
            if text in (None, "auto"):
                return text
            return f"{datetime.datetime.strptime(f'2001-{text}', '%Y-%m-%d'):%m-%d}"
        except ValueError:
            raise ValueError('give a month and day, such as "08-01", or "auto".') from None

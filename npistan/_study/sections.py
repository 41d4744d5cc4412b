"""The ``[options]`` and ``[sampler]`` tables of a study file."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from npistan._settings import Settings
from npistan._study.delays import _Delay


class Options(Settings):
    """Choices within a model that need no other Stan file. A note names any that go unused.

    Attributes
    ----------
    lead_in
        Days of infections modelled before the data begin, under the first day's NPIs. ``"auto"``
        covers the delays of the first counts; 0 means that nobody was infected earlier.
    quiet_days
        Days at the start and at the end without transmission noise.
    weekday
        Whether each outcome has a day-of-week reporting effect.
    dispersion
        One dispersion of counts for each ``"outcome"``, one ``"shared"`` by all, or one for each
        outcome and ``"group"`` of regions.
    reporting_rates
        By outcome: a variable of the data that multiplies infections before their delay.
    seed_days
        Days of seeding in renewal models: constant, but growing in the model ``general``.
    generation_shift
        Days added to every generation interval in renewal models.
    generation_weights
        ``"density"`` takes a fixed gamma's density at each lag, unscaled, not its rounded mass.
    walk_period
        Days between the steps of the random walk, or of the weekly noise.
    seed_lead
        Flaxman's model: seeding starts this many days before a region's first positive count.
    regional_npis
        Flaxman's model: the NPIs whose effect also differs by region.
    fixed_effects
        By NPI: a value at which its ``alpha`` is held.
    import_npis
        The NPIs that act on imported infections, and not on R.
    lower_bounds
        By outcome: a column of the data that is 1 on the days when its counts are at capacity.
        Those counts are then lower bounds. Any after a region's last other count are left out, and
        with seasons so are those before an epidemic's first.
    terms
        By term of the model, such as ``season``: whether it is on. By default those are on whose
        data are present.
    count_days
        Counts are summed over this many days before they are fitted.
    season_peak
        The day of the year on which R is highest in the north; by default it is learned.
    alarm_outcome, alarm_level
        The outcome that people respond to, by default deaths or else the first; and its daily
        count at which the response is about half, per million if the population is known. By
        default that is the mean in the data.
    alarm_days
        The days over which people hear of those counts.
    reporting_delays
        By outcome: the delay from a count's date until it is reported, which scales the last ones.
    """

    lead_in: Annotated[int, Field(ge=0, le=366)] | Literal["auto"] = "auto"
    quiet_days: tuple[NonNegativeInt, NonNegativeInt] = (0, 0)
    weekday: bool = False
    dispersion: Literal["outcome", "shared", "group"] = "outcome"
    reporting_rates: dict[str, str] = Field(default_factory=dict)
    seed_days: Annotated[int, Field(ge=1, le=366)] = 7
    generation_shift: Annotated[int, Field(ge=0, le=366)] = 0
    generation_weights: Literal["mass", "density"] = "mass"
    walk_period: PositiveInt = 7
    seed_lead: Annotated[int, Field(ge=2, le=366)] = 30
    regional_npis: tuple[str, ...] = ()
    fixed_effects: dict[str, float] = Field(default_factory=dict)
    import_npis: tuple[str, ...] = ()
    lower_bounds: dict[str, str] = Field(default_factory=dict)
    terms: dict[str, bool] = Field(default_factory=dict)
    count_days: Annotated[int, Field(ge=1, le=31)] = 1
    season_peak: Annotated[float, Field(ge=0, le=366)] | None = None
    alarm_outcome: str | None = None
    alarm_days: PositiveInt = 7
    alarm_level: PositiveFloat | None = None
    reporting_delays: dict[str, _Delay] = Field(default_factory=dict)


class Sampler(Settings):
    """How a fit is sampled. The same settings and seed give the same draws on any number of cores.

    Attributes
    ----------
    engine
        ``"embedded"`` needs nothing more; ``"cmdstan"`` needs CmdStan 2.37 or later.
    chains, warmup
        Warm-up iterations are per chain; by default 50, or 300 more if the metric adapts.
    draws, max_draws
        Per chain. By default sampling goes on until the fit has converged, up to ``max_draws``.
        From a third of that on, or from 1,000, it stops if the rest would not be enough.
    seed
        The start of the random numbers.
    min_ess, max_rhat
        What counts as converged, together with having no divergences.
    converge
        What must have mixed: the ``"effects"`` and whatever bears on them, or ``"all"`` parameters.
        In ``general`` the scales of the noise mix slowly, so that takes several times as long.
    target_accept, max_depth
        Those of NUTS. By default from 0.9 for small models to 0.7 for large ones, and a depth
        that follows from the step size that warm-up finds.
    frame
        False samples the model as written, which is exact too but far slower.
    adapt_metric
        Let Stan adapt a diagonal metric within the frame, as it always does without one.
    daily_draws
        How many draws of the daily noise to keep, for trajectories and scenarios.
    approximate
        True gives a nested Laplace fit in place of exact sampling. Of the other settings it uses
        ``chains``, ``seed``, ``daily_draws`` and ``draws``, of which it takes at least 2.5 times
        ``min_ess`` in all.
    """

    engine: Literal["embedded", "cmdstan"] = "embedded"
    chains: Annotated[int, Field(ge=1, le=256)] = 4
    warmup: Annotated[int, Field(ge=1)] | None = None
    draws: Annotated[int, Field(ge=4)] | None = None
    max_draws: Annotated[int, Field(ge=4)] = 8000
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    min_ess: PositiveFloat = 400
    max_rhat: Annotated[float, Field(gt=1)] = 1.01
    converge: Literal["effects", "all"] = "effects"
    target_accept: Annotated[float, Field(gt=0, lt=1)] | None = None
    max_depth: Annotated[int, Field(ge=1, le=20)] | None = None
    frame: bool = True
    adapt_metric: bool = False
    daily_draws: NonNegativeInt = 200
    approximate: bool | None = None

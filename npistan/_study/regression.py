"""The choices of a regression ensemble, and the published ones."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from npistan._errors import unknown
from npistan._settings import Settings

METHODS = (
    "baseline",
    "dk",
    "dk_published",
    "ebisuzaki",
    "bt",
    "bt_async",
    "bt_cross",
    "2wfe",
    "pcr",
    "elastic_net",
    "arma",
    "dyn",
    "vac",
    "rf1",
    "rf0",
)

Search = Literal["search"]
Auto = Literal["auto"]


class Regression(Settings):
    """The settings of :func:`npistan.regress`: the ``[regression]`` table of a study file.

    Attributes
    ----------
    methods
        What to run. By default everything but ``dk_published``, and ``vac`` only if there is a
        ``vaccination`` column.
    outcome
        The counts to explain. By default cases, or deaths if there are no cases.
    counts_from, start, end
        Counts before ``counts_from`` are discarded; days from ``start`` to ``end`` are fitted.
    smoothing, min_days
        Incidence is the trailing mean over ``smoothing`` days, of which ``min_days`` (by default
        all) must be observed.
    step
        Growth is the log ratio of incidences this many days apart; by default, the study's mean
        generation interval.
    generation_interval
        ``"study"`` turns growth into ln R through a gamma distribution with the moments of the
        study's interval. ``"fixed"`` takes every generation to last ``step`` days.
    weights
        Of the weighted methods: the day's incidence, or the same for every day.
    min_incidence, gaps
        A day with a lower incidence, or without a growth rate, is left out or interpolated.
    lag, lags
        Days from a regressor to the response; ``lags`` overrides ``lag`` by column. ``"delay"``
        spreads it over the study's reporting delay and the smoothing.
    offsets
        Known effects on ln R by column, such as the share of a variant. They are not lagged
        unless ``lags`` names them.
    vaccination
        The column with the vaccinated share V, which enters as -log2(1 - V).
    seasonality, season_days, season_origin
        Whether to add a cosine and a sine, their period, and the day of phase zero.
    replicates, refits
        Bootstrap replicates of the linear methods and elastic net; of ``dyn``, ``vac`` and forests.
    block_length, forest_block_length
        The mean length of a bootstrap block in days; ``"auto"`` is the Politis-White length.
    arma_order, arma_segments
        (p, q), or ``"search"`` for the lowest BIC; the number of pieces each series is cut into.
    pcr_components, elastic_net_alpha, elastic_net_ratio, forest_trees, forest_depth, \
forest_features
        Hyperparameters; ``"search"`` chooses one by time-series cross-validation.
    ranked
        The methods that the rankings are taken over.
    seed
        Results depend on it, but not on the cores or on which other methods run.

    Examples
    --------
    >>> Regression(methods=["dk", "arma"], seasonality=True).lag
    'delay'
    """

    methods: tuple[str, ...] = ()
    outcome: str | None = None
    counts_from: date | None = None
    start: date | None = None
    end: date | None = None
    smoothing: PositiveInt = 7
    min_days: PositiveInt | None = None
    step: PositiveInt | Auto = "auto"
    generation_interval: Literal["study", "fixed"] = "study"
    weights: Literal["incidence", "equal"] = "incidence"
    min_incidence: PositiveFloat = 1.0
    gaps: Literal["omit", "interpolate"] = "omit"
    lag: int | Literal["delay"] = "delay"
    lags: dict[str, int | Literal["delay"]] = Field(default_factory=dict)
    offsets: dict[str, float] = Field(default_factory=dict)
    vaccination: str | None = None
    seasonality: bool = False
    season_days: PositiveFloat = 365.2422
    season_origin: date = date(2020, 1, 1)
    replicates: Annotated[int, Field(ge=2)] = 500
    refits: Annotated[int, Field(ge=2)] = 100
    block_length: PositiveInt | Auto = "auto"
    forest_block_length: PositiveInt = 20
    arma_order: tuple[NonNegativeInt, NonNegativeInt] | Search = (1, 11)
    arma_segments: PositiveInt = 1
    pcr_components: PositiveInt | Search = "search"
    elastic_net_alpha: PositiveFloat | Search = "search"
    elastic_net_ratio: Annotated[float, Field(gt=0, le=1)] | Search = "search"
    forest_trees: PositiveInt | Search = 100
    forest_depth: PositiveInt | Search = 13
    forest_features: PositiveInt | Search = 4
    ranked: tuple[str, ...] = ("dk", "ebisuzaki", "bt", "2wfe", "arma", "dyn")
    seed: NonNegativeInt = 0

    @field_validator("methods", "ranked", mode="before")
    @classmethod
    def _one_name(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names

    @field_validator("methods", "ranked")
    @classmethod
    def _known_methods(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in METHODS:
                raise unknown("method", name, METHODS)
        return tuple(dict.fromkeys(names))

    @classmethod
    def preset(cls, name: str) -> Self:
        """The settings of a published analysis: ``"stopptcovid"``.

        Notes
        -----
        That study's NPIs derive from infas 360's county data (healthcare-datenplattform.de), which
        need registration and may not be passed on. If you hold them, make two daily tables by
        ``state_id`` and ``date``, from 2020-03-01 to 2021-09-01.

        - The counts have ``cases`` by symptom onset (doi:10.5281/zenodo.10888033),
          ``vaccinated_share``, ``alpha_share``, ``delta_share``, ``school_holiday``,
          ``after_holiday``, ``school_holiday_second_half`` and ``easter_christmas``.
        - The interventions have, for each of the 47 levels, the unlagged share of the state's
          population under exactly that level. Level 1 of each family has no column, and effects are
          relative to it.

        The published lag of -1 puts effects a day before their causes. Expect these differences
        from Table S3. Its Driscoll-Kraay column is ``dk_published``, and its ARMA(6,11) is an
        ARMA(1,11) fit. Its ``dyn`` intervals are probably narrower, since the authors stop each
        refit after 30 iterations. Its ``dyn`` entry for vaccination is -0.63, where their stored
        output has -0.43. Here gaps are interpolated linearly, and the forests' bootstrap resamples
        weights with their days.
        """
        if name not in PRESETS:
            raise unknown("preset", name, PRESETS)
        return cls(**PRESETS[name])


PRESETS: dict[str, dict[str, Any]] = {
    # Müller et al. (2026), doi:10.1038/s41598-026-36265-z
    "stopptcovid": {
        "methods": METHODS,
        "outcome": "cases",
        "counts_from": date(2020, 3, 1),
        "start": date(2020, 3, 5),
        "end": date(2021, 8, 31),
        "min_days": 1,
        "step": 4,
        "generation_interval": "fixed",
        "gaps": "interpolate",
        "lag": -1,
        "lags": {
            "school_holiday": 0,
            "after_holiday": 0,
            "school_holiday_second_half": 0,
            "easter_christmas": 0,
            "vaccinated_share": 5,
        },
        "offsets": {"alpha_share": 0.3, "delta_share": 0.6},
        "vaccination": "vaccinated_share",
        "seasonality": True,
        "arma_segments": 5,
        "pcr_components": 13,
        "elastic_net_alpha": 10**-2.125,
        "elastic_net_ratio": 0.002,
        "ranked": ("dk_published", "ebisuzaki", "bt", "2wfe", "arma", "dyn"),
    }
}

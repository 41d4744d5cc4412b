"""The ``[checks]`` table of a study file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveInt, field_validator, model_validator

from npistan._settings import Settings, plain

Percent = Annotated[float, Field(gt=0, lt=100)]


class Claim(Settings):
    """A test on one fit. A conclusion holds if all of its claims do.

    Attributes
    ----------
    effect, marginal
        The name of a reported effect, or of a marginal one if ``marginal`` is set.
    above, at_most
        Bounds on its median in percent, or in multiples of the median of the effect ``times``.
    probability
        In place of the median: the least posterior probability of lying within the bounds.
    highest, lowest
        Its median is among this many highest, or lowest.
    """

    effect: str
    marginal: bool = False
    above: float | None = None
    at_most: float | None = None
    times: str | None = None
    probability: Annotated[float, Field(gt=0, le=1)] | None = None
    highest: PositiveInt | None = None
    lowest: PositiveInt | None = None

    @model_validator(mode="after")
    def _tests_something(self) -> Self:
        unbounded = self.above is None and self.at_most is None
        if unbounded and (self.times or self.probability):
            raise ValueError("times and probability need a bound. Give above or at_most.")
        if unbounded and not (self.highest or self.lowest):
            raise ValueError("give one of above, at_most, highest and lowest.")
        return self


def _several(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class Checks(Settings):
    """The study's holdout sets, sensitivity conditions and conclusions.

    Attributes
    ----------
    test_regions, tuning_regions
        The regions of the holdout schemes ``test`` and ``tuning``.
    folds
        Lists of regions, or how many folds to deal them into.
    last_days
        How many days the scheme ``last-days`` hides.
    grid
        The sensitivity grid. ``"general"``, ``"short"`` and ``"brief"`` are scaled to the study;
        the others are published.
    analyses
        The analyses or groups of the grid to run; by default its main ones.
    conditions
        Your own analyses: by analysis and then by label, the changes to the study.
    scored
        The reported effects that enter scores; by default all but that of all NPIs together.
    marginal
        Named sets of NPIs that do not overlap. An NPI that is in none stands alone.
    conclusions
        By its wording: one claim or a list of them, such as ``{effect = "masks", above = 0}``.
    assumptions
        Whether :func:`npistan.analyse` fits the path of assumptions, on which no verdict rests.
    effect_size, behaviour_size
        For the design check, in percent: the typical true effect, by default one that suits the
        growth in the data; and the reduction in R from the unobserved change in behaviour.

    Notes
    -----
    A condition holds any keys of a study, and its paths are relative to the working folder. Your
    analyses form the group ``own``, and one with the name of a grid's analysis replaces it.

    A conclusion holds in a fit if all of its claims do. A claim names an ``effect``, which is a
    marginal one if ``marginal`` is true, and has some of these keys.

    - ``above`` and ``at_most`` bound its median, in percent. In the additive model, above 0 means
      above 1%.
    - ``times`` makes the bounds multiples of this other effect.
    - ``probability`` is the least posterior probability of lying within the bounds, in place of the
      median.
    - ``highest`` and ``lowest`` say that its median is among this many highest, or lowest.

    Examples
    --------
    >>> Checks(conclusions={"masks work": {"effect": "masks", "above": 0}}).grid
    'general'
    """

    test_regions: tuple[str, ...] = ()
    tuning_regions: tuple[str, ...] = ()
    folds: Annotated[int, Field(ge=2)] | tuple[tuple[str, ...], ...] = 4
    last_days: PositiveInt = 20
    grid: Literal["general", "short", "brief", "brauner", "neurips", "arxiv", "second-wave"] = (
        "general"
    )
    analyses: tuple[str, ...] = ()
    conditions: dict[str, dict[str, dict[str, Any]]] = Field(default_factory=dict)
    scored: tuple[str, ...] = ()
    marginal: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    conclusions: dict[str, Annotated[tuple[Claim, ...], BeforeValidator(_several)]] = Field(
        default_factory=dict
    )
    assumptions: bool = True
    effect_size: Percent | None = None
    behaviour_size: Percent = 20

    @field_validator("conditions", mode="before")
    @classmethod
    def _plain_values(cls, table: Any) -> Any:
        return plain(table)

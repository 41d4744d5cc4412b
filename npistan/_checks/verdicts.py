"""The rules that call an effect robust, fragile or beyond the data: a function of numbers alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from npistan._checks.design_result import ENTANGLED
from npistan._checks.timing import MOST_DAYS_APART
from npistan._errors import listing

ROBUST, FRAGILE = "robust", "fragile"
UNTOLD, UNJUDGED = "cannot be told from these data", "not judged"
FACTOR = 2  # by which a check may move an estimate, up or down
LEAST_SHARE = 0.75  # of the checks, that must have given a usable fit

# In the order in which they are applied.
RULES = (
    (UNJUDGED, "The main fit has not converged, or the study fixes the effect."),
    (UNTOLD, "An NPI never changes within a region."),
    (
        UNTOLD,
        "It is not separable from another NPI: the two never differ for more than "
        f"{MOST_DAYS_APART} days in a row, or their posterior correlation is below {ENTANGLED} "
        "and the interval is wider than the estimate.",
    ),
    (UNTOLD, "Its 95% interval includes 0. That does not show that it has no effect."),
    (
        UNTOLD,
        "There is one region, and each of its NPIs comes in or is lifted only once. Anything else "
        "that changed then would look the same.",
    ),
    (
        FRAGILE,
        "In a holdout or sensitivity check its interval reaches 0, or its median is less than half "
        "or more than twice the estimate. A fit to one outcome alone is left out if its interval "
        "holds both 0 and the estimate.",
    ),
    (
        FRAGILE,
        "An effect at least as large, with an interval that excludes 0, was found where there is "
        "none: for a placebo, or for this NPI in a simulation of the design check.",
    ),
    (FRAGILE, "A check of the model has raised a flag on the main fit that bears on this effect."),
    (
        UNJUDGED,
        f"Fewer than {LEAST_SHARE:.0%} of the holdout and sensitivity checks gave a usable fit, or "
        "no placebo fit did.",
    ),
    (ROBUST, "None of the above applies."),
)


class Estimate(NamedTuple):
    """A percent reduction in R."""

    median: float
    lower95: float
    upper95: float

    def holds(self, value: float) -> bool:
        return self.lower95 <= value <= self.upper95

    def __str__(self) -> str:
        return f"{whole(self.median)}% ({whole(self.lower95)} to {whole(self.upper95)})"


@dataclass(frozen=True)
class Evidence:
    """All that is known of one effect. Fits that failed or did not converge are not in it.

    Attributes
    ----------
    unchanging
        Its NPIs that never change within a region.
    coinciding, joint
        Other NPIs with the timing of one of its own, and its effect together with them.
    partner, correlation, with_partner
        The other NPI with the most negative posterior correlation, and their joint effect.
    one_switch
        Whether there is one region, in which none of its NPIs comes in or is lifted twice.
    flags
        The checks of the model whose flags on the main fit bear on it.
    checks, single_outcomes
        Its estimates by holdout or sensitivity check; and in fits to one outcome alone.
    unusable
        How many more of these two kinds gave no usable fit.
    false_effects
        Estimates of effects that are 0, by a phrase that says of what.
    lacks_placebos
        Whether placebos were planned, and none gave a usable fit.
    """

    estimate: Estimate
    converged: bool = True
    unchanging: tuple[str, ...] = ()
    coinciding: tuple[str, ...] = ()
    joint: Estimate | None = None
    partner: str = ""
    correlation: float = 0.0
    with_partner: Estimate | None = None
    one_switch: bool = False
    flags: tuple[str, ...] = ()
    checks: Mapping[str, Estimate] = field(default_factory=dict)
    single_outcomes: Mapping[str, Estimate] = field(default_factory=dict)
    unusable: int = 0
    false_effects: Mapping[str, Estimate] = field(default_factory=dict)
    lacks_placebos: bool = False

    @property
    def is_entangled(self) -> bool:
        """Whether the posterior cannot tell it from its ``partner``."""
        width = self.estimate.upper95 - self.estimate.lower95
        return self.correlation < ENTANGLED and width > abs(self.estimate.median)

    def counted(self) -> dict[str, Estimate]:
        """An outcome that is too sparse to tell the estimate from 0 says nothing of it."""
        telling = {
            name: own
            for name, own in self.single_outcomes.items()
            if not (own.holds(0) and own.holds(self.estimate.median))
        }
        return {**self.checks, **telling}


def judge(evidence: Evidence) -> tuple[str, str]:
    """The verdict of the first of RULES that applies, and why."""
    estimate, checks = evidence.estimate, evidence.counted()
    if not evidence.converged:
        return UNJUDGED, "the main fit has not converged, so do not rely on these numbers"
    if estimate.lower95 == estimate.upper95:
        return UNJUDGED, "the study fixes it"
    if why := _beyond_the_data(evidence):
        return UNTOLD, why
    if against := {name: own for name, own in checks.items() if _overturns(own, estimate)}:
        name = max(against, key=lambda name: abs(against[name].median - estimate.median))
        return FRAGILE, (
            f'it fails {len(against)} of {len(checks)} checks; "{name}" gives {against[name]}'
        )
    false = {name: own for name, own in evidence.false_effects.items() if not own.holds(0)}
    largest = max(false, key=lambda name: abs(false[name].median), default=None)
    if largest and abs(false[largest].median) >= abs(estimate.median):
        return FRAGILE, f"the same model finds {false[largest]} for {largest}"
    if evidence.flags:
        return FRAGILE, f"a warning on the model bears on it ({listing(evidence.flags)})"
    usable = len(evidence.checks) + len(evidence.single_outcomes)
    planned = usable + evidence.unusable
    if not checks or usable < LEAST_SHARE * planned:
        return UNJUDGED, f"only {usable} of its {planned} checks gave a usable fit"
    if evidence.lacks_placebos:
        return UNJUDGED, "no placebo gave a usable fit"
    verb = "lowers" if estimate.median > 0 else "RAISES"
    nulls = "no false effect is as large" if evidence.false_effects else "no placebo could be tried"
    return ROBUST, f"it {verb} R in all {len(checks)} checks, and {nulls}"


def whole(percent: float) -> str:
    return f"{round(percent, 0) + 0:.0f}"


def _beyond_the_data(evidence: Evidence) -> str:
    estimate = evidence.estimate
    if evidence.unchanging:
        return f"there is no change in {listing(evidence.unchanging)} within any region"
    if evidence.coinciding:
        return (
            f"it is not separable from {listing(evidence.coinciding)}, as they are never more than "
            f"{MOST_DAYS_APART} days apart; together they give {evidence.joint}"
        )
    if evidence.is_entangled:
        return (
            f"it is not separable from {evidence.partner} (correlation "
            f"{evidence.correlation:.2f}); together they give {evidence.with_partner}"
        )
    if estimate.holds(0):
        return (
            "its interval includes no effect, and allows a reduction of up to "
            f"{whole(estimate.upper95)}%"
        )
    if evidence.one_switch:
        return "it rests on one switch in one region, so anything else that changed then is in it"
    return ""


def _overturns(check: Estimate, estimate: Estimate) -> bool:
    return check.holds(0) or not 1 / FACTOR <= check.median / estimate.median <= FACTOR

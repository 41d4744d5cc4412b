"""The rules that call an effect robust, fragile or beyond the data: a function of numbers alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from npistan._checks.design_result import ENTANGLED
from npistan._checks.evidence.breakdown import needed
from npistan._checks.evidence.timing import BEFORE_AFTER, MOST_DAYS_APART
from npistan._errors import listing

ROBUST, FRAGILE, LITTLE = "robust", "fragile", "little or no effect"
UNTOLD, UNJUDGED = "cannot be told from these data", "not judged"
FACTOR = 2  # by which a check may move an estimate, up or down
LEAST_SHARE = 0.75  # of the checks, that must have given a usable fit
SMALL = 10  # percent, either way
NO_CONTROL = "came once in the fitted data, and no other place or time serves as a comparison"
FLAGS = {
    "prior_influence": "it depends much on what was assumed beforehand",
    "prior_conflict": "the data contradict a value that was assumed",
    "noise_persistence": "transmission drifted more than the model allows",
    "noise_alignment": "something else seems to have changed along with the measures",
}

# In the order in which they are applied.
RULES = (
    (UNJUDGED, "The main fit has not converged, or the study fixes the effect."),
    (UNTOLD, "An NPI never changes within a region, or its NPIs were never in force together."),
    (
        UNTOLD,
        "It is not separable from another NPI: the two never differ for more than "
        f"{MOST_DAYS_APART} days in a row, or their posterior correlation is below {ENTANGLED} "
        "and the interval is wider than the estimate.",
    ),
    (UNTOLD, "It has no control: its NPIs came in or were lifted once, in all regions alike."),
    (
        LITTLE,
        f"Its 95% interval includes 0, and lies within {SMALL}% of it, as do its medians in the "
        "checks. It has no pre-trend and no flag, and none of its NPIs lacks a control. The "
        "largest unexplained change in R at other times could not hide a reduction of "
        f"{SMALL}%.",
    ),
    (UNTOLD, "Its 95% interval includes 0. That does not show that it has no effect."),
    (FRAGILE, "A measure seems to raise R, which is more likely a sign of bias."),
    (FRAGILE, "One of its NPIs has no control."),
    (FRAGILE, "The event study shows a pre-trend."),
    (
        FRAGILE,
        "In a holdout or sensitivity check its interval reaches 0, or its median is less than half "
        "or more than twice the estimate. A fit to one outcome alone is left out if its interval "
        "holds both 0 and the estimate.",
    ),
    (FRAGILE, "Its breakdown value is below 1."),
    (
        FRAGILE,
        "A placebo gets an effect at least as large, with an interval that excludes 0. Or the "
        "planted effect comes back at less than half or more than twice its size, with an "
        "interval that excludes that size.",
    ),
    (FRAGILE, "A check of the model has raised a flag on the main fit that bears on this effect."),
    (
        UNJUDGED,
        f"Fewer than {LEAST_SHARE:.0%} of the holdout and sensitivity checks gave a usable fit, or "
        "the event study or the placebos did not.",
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
    unchanging, never_together
        Its NPIs that never change within a region; and whether they were never all in force.
    coinciding, joint
        Other NPIs with the timing of one of its own, and its effect together with them.
    partner, correlation, with_partner
        The other NPI with the most negative posterior correlation, and their joint effect.
    controls
        By NPI: what its switches are compared with.
    is_measure
        Whether none of its NPIs is a covariate.
    pre_trend
        The change in log R before its switches, if the event study shows one.
    largest_change
        In log R, away from its switches: the yardstick of its breakdown value.
    flags
        The checks of the model whose flags on the main fit bear on it.
    checks, single_outcomes
        Its estimates by holdout or sensitivity check; and in fits to one outcome alone.
    unusable
        How many more of these two kinds gave no usable fit.
    placebos, planted
        The estimates of invented NPIs: those without an effect by name, and others by their truth.
    lacking
        Of the event study and the placebos, what was planned and gave no usable fit.
    """

    estimate: Estimate
    converged: bool = True
    unchanging: tuple[str, ...] = ()
    never_together: bool = False
    coinciding: tuple[str, ...] = ()
    joint: Estimate | None = None
    partner: str = ""
    correlation: float = 0.0
    with_partner: Estimate | None = None
    controls: Mapping[str, str] = field(default_factory=dict)
    is_measure: bool = True
    pre_trend: float | None = None
    largest_change: float = math.nan
    flags: tuple[str, ...] = ()
    checks: Mapping[str, Estimate] = field(default_factory=dict)
    single_outcomes: Mapping[str, Estimate] = field(default_factory=dict)
    unusable: int = 0
    placebos: Mapping[str, Estimate] = field(default_factory=dict)
    planted: Mapping[float, Estimate] = field(default_factory=dict)
    lacking: tuple[str, ...] = ()

    @property
    def uncontrolled(self) -> list[str]:
        return [npi for npi, control in self.controls.items() if control == BEFORE_AFTER]

    @property
    def breakdown(self) -> float:
        change = needed(self.estimate.lower95, self.estimate.upper95)
        return float(change / self.largest_change) if self.largest_change else math.nan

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
    """The verdict of the first of RULES that applies, and why, in words for anyone."""
    estimate, checks = evidence.estimate, evidence.counted()
    if not evidence.converged:
        return UNJUDGED, "the main fit has not converged, so do not rely on these numbers"
    if estimate.lower95 == estimate.upper95:
        return UNJUDGED, "the study fixes it"
    if why := _beyond_the_design(evidence):
        return UNTOLD, why
    if estimate.holds(0):
        most = f"{whole(estimate.upper95)}%"
        if _is_little(evidence):
            return LITTLE, f"the data rule out a reduction of more than {most}"
        rise = whole(-estimate.lower95)
        least = "no effect" if rise == whole(0) else f"a rise of {rise}%"
        more = ", and the checks leave room for more" if max(map(abs, estimate)) < SMALL else ""
        return UNTOLD, f"the data allow anything from {least} to a reduction of {most}{more}"
    if why := _signs_of_bias(evidence) or _failed_checks(evidence):
        return FRAGILE, why
    usable = len(evidence.checks) + len(evidence.single_outcomes)
    planned = usable + evidence.unusable
    if not checks or usable < LEAST_SHARE * planned:
        return UNJUDGED, f"only {usable} of its {planned} checks gave a usable fit"
    if evidence.lacking:
        return UNJUDGED, f"{' and '.join(evidence.lacking)} gave no usable fit"
    verb = "lowers" if estimate.median > 0 else "raises"
    return ROBUST, f"it {verb} R in all {len(checks)} checks, and no test shows a bias of that size"


def whole(percent: float) -> str:
    return f"{round(percent, 0) + 0:.0f}"


def _beyond_the_design(evidence: Evidence) -> str:
    if evidence.unchanging:
        return f"there is no change in {listing(evidence.unchanging)} during any region's epidemic"
    if evidence.never_together:
        return "its measures were never all in force at once"
    if evidence.coinciding:
        return (
            f"it is not separable from {listing(evidence.coinciding)}, as they are never more than "
            f"{MOST_DAYS_APART} days apart; together they give {evidence.joint}"
        )
    if evidence.is_entangled:
        return (
            f"it is not separable from {evidence.partner}, which came at much the same times; "
            f"together they give {evidence.with_partner}"
        )
    if evidence.controls and len(evidence.uncontrolled) == len(evidence.controls):
        return f"it {NO_CONTROL}, so anything else that changed then would look the same"
    return ""


def _is_little(evidence: Evidence) -> bool:
    sizes = [*evidence.estimate, *(own.median for own in evidence.checks.values())]
    unhidden = 100 - (100 - evidence.estimate.median) * math.exp(-evidence.largest_change)
    doubts = evidence.pre_trend or evidence.flags or evidence.uncontrolled or unhidden >= SMALL
    return max(map(abs, sizes)) < SMALL and not doubts


def _signs_of_bias(evidence: Evidence) -> str:
    if evidence.is_measure and evidence.estimate.median < 0:
        return "a measure that seems to raise transmission is more likely a sign of bias"
    if evidence.uncontrolled:
        return f"a part of it, {listing(evidence.uncontrolled)}, {NO_CONTROL}"
    if evidence.pre_trend:
        size = whole(100 * abs(math.expm1(evidence.pre_trend)))
        return f"transmission had already changed by {size}% some weeks before it came or went"
    return ""


def _failed_checks(evidence: Evidence) -> str:
    estimate, checks = evidence.estimate, evidence.counted()
    against = [n for n, own in checks.items() if own.holds(0) or _is_far(own, estimate.median)]
    if name := max(against, key=lambda n: abs(checks[n].median - estimate.median), default=None):
        return f'it fails {len(against)} of {len(checks)} checks; "{name}" gives {checks[name]}'
    if evidence.breakdown < 1:
        return "the data show unexplained changes at other times that are large enough to erase it"
    found = [own for own in evidence.placebos.values() if not own.holds(0)]
    largest = max(found, key=lambda own: abs(own.median), default=None)
    if largest and abs(largest.median) >= abs(estimate.median):
        return f"the same model finds {largest} for an invented measure that did nothing"
    for truth, own in evidence.planted.items():
        if _is_far(own, truth) and not own.holds(truth):
            return f"the same model finds {own} for an effect of {truth:g}% put into these counts"
    if evidence.flags:
        return (
            f"{FLAGS.get(evidence.flags[0], 'the model fits some counts badly')}, as a warning says"
        )
    return ""


def _is_far(estimate: Estimate, size: float) -> bool:
    return not 1 / FACTOR <= estimate.median / size <= FACTOR

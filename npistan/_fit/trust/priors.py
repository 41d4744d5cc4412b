"""Whether a prior sets the answer, and whether the data contradict one."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from npistan._errors import listing
from npistan._fit.effects import percent
from npistan._fit.labels import scalars
from npistan._fit.trust.evidence import LEVEL, Evidence, critical, surprise
from npistan._fit.trust.flags import Flag
from npistan._fit.trust.information import information
from npistan._fit.wording import in_words
from npistan._study.prior_maths import POOLED, POOLED_LOG, is_fixed, quantile

SCORES = np.linspace(-7, 7, 281)  # a prior is tabulated at these normal scores
STRONG_PULL, SOME_PULL = 2.0, 1.0  # posterior sds by which a prior moves an effect
WIDENING = 2.5  # of an interval, were R0 left to the data
PRIOR_SHARE = 0.95  # of what is known of an effect
OTHER_R0 = 0.75  # the factor on R0 that a message takes for its example
KEYS = {
    "gi_mean": "generation_interval.mean",
    "gi_sd": "generation_interval.sd",
    "delay_mean": "delays",
    "delay_dispersion": "delays",
}
OF_ALL_EFFECTS = ("gi_mean", "gi_sd", "r0", "r0_mean")  # every effect is measured against these


@dataclass(frozen=True)
class Scored:
    """The elements of a variable that have a prior; arrays are by draw and element."""

    name: str
    quantities: list[str]
    places: list[int]  # of each among the variable's elements
    values: np.ndarray
    scores: np.ndarray  # standard normal under the prior
    log_prior: np.ndarray
    prior_medians: np.ndarray

    @property
    def key(self) -> str:
        return KEYS.get(self.name, f"priors.{self.name}")


def influence(evidence: Evidence) -> Iterator[Flag]:
    """Priors and fixed values that the effects rest on."""
    evidence.require_draws()
    yield from _left_to_the_prior(evidence)
    for own in _scored(evidence):
        effect, pull = _pull(evidence, own)
        if abs(pull) >= STRONG_PULL:
            yield Flag(
                f"The prior in {own.key} sets the answer: it {'raises' if pull > 0 else 'lowers'} "
                f"the effect of {effect} by at least {abs(pull):.1f} posterior sds. Check that "
                "you believe it, and refit with a wider one.",
                effects=_moved(evidence, own, STRONG_PULL),
            )


def conflict(evidence: Evidence) -> Iterator[Flag]:
    """Priors and fixed values that the data contradict."""
    evidence.require_draws()
    yield from _r0_conflict(evidence)
    role = evidence.setup.model.header.role
    judged = [own for own in _scored(evidence) if not role(own.name).nuisance]
    judged = [own for own in judged if own.name != "log_seed"]  # it says nothing of transmission
    limit = critical(sum(len(own.quantities) for own in judged))
    for own in judged:
        size = np.abs(surprise(own.scores))
        if own.name == "r0":  # the regions may all lie a little to one side
            together = surprise(own.scores.sum(axis=1) / np.sqrt(len(size)))
            size = size + limit * (abs(together) > limit)
        # A large effect is no fault if the data overcome its prior.
        is_tabulated = np.abs(own.scores).max() < SCORES[-1]
        if own.name == "alpha" and is_tabulated and abs(_pull(evidence, own)[1]) < SOME_PULL:
            continue
        if far := [at for at in np.argsort(-size) if size[at] > limit]:
            found = (
                f"{in_words(own.quantities[at])} is {_shown(evidence, own, own.values[:, at])} "
                f"against {_shown(evidence, own, own.prior_medians[at])} in the prior"
                for at in far
            )
            suspect = "priors.r0_mean, which trades off with it, or in " * own.name.startswith(
                "gi_"
            )
            yield Flag(
                f"The data contradict {own.key}: {listing(found, 3)}. Set it to suit this disease "
                f"and place, or widen it; if it is right, look for a fault in {suspect}the data.",
                npis=[evidence.panel.npis[own.places[at]] for at in far if own.name == "alpha"],
                effects=_moved(evidence, own, 0 if own.name in OF_ALL_EFFECTS else SOME_PULL),
            )


def _shown(evidence: Evidence, own: Scored, values: np.ndarray) -> str:
    middle = np.median(values)
    return f"{percent(middle, evidence.additive):.0f}%" if own.name == "alpha" else f"{middle:.3g}"


@functools.lru_cache(maxsize=64)
def _tabulated(row: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points of a prior, with their normal scores and log densities."""
    from scipy.special import ndtr

    points, at = np.unique(quantile(np.array(row), ndtr(SCORES)), return_index=True)
    points, scores = points[np.isfinite(points)], SCORES[at][np.isfinite(points)]
    return points, scores, -(scores**2) / 2 - np.log(np.gradient(points, scores))


def _scored(evidence: Evidence) -> Iterator[Scored]:
    for name, rows in evidence.priors.items():
        draws, found = scalars(evidence.posterior, [name]), []
        if len(rows) not in (1, len(draws)):
            continue
        for place, ((quantity, own), row) in enumerate(
            zip(draws.items(), np.resize(rows, (len(draws), 6)), strict=True)
        ):
            if not is_fixed(row) and row[2] not in (POOLED, POOLED_LOG) and np.ptp(own) > 0:
                points, scores, log_prior = _tabulated(tuple(row))
                at = (np.interp(own.ravel(), points, v) for v in (scores, log_prior))
                found.append((quantity, place, own.ravel(), *at, np.interp(0, scores, points)))
        if found:
            quantities, places, *arrays = zip(*found, strict=True)
            yield Scored(name, list(quantities), list(places), *map(np.transpose, arrays))


def _pull(evidence: Evidence, own: Scored) -> tuple[str, float]:
    """The effect that a prior moves most, and how far."""
    return max(({"": 0.0} | _pulls(evidence, own)).items(), key=lambda pair: abs(pair[1]))


def _moved(evidence: Evidence, own: Scored, least: float) -> list[str]:
    return [name for name, pull in _pulls(evidence, own).items() if abs(pull) >= least]


def _pulls(evidence: Evidence, own: Scored) -> dict[str, float]:
    """By how many sds a prior moves each effect, less two Monte Carlo errors.

    Raise the prior to a power: a mean's slope in that power is its covariance with the log prior.
    """
    log_prior = own.log_prior.sum(axis=1) - own.log_prior.sum(axis=1).mean()
    pulls = {}
    for name, draws in evidence.effects.items():
        terms = log_prior * (draws - draws.mean()) / draws.std()
        batches = [part.mean() for part in np.array_split(terms, 10)]
        error = np.std(batches, ddof=1) / np.sqrt(len(batches))
        pulls[name] = np.sign(terms.mean()) * max(abs(terms.mean()) - 2 * error, 0)
    return pulls


def _prior_sd(row: np.ndarray) -> float:
    return 0.0 if is_fixed(row) else float(quantile(row, (np.arange(200) + 0.5) / 200).std())


def _r0_prior(evidence: Evidence) -> tuple[str, float, float]:
    """The setting that centres R0, and the sd of log R0 that is left: by region, and shared."""
    row, r0 = evidence.priors["r0"][0], evidence.draws("r0").mean()
    if row[2] not in (POOLED, POOLED_LOG):
        return "priors.r0", _prior_sd(row) / r0, 0.0
    scale = 1 if row[2] == POOLED_LOG else r0
    shared = _prior_sd(evidence.priors["r0_mean"][0])
    return "priors.r0_mean", evidence.draws("r0_sd").mean() / scale, shared / scale


def _left_to_the_prior(evidence: Evidence) -> Iterator[Flag]:
    """Effects that rest on the assumed R0, or that only repeat their own prior."""
    if "r0" not in evidence.priors:
        return
    npis, alpha = evidence.panel.npis, evidence.draws("alpha")
    key, regional, shared = _r0_prior(evidence)
    rows = evidence.priors.get("alpha")
    given = [0.2] if rows is None else [_prior_sd(row) for row in rows]
    sds = np.where(np.ptp(alpha, axis=0) > 0, given, 0).clip(1e-6)
    from_data = information(evidence, regional)
    held, free = (
        np.linalg.inv(from_data + np.diag(np.r_[sds, sd] ** -2.0)) for sd in (shared + 1e-6, 1.0)
    )

    widening = {}
    for name in evidence.effects:
        members = np.r_[np.isin(npis, evidence.study.effects[name]), 0]
        total = alpha @ members[:-1]
        factor = np.sqrt(1 + max(members @ (free - held) @ members, 0) / total.var())
        moved = members @ free[:, -1] / free[-1, -1] * np.log(OTHER_R0)
        widening[name] = factor, np.median(total), np.median(total) + moved
    if widening and max(widening.values())[0] >= WIDENING:
        name = max(widening, key=lambda own: widening[own])
        now, other = (percent(own, evidence.additive) for own in widening[name][1:])
        r0 = evidence.draws("r0").mean()
        yield Flag(
            f"The assumed R0 ({key}) sets the answer, because the counts say little about "
            f"transmission without NPIs. The effect of {name} is {now:.0f}% with an R0 of "
            f"{r0:.2f}, and would be about {other:.0f}% with {OTHER_R0 * r0:.2f}; its interval "
            "leaves that out. Give priors.r0_mean a distribution as wide as your doubt"
            f"{' and pool priors.r0' * (key == 'priors.r0')}, or add counts from before the NPIs.",
            effects=[name for name, own in widening.items() if own[0] >= WIDENING],
        )

    reported = {npi for name in evidence.effects for npi in evidence.study.effects[name]}
    share = np.diag(held)[:-1] / sds**2
    idle = [n for n, own in zip(npis, (share >= PRIOR_SHARE) & (sds > 1e-6), strict=True) if own]
    if rows is not None and (idle := [npi for npi in idle if npi in reported]):
        yield Flag(
            f"The prior in priors.alpha sets the answer for {listing(idle, 5)}: the data add next "
            "to nothing to it. Widen it, or add regions or days in which those NPIs change.",
            npis=idle,
        )


def _r0_conflict(evidence: Evidence) -> Iterator[Flag]:
    """A pooled R0 can leave its mean behind only by inflating its spread."""
    from scipy.special import ndtr, stdtr

    family = evidence.priors["r0"][0, 2] if "r0" in evidence.priors else None
    if family not in (POOLED, POOLED_LOG):
        return
    r0, centre = evidence.draws("r0"), evidence.draws("r0_mean")
    gaps, n = (np.log(r0) if family == POOLED_LOG else r0) - centre, r0.shape[1]
    distance = np.abs(gaps.mean(axis=1)) * np.sqrt(n)
    spreads = quantile(evidence.priors["r0_sd"][0], (np.arange(1000) + 0.5) / 1000)
    chance = 2 * ndtr(-np.median(distance) / spreads).mean()
    if n > 1:
        chance = min(chance, 2 * stdtr(n - 1, -np.median(distance / gaps.std(axis=1, ddof=1))))
    if chance < LEVEL:
        assumed = np.exp(centre.mean()) if family == POOLED_LOG else centre.mean()
        yield Flag(
            f"The data contradict priors.r0_mean: R0 averages {r0.mean():.2f} against the assumed "
            f"{assumed:.2f}. Set it, and the generation interval, to suit this disease and place; "
            "if they are right, something that the model lacks drives transmission."
        )

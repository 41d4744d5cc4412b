"""The changes that grids are made of, in the form that ``Study.change`` takes."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from npistan import delays, priors
from npistan._errors import NpistanError
from npistan._model.catalog import find_model
from npistan._model.defaults import complete, leaving_for
from npistan._model.setup import set_up
from npistan._panel.seasons import season_labels
from npistan._settings import merged
from npistan._source.study import Study
from npistan._study.delay_maths import MOST_DAYS
from npistan._study.delay_tails import NOTABLE, share_cut
from npistan._study.prior_maths import typical

Change = dict[str, Any]
Changes = dict[str, Change]  # by label
GENERATION = "generation"  # stands beside the outcomes wherever a delay is named
DELAYS = {"generation_interval": GENERATION, "case_delay": "cases", "death_delay": "deaths"}


@dataclass(frozen=True)
class Analysis:
    """One that is not ``counted`` is shown apart. ``delays`` places conditions on a grid."""

    name: str
    group: str
    changes: Changes
    counted: bool = True
    on_request: bool = False
    delays: dict[str, dict[str, float]] = field(default_factory=dict)


def in_force(study: Study) -> Study:
    """The study with its model's priors and options filled in."""
    return complete(study, find_model(study.model))


def other_model(study: Study, name: str) -> Change:
    """The move to another model. It is refused if that model cannot take what this one fits."""
    other = set_up(study.change(**(change := leaving_for(study, name))))
    if season_labels(set_up(study).panel) and not season_labels(other.panel):
        raise NpistanError(f"The model {name} does not know seasons.")
    return change


def other_models(study: Study, names: Iterable[str]) -> Changes:
    """Those that can take the study."""
    found = {}
    for name in names:
        with suppress(NpistanError):
            found[name] = other_model(study, name)
    return found


def together(*changes: Change) -> Change:
    result: Change = {}
    for change in changes:
        result = merged(result, change)
    return result


def setting(key: str, value: Any) -> Change:
    """The change of one dotted key."""
    for part in reversed(key.split(".")):
        value = {part: value}
    return value


def each(key: str, values: Iterable[float]) -> Changes:
    return {f"{value:g}": setting(key, value) for value in values}


def thresholds(outcome: str, values: Iterable[float]) -> Changes:
    return {f"{value:g}": {"preprocess": {"thresholds": {outcome: value}}} for value in values}


def hold_out(regions: Iterable[str]) -> Changes:
    return {region: setting("preprocess.holdout.regions", [region]) for region in regions}


def leave_out(study: Study) -> Changes:
    already = study.preprocess.leave_out
    npis = [npi for npi in study.panel().npis if npi not in already]
    return {npi: setting("preprocess.leave_out", [*already, npi]) for npi in npis}


def random_scaling(study: Study, outcome: str) -> Change:
    """Each region's counts doubled or halved."""
    regions = study.panel().places
    factors = np.random.default_rng([study.sampler.seed, 4]).choice([0.5, 2.0], len(regions))
    by_region = dict(zip(regions, factors.tolist(), strict=True))
    return {"preprocess": {"multiply_by": {outcome: by_region}}}


def centred(prior: Any, centre: float) -> Any:
    """The prior moved to another centre, with its spread; that centre alone if it cannot move."""
    if isinstance(prior, priors.Normal | priors.LogNormal):
        return prior.replace(mean=centre)
    if isinstance(prior, priors.StudentT):
        return prior.replace(location=centre)
    return centre


def noise_centre(study: Study) -> float | None:
    prior = in_force(study).priors.get("noise_sd")
    return None if prior is None else typical(prior)


def r0_centre(used: Study) -> float:
    """The prior's typical R0. ``used`` is from :func:`in_force`."""
    prior: Any = used.priors["r0"]
    if not isinstance(prior, priors.Pooled):
        return typical(prior)
    centre = getattr(used.priors["r0_mean"], "location", None) or typical(used.priors["r0_mean"])
    return math.exp(centre) if prior.log else centre


def r0_means(used: Study, values: Iterable[float]) -> Changes:
    prior = used.priors["r0"]
    name = "r0_mean" if isinstance(prior, priors.Pooled) else "r0"
    scale = math.log if getattr(prior, "log", False) else float
    return {f"{v:g}": {"priors": {name: centred(used.priors[name], scale(v))}} for v in values}


def effect_priors(
    used: Study, families: Mapping[str, Any], concentrations: Iterable[float]
) -> Changes:
    """Priors on ``alpha``, or Dirichlet concentrations for the additive model."""
    if "share" in used.priors:
        shares = {f"dirichlet({c:g})": priors.Dirichlet(concentration=c) for c in concentrations}
        return {label: {"priors": {"share": prior}} for label, prior in shares.items()}
    return {label: {"priors": {"alpha": prior}} for label, prior in families.items()}


def normals(*sds: float) -> dict[str, Any]:
    """Normal priors on effects around 0, and the half-normal of the first."""
    found: dict[str, Any] = {f"normal({sd:g})": priors.Normal(mean=0, sd=sd) for sd in sds}
    return found | {f"half_normal({sds[0]:g})": priors.HalfNormal(sd=sds[0])}


def delay_analysis(which: str, changes: Changes) -> Analysis:
    name = "generation-interval" if which == GENERATION else f"{which}-delay"
    return Analysis(name, "priors", changes)


def delay_of(used: Study, which: str) -> Any:
    return used.generation_interval if which == GENERATION else used.delay(which)


def mean_of(used: Study, which: str) -> float:
    return delay_of(used, which).moments()[0]


def delay_mean(used: Study, which: str, mean: float, fixed: bool = False) -> Change:
    """A delay moved to another mean. ``fixed`` also takes away the uncertainty of that mean."""
    return _as_change(which, _moved(delay_of(used, which), mean, fixed))


def whole_delay_mean(used: Study, which: str, mean: float) -> Change:
    """Like :func:`delay_mean`, with more ``days`` where they would cut the moved delay short."""
    old = delay_of(used, which)
    new = _moved(old, mean, False)
    if new.days and mean > mean_of(used, which) and share_cut(new, new.days) > NOTABLE:
        days = math.ceil(new.days * mean / mean_of(used, which))
        new = new.replace(days=min(days, MOST_DAYS))
    return _as_change(which, new)


def _as_change(which: str, delay: Any) -> Change:
    return {"generation_interval": delay} if which == GENERATION else {"delays": {which: delay}}


def delay_shifts(used: Study, which: str, shifts: Iterable[float]) -> Changes:
    mean = mean_of(used, which)
    return {f"{shift:+g}": delay_mean(used, which, mean + shift) for shift in shifts}


def delay_grid(
    used: Study,
    means: Sequence[Sequence[float]],
    on_request: bool = False,
    move: Callable[[Study, str, float], Change] = delay_mean,
) -> Analysis:
    """All combinations of mean generation intervals, delays to cases and delays to deaths."""
    changes, places = {}, {}
    for point in itertools.product(*means):
        label = "generation {:.4g}, cases {:.4g}, deaths {:.4g}".format(*point)
        places[label] = {name: round(mean, 4) for name, mean in zip(DELAYS, point, strict=True)}
        pairs = zip(DELAYS.values(), point, strict=True)
        changes[label] = together(*(move(used, which, mean) for which, mean in pairs))
    return Analysis("delay-grid", "priors", changes, on_request=on_request, delays=places)


def fixed_generation(used: Study) -> Change:
    """The generation interval at the centre of its priors."""
    interval: Any = used.generation_interval
    if not isinstance(interval, delays.Gamma):
        return {}
    mean, sd = interval.moments()
    return {"generation_interval": interval.replace(mean=mean, sd=sd)}


def _moved(delay: Any, mean: float, fixed: bool) -> Any:
    now, sd = delay.moments()
    if math.isclose(mean, now) and not fixed:
        return delay
    if isinstance(delay, delays.Sum):  # the last part moves, or all do if it is too short
        means = [part.moments()[0] for part in delay.parts]
        if means[-1] + mean - now >= 1:
            last = _moved(delay.parts[-1], means[-1] + mean - now, fixed)
            return delay.replace(parts=[*delay.parts[:-1], last])
        pairs = zip(delay.parts, means, strict=True)
        return delay.replace(parts=[_moved(part, own * mean / now, fixed) for part, own in pairs])
    if isinstance(delay, delays.Probabilities):
        return delays.Gamma(mean=mean, sd=max(sd, 0.1))
    if isinstance(delay, delays.LogNormal):
        centre = getattr(delay.log_mean, "mean", None) or typical(delay.log_mean)
        centre += math.log(mean / now)
        return delay.replace(log_mean=centre if fixed else centred(delay.log_mean, centre))
    return delay.replace(mean=mean if fixed else centred(delay.mean, mean))

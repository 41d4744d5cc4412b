"""Holdouts: which counts each fit must predict."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from npistan._checks.grids.changes import in_force, noise_centre
from npistan._checks.jobs import Condition
from npistan._checks.plans import Folder
from npistan._checks.suite import Planned, base_study, by_model, carry_out
from npistan._checks.validation_result import Validation
from npistan._errors import NpistanError, listing, unknown
from npistan._panel.seasons import seasons_of
from npistan._runner.settings import Runner
from npistan._source.panels import split_panel
from npistan._source.study import Study

SCHEMES = ("regions", "folds", "test", "tuning", "last-days", "seasons")
NOISE_FACTORS = (0.25, 0.5, 1, 1.5, 2)
log = logging.getLogger("npistan")


def validate(
    source: Any,
    out: Folder | None,
    *,
    scheme: str | None = None,
    models: Sequence[Folder] = (),
    tune_noise: bool = False,
    score_through: int | None = None,
    screen: bool = False,
    refit: str | None = None,
    runner: Runner | None = None,
    **changes: Any,
) -> Validation:
    """Refit a study with counts hidden, and score its predictions of them.

    Parameters
    ----------
    source, **changes
        As for :func:`npistan.study`.
    out
        The run folder. Fits that it already holds are not repeated. With ``None`` nothing is
        fitted or written, and the result only lists its conditions.
    scheme
        ``"regions"`` (the default) holds out each region in turn, and ``"test"`` each of the test
        set. ``"folds"`` and ``"tuning"`` hold out several at once. ``"last-days"`` hides the end of
        every series, and ``"seasons"`` each season after its rise. See :class:`Checks`.
    models
        The models to compare; by default the study's.
    tune_noise
        Compare five values of ``noise_sd``, from a quarter of the study's to twice it. The scheme
        is then ``"tuning"`` by default, or ``"folds"`` if there is no tuning set.
    score_through
        Score every outcome through this many days after the event of each of the study's cuts.
        By default the hidden counts are scored that the full fit observes.
    screen
        Short fits: two chains, to an ESS of 100 and an R-hat below 1.05.
    refit
        With ``approximate=True``: ``"failed"`` refits exactly the conditions whose approximation
        failed.
    runner
        See :class:`Runner`.

    Notes
    -----
    Hidden counts are removed before the sampler or its initial values see the data. Preprocessing
    comes first, so a study that smooths its counts lets the first hidden days into the last visible
    ones. Predictions use at least 1,000 paths, or 400 where behaviour responds to the counts, each
    with fresh noise on the hidden days. The log-likelihood of a count far out in the tail rests on
    few paths, and is then too low on average.

    Examples
    --------
    >>> len(validate("example", None, scheme="folds").conditions())
    4
    """
    study = base_study(source, screen, changes)
    planned = holdout_conditions(study, scheme, models, tune_noise, score_through)
    return carry_out(Validation, study, *planned, out, runner, refit)


def holdout_conditions(
    study: Study,
    scheme: str | None,
    models: Sequence[Folder] = (),
    tune_noise: bool = False,
    score_through: int | None = None,
) -> Planned:
    if scheme is None:
        tuning = "tuning" if study.checks.tuning_regions else "folds"
        scheme = tuning if tune_noise else "regions"
    if score_through is not None and not study.preprocess.cuts:
        raise NpistanError("score_through counts from a cut, but the study has none. Leave it out.")
    if not study.sampler.daily_draws:
        raise NpistanError("Predictions need daily draws. Set sampler.daily_draws above 0.")
    holdouts = _holdouts(study, scheme)
    candidates = _candidates(study, models, tune_noise)
    count_days = max(in_force(own).options.count_days for own in candidates.values())
    if count_days > 1:  # scores can only be compared on the same counts
        log.info("All models are fitted to and scored on sums over %d days.", count_days)
        summing = {"options": {"count_days": count_days}}
        candidates = {name: own.change(**summing) for name, own in candidates.items()}
    conditions = [
        Condition(
            f"{name}: {label}",
            candidate.change(preprocess={"holdout": holdout}),
            {"fit_of": name, "held_out": label},
        )
        for name, candidate in candidates.items()
        for label, holdout in holdouts.items()
    ]
    if not any(split_panel(condition.study)[1].any() for condition in conditions):
        raise NpistanError(
            f"Nothing is hidden: no held-out series has more than {study.preprocess.holdout.keep} "
            "positive counts. Lower preprocess.holdout.keep, or use the scheme last-days."
        )
    return conditions, {"scheme": scheme, "score_through": score_through, "count_days": count_days}


def _candidates(study: Study, models: Sequence[Folder], tune_noise: bool) -> dict[str, Study]:
    if not tune_noise:
        return by_model(study, models)
    candidates = {}
    for name, own in by_model(study, models).items():
        if (centre := noise_centre(own)) is None:
            raise NpistanError(f"The model {name} has no noise_sd to tune. Choose another.")
        for sd in (float(f"{centre * factor:.3g}") for factor in NOISE_FACTORS):
            candidates[f"{name}, noise_sd={sd:g}"] = own.change(priors={"noise_sd": sd})
    return candidates


def _holdouts(study: Study, scheme: str) -> dict[str, dict[str, Any]]:
    checks, panel = study.checks, study.panel()
    regions = panel.places
    if scheme not in SCHEMES:
        raise unknown("holdout scheme", scheme, SCHEMES)
    if scheme == "last-days":
        return {f"last {checks.last_days} days": {"last_days": checks.last_days}}
    if scheme == "seasons":
        if not (seasons := seasons_of(study, panel)):
            raise NpistanError("The data do not have several seasons. Choose another scheme.")
        return {season: {"seasons": [season]} for season in seasons}
    if scheme == "folds":
        sets: Any = checks.folds
        if isinstance(sets, int):
            order = np.random.default_rng(study.sampler.seed).permutation(len(regions))
            sets = [[regions[i] for i in sorted(order[k::sets])] for k in range(sets)]
    else:
        named = {"regions": regions, "test": checks.test_regions, "tuning": checks.tuning_regions}
        sets = [named[scheme]] if scheme == "tuning" else [[region] for region in named[scheme]]
    counts = Counter(region for own in sets for region in own)
    key = "folds" if scheme == "folds" else f"{scheme}_regions"
    if not counts:
        raise NpistanError(f"The study names no regions for this scheme. Set checks.{key}.")
    if repeated := [region for region, count in counts.items() if count > 1]:
        raise NpistanError(f"checks.{key} names {listing(repeated)} twice. Name each region once.")
    return {listing(own): {"regions": list(own)} for own in sets if own}

"""Sensitivity analyses: from a study's grid to its conditions."""

from collections.abc import Sequence
from typing import Any

from npistan._checks.grids import brief, first_wave, general, second_wave, short
from npistan._checks.grids.changes import Analysis
from npistan._checks.jobs import Condition, varied
from npistan._checks.plans import Folder
from npistan._checks.sensitivity_result import Sensitivity
from npistan._checks.suite import Planned, base_study, by_model, carry_out
from npistan._errors import NpistanError
from npistan._fit.approximate import is_approximate
from npistan._panel.preprocess import require
from npistan._runner.settings import Runner
from npistan._source.study import Study

PUBLISHED = {
    "brauner": first_wave.brauner,
    "neurips": first_wave.neurips,
    "arxiv": first_wave.arxiv,
    "second-wave": second_wave.grid,
}
GRIDS = {"general": general.grid, "short": short.grid, "brief": brief.grid} | PUBLISHED


def sensitivity(
    source: Any,
    out: Folder | None,
    *,
    grid: str | None = None,
    analyses: Sequence[str] = (),
    first: int | None = None,
    models: Sequence[Folder] = (),
    screen: bool = False,
    refit: str | None = None,
    runner: Runner | None = None,
    **changes: Any,
) -> Sensitivity:
    """Refit a study under many conditions, each with one change, and score how its effects move.

    Parameters
    ----------
    source, **changes
        As for :func:`npistan.study`.
    out, screen, runner
        As for :func:`npistan.validate`.
    refit
        With ``approximate=True``: ``"failed"`` refits exactly the conditions whose approximation
        failed. ``"ends"`` adds the default fit, and each effect's lowest or highest median.
    grid, analyses
        In place of those in the study's :class:`Checks`. ``analyses`` names analyses or their
        groups; ``"all"`` includes those that run only on request.
    first
        Run only this many conditions of each analysis.
    models
        Run the whole grid for each of these; by default for the study's model.

    Notes
    -----
    The grid ``general`` has these analyses, by group.

    - ``structure``: ``outcomes`` fits each outcome alone, ``model`` fits the neighbouring models,
      and ``terms`` leaves out each term.
    - ``data``: ``regions`` holds out each of up to 50 regions, and ``seasons`` leaves out each
      season. ``<outcome>-threshold`` varies which early counts are masked. ``undercounting``
      doubles or halves the first outcome at random by region, and ``npi-dates`` moves all NPIs by 3
      days.
    - ``priors``: ``generation-interval``, ``<outcome>-delay`` and ``r0-prior`` multiply that mean
      by 0.75, 0.875, 1.125 and 1.25. ``effect-prior`` tries three other priors, and ``noise``
      halves and doubles ``noise_sd``. On request, ``delay-grid`` combines three values of each mean
      delay.
    - ``unobserved``: ``leave-out`` sets each NPI to 0, and ``any-npi`` adds one that is in force
      when any is.

    A prior on a mean keeps its spread when it moves. In a sum of delays the last part moves, and a
    delay given as probabilities becomes a gamma with the same sd.

    The published grids are ``brauner`` (201 conditions), ``neurips`` (88 for each model), ``arxiv``
    (37 for each model) and ``second-wave`` (87). Their random scalings follow the study's seed, so
    they are not the authors' draws. ``arxiv`` shifts the total delay, as its paper says, where the
    authors' code shifts both parts. The additive model, and mobility, which mediates the effects,
    are fitted but not ``counted``.

    Examples
    --------
    >>> sensitivity("example", None, analyses=["leave-out"]).conditions()["label"].tolist()
    ['default', 'masks', 'schools_closed', 'stay_home']
    """
    study = base_study(source, screen, changes)
    if grid:
        study = study.change(checks={"grid": grid, "analyses": None})
    if analyses:
        names = [analyses] if isinstance(analyses, str) else list(analyses)
        study = study.change(checks={"analyses": names})
    if first is not None and first < 1:
        raise NpistanError(f"first must be at least 1, not {first}.")
    planned = sensitivity_conditions(study, models, first)
    return carry_out(Sensitivity, study, *planned, out, runner, refit)


def sensitivity_conditions(
    study: Study, models: Sequence[Folder] = (), first: int | None = None
) -> Planned:
    """Each model's unchanged study comes first."""
    settings, bases, conditions = _effects(study), by_model(study, models), []
    for model, base in bases.items():
        default = Analysis("default", "default", {"default": {}}, counted=False)
        for analysis in (default, *_analyses(base)):
            for label, change in list(analysis.changes.items())[:first]:
                name = label if analysis is default else f"{analysis.name}: {label}"
                name = f"{model}, {name}" if len(bases) > 1 else name
                labels = {"model": model, "group": analysis.group, "analysis": analysis.name}
                more = {"label": label, "counted": analysis.counted}
                try:
                    changed = varied(base, change)
                except NpistanError as error:
                    raise NpistanError(f"In the condition {name!r}: {error}") from error
                delays = analysis.delays.get(label, {})
                # An exact fit's draws stay the same, whether or not the default one has ended.
                leads = analysis is default and is_approximate(base)
                own = Condition(name, changed, labels | more | delays, unscored=True, leads=leads)
                conditions.append(own)
    return conditions, settings


def _analyses(study: Study) -> list[Analysis]:
    checks = study.checks
    if "default" in checks.conditions:
        raise NpistanError("checks.conditions.default is the unchanged fit. Choose another name.")
    try:
        known = {analysis.name: analysis for analysis in GRIDS[checks.grid](study)}
    except NpistanError as error:
        raise NpistanError(
            f"The grid {checks.grid} does not suit this study: {error} Use the grid general."
        ) from error
    known |= {name: Analysis(name, "own", own) for name, own in checks.conditions.items()}
    found = [analysis for analysis in known.values() if analysis.changes]
    names = [*(a.name for a in found), *dict.fromkeys(a.group for a in found), "all"]
    require("analysis", checks.analyses, names)
    wanted = set(checks.analyses)
    return [
        analysis
        for analysis in found
        if wanted & {analysis.name, "all"}
        or (not analysis.on_request and (not wanted or analysis.group in wanted))
    ]


def _effects(study: Study) -> dict[str, Any]:
    """The names of the reported and the scored effects, and the marginal sets."""
    checks, panel = study.checks, study.panel()
    npis = [npi for npi in panel.npis if npi not in study.preprocess.leave_out]
    shares = set(npis) - set(panel.covariates)
    parts = [name for name, own in study.effects.items() if len(own) == 1 or set(own) != shares]
    require("effect in checks.scored", checks.scored, list(study.effects))
    require("NPI in checks.marginal", (n for own in checks.marginal.values() for n in own), npis)
    marginal: dict[str, list[str]] = {}
    for npi in npis:
        name = next((name for name, own in checks.marginal.items() if npi in own), npi)
        marginal.setdefault(name, []).append(npi)
    for claim in (claim for claims in checks.conclusions.values() for claim in claims):
        choices = list(marginal if claim.marginal else study.effects)
        require("effect in checks.conclusions", filter(None, [claim.effect, claim.times]), choices)
    scored = checks.scored or parts or study.effects
    return {"effects": list(study.effects), "scored": list(scored), "marginal": marginal}

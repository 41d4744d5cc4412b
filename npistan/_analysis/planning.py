"""The fits of an analysis, as one plan."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from npistan._checks import analysis_dataset as kinds
from npistan._checks.evidence.agreement import compared_effects
from npistan._checks.evidence.assumptions import assumption_studies
from npistan._checks.evidence.events import with_event_weeks
from npistan._checks.evidence.placebos import PLACEBOS, with_placebos, with_planted_effect
from npistan._checks.evidence.timing import timing
from npistan._checks.grids.brief import OTHER_MODEL
from npistan._checks.grids.changes import other_model
from npistan._checks.jobs import Condition, store_study
from npistan._checks.plans import Plan
from npistan._checks.sensitivity import sensitivity_conditions
from npistan._checks.suite import Planned, for_checks, plan_rows
from npistan._checks.validation import holdout_conditions
from npistan._errors import NpistanError
from npistan._fit.approximate import is_approximate
from npistan._model.setup import set_up
from npistan._panel.seasons import season_labels
from npistan._source.panels import split_panel
from npistan._source.study import Study

MAIN_FIT = "main fit"
log = logging.getLogger("npistan")


def plan_analysis(study: Study, folder: Path | None, settings: dict[str, Any]) -> Plan:
    """Write the jobs, if a folder is given. They stand in the order of their claim to a refit.

    A row's ``labels``, and the ``suites`` of the settings, are those of the suite that it is from.
    """
    rough, notes = for_checks(study), []
    if study.sampler.converge == "all":  # that is for the main fit: a check gives its effects alone
        rough = rough.change(sampler={"converge": "effects"})
    (default, *varied), of_sensitivity = sensitivity_conditions(rough)
    found: dict[str, Any] = {"suites": {"sensitivity": of_sensitivity}, "nulls": {}, "path": []}
    fits = [(kinds.MAIN, replace(default, name=MAIN_FIT, study=study, whole=True, leads=True))]

    @contextmanager
    def unless_ruled_out(what: str) -> Iterator[None]:
        try:
            yield
        except NpistanError as error:
            notes.append(f"Not checked: {what}. {error}")
            log.warning("%s", notes[-1])

    with unless_ruled_out("the event study"):
        weeks, found["event_columns"] = with_event_weeks(rough)
        fits.append((kinds.EVENTS, Condition("event study", weeks, unscored=True)))
    with unless_ruled_out("placebos"):
        invented, found["nulls"]["placebos"] = with_placebos(rough, PLACEBOS, 0)
        fits.append((kinds.PLACEBO, Condition("placebos", invented, unscored=True)))
    with unless_ruled_out("a planted effect"):
        invented, found["nulls"]["planted effect"] = with_planted_effect(rough)
        fits.append((kinds.PLANTED, Condition("planted effect", invented, unscored=True)))
    if study.checks.grid == "brief" and set_up(study).terms:
        with unless_ruled_out("another model"):
            other_model(study, OTHER_MODEL)  # the grid has left it out, and this says why
    for condition in varied:
        is_single = condition.labels["analysis"] == "outcomes"
        fits.append((kinds.ONE_OUTCOME if is_single else kinds.SENSITIVITY, condition))
    with unless_ruled_out("holdouts"):
        held, found["suites"]["validation"] = _holdouts(rough)
        fits += [(kinds.HOLDOUT, replace(c, name=f"holdout: {c.labels['held_out']}")) for c in held]
    with unless_ruled_out("the path of assumptions"):
        for step, own in (assumption_studies(rough) if study.checks.assumptions else {}).items():
            name = MAIN_FIT if own is rough else f"assumptions: {step}"
            found["path"].append([step, name])
            if own is not rough:
                fits.append((kinds.ASSUMPTION, Condition(name, own, unscored=True)))
    if is_approximate(rough) and not is_approximate(study):
        long = rough.change(sampler={"min_ess": 2 * study.sampler.min_ess})  # so chance adds little
        compared = Condition("main fit, approximated", long, unscored=True, compared=True)
        fits.append((kinds.APPROXIMATION, compared))

    more = [
        {"check": check, "approximate": is_approximate(own.study), "refitted": False}
        | {"labels": own.labels}
        for check, own in fits
    ]
    rows = plan_rows([replace(own, labels={}) for _, own in fits], folder, more)
    found["unchanging"], found["coinciding"] = timing(panel := set_up(study).panel)
    found["compared"] = compared_effects(panel, study.effects)
    found["effects"] = {name: list(npis) for name, npis in study.effects.items()}
    settings = settings | found | {"notes": notes}
    plan: Plan = {"study": study.to_toml(), "settings": settings, "conditions": rows}
    return plan | (store_study(study, folder) if folder else {})


def _holdouts(study: Study) -> Planned:
    """One fold of regions, or all that the study sets.

    A season or the last days take their place if there is one region, or no series is long enough.
    """
    panel = set_up(study).panel
    all_held = study.change(preprocess={"holdout": {"regions": panel.places}})
    has_folds = len(panel.places) > 1 and split_panel(all_held)[1].any()
    scheme = "folds" if has_folds else "seasons" if season_labels(panel) else "last-days"
    held, settings = holdout_conditions(study, scheme)
    return held if "folds" in study.checks.model_fields_set else held[:1], settings

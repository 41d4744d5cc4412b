"""The study that an analysis fits, and the call that carries it out."""

import logging
from pathlib import Path
from typing import Any

from npistan._analysis.finishing import collected, finish
from npistan._analysis.planning import plan_analysis
from npistan._analysis.study_file import keep_study_file, write_study
from npistan._checks.analysis_dataset import STRICTEST
from npistan._checks.analysis_result import Analysis
from npistan._checks.beginning import begin, require_folder
from npistan._checks.plans import Folder
from npistan._checks.sensitivity import PUBLISHED
from npistan._checks.suite import base_study
from npistan._errors import NpistanError
from npistan._model.defaults import leaving_for
from npistan._model.notes import setup_notes
from npistan._model.setup import for_fitting, set_up
from npistan._panel.panel import Panel
from npistan._panel.preprocess import require
from npistan._panel.warnings import design_warnings
from npistan._runner.settings import Runner
from npistan._source.resolve import as_study
from npistan._source.study import Study
from npistan._study.labels import ordinal_levels
from npistan._study.study import DEFAULT_MODEL

REFITS = 6
log = logging.getLogger("npistan")


def analyse(
    source: Any,
    out: Folder | None,
    *,
    refits: int | None = None,
    daily_table: bool = False,
    runner: Runner | None = None,
    **changes: Any,
) -> Analysis:
    """Fit a study, check each effect in about a dozen further fits, judge it, and write the report.

    Parameters
    ----------
    source, **changes
        As for :func:`npistan.study`. The study needs a ``disease``, or its own generation interval
        and delays. The model is ``general``, unless ``model`` is given or the study names one
        other than ``default``. The main fit is exact and the checks are approximate, unless
        ``approximate`` makes all of them the one or the other.
    out
        The run folder. Fits that it already holds are not repeated. With ``None`` nothing is
        fitted or written, and the result only lists its conditions.
    refits
        How many checks whose approximation fails get a short exact fit; by default 6. The others
        are not counted. If the approximation disagrees with the exact main fit, all get one.
    daily_table
        Also write :meth:`Fit.daily` of the main fit.
    runner
        See :class:`Runner`.

    Returns
    -------
    Analysis
        See :meth:`Analysis.verdicts`.

    Notes
    -----
    The approximation disagrees if, for an effect that has a control, its median is off by over 0.75
    posterior sds and a point, or its interval's width by a factor of 1.5 and two points. A short
    exact fit is one run of 2 chains, with 300 draws each unless ``draws`` is set.

    Examples
    --------
    >>> len(analyse("example", None, disease="covid-19").conditions())
    13
    """
    given = _chosen(as_study(source, **changes), model_is_given=bool(changes.get("model")))
    if refits is not None and refits < 0:
        raise NpistanError(f"refits must be 0 or more, not {refits}.")
    if refits and given.sampler.approximate is False:
        raise NpistanError("These fits are all exact. Leave out --exact or --refits.")
    study = base_study(given, False, {})
    if not study.sampler.daily_draws:
        raise NpistanError("Holdouts need daily draws. Set sampler.daily_draws above 0.")
    setup = for_fitting(set_up(study.replace(assume_covid=False)))
    if setup.model.header.effects == "additive":
        raise NpistanError(
            "Additive effects are positive by construction, so none could fail its checks. "
            "Choose another model."
        )
    _require_labels(study, setup.panel)
    for note in (*setup.panel.notes, *setup_notes(study, setup), *design_warnings(setup.panel)):
        log.warning("%s", note)
    settings = {"refits": REFITS if refits is None else refits, "daily_table": daily_table}
    if out is None:
        return collected(plan_analysis(study, None, settings), None)
    folder, runner = Path(out).absolute(), runner or Runner()
    keep_study_file(source, folder)
    require_folder(folder, Analysis._KIND, study)
    plan = plan_analysis(study, folder, settings)
    begin(folder, Analysis._KIND, study, plan)
    write_study(given, folder)
    return finish(plan, folder, runner)


def _require_labels(study: Study, panel: Panel) -> None:
    known = [*study.effects, *panel.npis, *ordinal_levels(panel.npis), *panel.groups, STRICTEST]
    require("name in labels:", study.labels, list(dict.fromkeys(known)))


def _chosen(study: Study, model_is_given: bool) -> Study:
    """With the model and the grid of an analysis, where the study leaves them open."""
    is_open = not {"grid", "analyses"} & study.checks.model_fields_set
    if study.model == "default" and not model_is_given:
        is_open |= study.checks.grid in PUBLISHED  # those are for the published models
        log.warning(
            "Fitting the model %s. For the study's own, pass --model default.", DEFAULT_MODEL
        )
        study = study.change(**leaving_for(study, DEFAULT_MODEL))
    return study.change(checks={"grid": "brief", "analyses": None}) if is_open else study

"""Seeing a planned run folder through."""

from pathlib import Path

from npistan._checks.analysis_result import Analysis
from npistan._checks.beginning import require_folder
from npistan._checks.design_result import DesignCheck
from npistan._checks.folders import plans_in
from npistan._checks.plans import Folder
from npistan._checks.result import Result
from npistan._checks.sensitivity_result import Sensitivity
from npistan._checks.suite import WORK, gather, run_plans
from npistan._checks.validation_result import Validation
from npistan._runner.settings import Runner
from npistan._runner.worker import Workers
from npistan._source.study import Study, parse_toml

KINDS = {kind._KIND: kind for kind in (Validation, Sensitivity, DesignCheck)}


def resume(out: Folder, runner: Runner | None = None) -> list[Result]:
    """Run whatever the plans in a folder still lack, and return the result of each.

    It needs nothing but the folder: no study file, data file or network.
    """
    folder, runner = Path(out).absolute(), runner or Runner()
    plans, results = plans_in(folder), list[Result]()
    for kind, own in plans.items():
        require_folder(folder, kind, Study(**parse_toml(own["study"])))
    if plan := plans.pop(Analysis._KIND, None):
        from npistan._analysis.finishing import finish  # it loads matplotlib

        results.append(finish(plan, folder, runner, list(plans.values())))
    else:
        with Workers(WORK) as workers:
            run_plans(folder, list(plans.values()), runner, workers)
    return results + [gather(KINDS[suite], plan, folder, runner) for suite, plan in plans.items()]

"""From an analysis's plan to its results, with nothing but the run folder."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from npistan._analysis.methods import methods_text
from npistan._checks import analysis_dataset as kinds
from npistan._checks.analysis_result import Analysis
from npistan._checks.design_result import DesignCheck
from npistan._checks.evidence.agreement import disagreement
from npistan._checks.jobs import Condition, restored, store, stored_job
from npistan._checks.plans import Plan, plan_path, progress
from npistan._checks.result import Result
from npistan._checks.sensitivity_result import Sensitivity
from npistan._checks.suite import SCREEN, WORK, run_plans
from npistan._checks.validation_result import Validation
from npistan._errors import NpistanError
from npistan._fit.folder import results, save_folder
from npistan._fit.folder.stored import read_dataset
from npistan._fit.result import load
from npistan._interpret.averted import averted
from npistan._netcdf import decoding_once
from npistan._regression.ensemble import regress
from npistan._report.report import report
from npistan._runner.folder import FINISHED, Task, locked, read_record, write_record
from npistan._runner.settings import Runner
from npistan._runner.worker import Workers
from npistan._source.panels import raw_panel
from npistan._source.study import Study

SUITES: dict[type[Result], tuple[str, ...]] = {
    Validation: (kinds.HOLDOUT,),
    Sensitivity: (kinds.MAIN, kinds.SENSITIVITY, kinds.ONE_OUTCOME),
    DesignCheck: (kinds.DESIGN,),  # in stored plans
}
# A set number of draws rules out restarts and longer runs, so no check can hold up the report.
REFIT, REFIT_DRAWS = SCREEN | {"approximate": False}, 300
AVERTED_DRAWS = 50
log = logging.getLogger("npistan")


def finish(plan: Plan, folder: Path, runner: Runner, others: Sequence[Plan] = ()) -> Analysis:
    """Run the fits, with those of ``others``. Write the results, unless some have yet to end."""
    plan, has_ended = fitted(plan, folder, runner, others)
    if not has_ended:
        return collected(plan, folder)
    with locked(folder / "plans" / "lock"), decoding_once():
        return _written(plan, folder) if _is_latest(plan, folder) else collected(plan, folder)


def fitted(
    plan: Plan, folder: Path, runner: Runner, others: Sequence[Plan] = ()
) -> tuple[Plan, bool]:
    """The plan with the refits that it allows, and whether all its fits have ended."""
    with Workers(WORK) as workers:
        run_plans(folder, [plan, *others], runner, workers)
        if runner.plan_only or not _has_ended(plan, folder):
            return plan, False
        if (mended := _with_refits(plan, folder)) != plan and _is_latest(plan, folder):
            write_record(plan_path(folder, Analysis._KIND), plan := mended)
            whole = runner.replace(shard=None)  # they are the last shard's job
            run_plans(folder, [_refits_only(plan)], whole, workers)
    return plan, True


def collected(plan: Plan, folder: Path | None) -> Analysis:
    rows = [{k: v for k, v in row.items() if k != "labels"} for row in plan["conditions"]]
    return Analysis._collect(plan | {"conditions": rows}, folder)


def _has_ended(plan: Plan, folder: Path) -> bool:
    return not progress(plan, folder)["state"].isin(["waiting", "running"]).any()


def _is_latest(plan: Plan, folder: Path) -> bool:
    """False once another run has planned other fits in the folder."""
    latest = read_record(plan_path(folder, Analysis._KIND)).get("conditions", [])
    return [row["key"] for row in latest] == [row["key"] for row in plan["conditions"]]


def _refits_only(plan: Plan) -> Plan:
    return {"conditions": [row for row in plan["conditions"] if row["refitted"]]}


def _with_refits(plan: Plan, folder: Path) -> Plan:
    """Short exact fits take the place of approximate checks that are of no use.

    Those are the first that failed; or all, if the approximation of the main fit is off.
    """
    table, rows = progress(plan, folder), list(plan["conditions"])
    rough = table["approximate"] & ~table["check"].isin([kinds.MAIN, kinds.APPROXIMATION])
    failed = rough & (table["state"] != "done")
    chosen = table.index[failed][: max(plan["settings"]["refits"] - table["refitted"].sum(), 0)]
    if len(chosen):
        log.info("Approximations that failed: %d. Refitting %d exactly.", failed.sum(), len(chosen))
    if rough.any() and (why := _disagreement(plan, table, folder)):
        log.warning("%s", why)
        chosen = table.index[rough]
    for at in chosen:
        study = stored_job(Task.within(folder, rows[at]["key"]).path)[0]
        sampler = REFIT | {"draws": study.sampler.draws or REFIT_DRAWS}
        exact = Condition("", study.change(sampler=sampler), short=True)
        key = store(exact, folder, start=rows[0]["key"])
        rows[at] = rows[at] | {"approximate": False, "refitted": True, "key": key}
    return plan | {"conditions": rows}


def _disagreement(plan: Plan, table: pd.DataFrame, folder: Path) -> str:
    pair = table[table["check"].isin([kinds.MAIN, kinds.APPROXIMATION])].query("state == 'done'")
    if len(pair) < 2:
        return ""
    paths = (Task.within(folder, key).path / "summary.nc" for key in pair["key"])
    exact, rough = (kinds.ends(read_dataset(path)) for path in paths)
    return disagreement(exact, rough, plan["settings"]["compared"])


def _written(plan: Plan, folder: Path) -> Analysis:
    table, study = progress(plan, folder), restored(plan, folder)
    with results.opened(folder, study) as record:
        if not (folder / "analysis.nc").exists():  # a fit there is another command's
            results.set_aside(record, "fit")
        results.withdraw(record, Analysis._KIND)
    if (main := table[(table["check"] == kinds.MAIN) & table["state"].isin(FINISHED)]).empty:
        (result := collected(plan, folder))._write(folder)
        return result
    fit = load(saved := Task.within(folder, main["key"].iloc[0]).path / "fit.nc")
    save_folder(fit, folder, plan["settings"]["daily_table"], raw_panel(study), saved)
    result = collected(plan, folder)
    notes = [*_save_suites(plan, folder), *_save_regressions(study, result, folder)]
    log.info("Working out what was averted.")
    try:
        result._keep("averted", averted(fit, draws=AVERTED_DRAWS))
    except NpistanError as error:
        notes.append(f"No counts averted are given. {error}")
    result.dataset.attrs["notes"] = json.dumps([*notes, *result.notes, *fit._cautions()])
    result.dataset.attrs["methods"] = methods_text(result, fit)
    result._write(folder)
    log.info("Writing the report.")
    result.report = report(folder)
    return result


def _save_suites(plan: Plan, folder: Path) -> list[str]:
    """Each suite's own results, from the usable fits alone; and a note on the holdouts."""
    table, notes = progress(plan, folder), []
    usable = (table["state"] == "done") | (table["check"] == kinds.MAIN)
    for kind, checks in SUITES.items():
        if plan_path(folder, kind._KIND).exists():
            notes.append(f"Kept {kind._KIND}.nc, which is another command's, and not used here.")
            continue
        rows = [
            {"condition": r.condition, **r.labels, "approximate": r.approximate, "key": r.key}
            for r in table[usable & table["check"].isin(checks)].itertuples()
        ]
        if not rows:
            continue
        settings = plan["settings"]["suites"][kind._KIND]
        result = kind._collect(plan | {"conditions": rows, "settings": settings}, folder)
        result._write(folder)
        if isinstance(result, Validation) and len(scores := result.scores()):
            share = (scores["coverage95"] * scores["cells"]).sum() / scores["cells"].sum()
            notes.append(f"{share:.0%} of the held-out counts lie within their 95% intervals.")
    return notes


def _save_regressions(study: Study, analysis: Analysis, folder: Path) -> list[str]:
    """Only those that the study names: no method's intervals hold (docs/checks.md)."""
    if not study.regression.methods:
        return []
    level = log.level
    log.info("Running the regressions.")
    log.setLevel(max(level, logging.WARNING))  # they would repeat the notes on the data
    try:
        ensemble = regress(study, cores=1)
    except NpistanError as error:
        return [f"No regressions were run; the verdicts do not rest on them. {error}"]
    finally:
        log.setLevel(level)
    files = ensemble._without_inseparable(analysis._inseparable())._files()
    with results.opened(folder, study) as record:
        record.write({f"regression/{name}": content for name, content in files.items()})
    return [f"The regression {name} failed. {why}" for name, why in ensemble.failures.items()]

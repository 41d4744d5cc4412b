"""Planning a suite in a folder, running it, and gathering its results."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from npistan._checks.beginning import begin, require_folder
from npistan._checks.jobs import Condition, in_memory, store, store_study
from npistan._checks.plans import Folder, Plan, plan_path, progress
from npistan._checks.refits import require_refit, to_refit
from npistan._checks.result import Result
from npistan._errors import NpistanError, listing
from npistan._fit.approximate import is_approximate, sampler_notes
from npistan._model.catalog import find_model
from npistan._model.defaults import leaving_for
from npistan._runner.folder import Task, locked, read_record
from npistan._runner.run import run
from npistan._runner.settings import Runner
from npistan._runner.worker import Workers
from npistan._source.resolve import as_study
from npistan._source.study import Study

WORK = "npistan._checks.work:run_job"
SCREEN = {"chains": 2, "min_ess": 100, "max_rhat": 1.05}
CHECK_ESS = 160
Planned = tuple[list[Condition], dict[str, Any]]  # with the settings that their result needs
R = TypeVar("R", bound=Result)
log = logging.getLogger("npistan")


def base_study(source: Any, screen: bool, changes: dict[str, Any]) -> Study:
    """The study with its data read, and its reported effects spelled out."""
    study = as_study(source, **changes)
    study = in_memory(study.change(sampler=SCREEN) if screen else study)
    return study.replace(effects=study.effect_sets(study.panel()))


def for_checks(study: Study) -> Study:
    """Approximate unless it asks for exact fits, and with the draws that a check needs."""
    if study.sampler.approximate is False:
        return study
    fewer = {} if "min_ess" in study.sampler.model_fields_set else {"min_ess": CHECK_ESS}
    return study.change(sampler={"approximate": True} | fewer)


def by_model(study: Study, models: Sequence[Folder] | str) -> dict[str, Study]:
    """The study under each model, by a short name."""
    names = [os.fspath(m) for m in ([models] if isinstance(models, str) else models)]
    names = list(dict.fromkeys(names)) or [study.model]
    for name in names:
        find_model(name)
    for depth in range(1, max(len(Path(name).parts) for name in names) + 1):
        labels = [Path(*Path(name).parts[-depth:]).as_posix() for name in names]
        if len(set(labels)) == len(labels):
            break
    pairs = zip(labels, names, strict=True)
    return {label: study.change(**leaving_for(study, name)) for label, name in pairs}


def carry_out(
    kind: type[R],
    study: Study,
    conditions: Sequence[Condition],
    settings: dict[str, Any],
    out: Folder | None,
    runner: Runner | None,
    refit: str | None = None,
) -> R:
    """Plan and run. Without a folder, the conditions are only checked and listed."""
    rough = [own for own in conditions if not own.method and is_approximate(own.study)]
    require_refit(refit, kind, bool(rough))
    if rough and out is not None:
        for note in sampler_notes(rough[0].study):
            log.warning("%s%s", note, " Exact refits follow those settings." * bool(refit))
    folder, names = None if out is None else Path(out).absolute(), {own.name for own in rough}
    if folder:
        require_folder(folder, kind._KIND, study)
    marks = [{"approximate": own.name in names} if rough else {} for own in conditions]
    rows = plan_rows(conditions, folder, marks)
    plan: Plan = {"study": study.to_toml(), "settings": settings, "conditions": rows}
    if folder is None:
        return kind._collect(plan, None)
    plan |= store_study(study, folder)
    runner = runner or Runner()
    sees_through = not (runner.plan_only or runner.shard)  # this call runs every fit to its end
    if sees_through or not refit:
        _run(kind, study, plan, folder, runner)
    # An exact refit may hand the end of a range to another condition, so the choice is repeated.
    while refit:
        if not (chosen := to_refit(refit, kind, plan, folder, sees_through)) and sees_through:
            break
        log.info("Conditions to refit exactly: %d.", len(chosen))
        for at in chosen:
            exact = conditions[at].study.change(sampler={"approximate": False})
            again = replace(conditions[at], study=exact)
            (rows[at],) = plan_rows([again], folder, [{"approximate": False}])
        _run(kind, study, plan, folder, runner)
        if not sees_through:  # all shards must arrive at one plan
            break
    return gather(kind, plan, folder, runner)


def plan_rows(
    conditions: Sequence[Condition], folder: Path | None, more: Sequence[dict[str, Any]]
) -> list[dict[str, Any]]:
    """``more`` has further columns for each row."""
    rows, starts = [], dict[str, str]()
    for own, columns in zip(conditions, more, strict=True):
        try:
            key = store(own, folder, starts.get(own.study.model))
        except NpistanError as error:
            raise NpistanError(f"In the condition {own.name!r}: {error}") from error
        starts |= {own.study.model: key} if own.leads else {}
        rows.append({"condition": own.name, **own.labels, **columns, "key": key})
    return rows


def _run(kind: type[Result], study: Study, plan: Plan, folder: Path, runner: Runner) -> None:
    begin(folder, kind._KIND, study, plan)
    with Workers(WORK) as workers:
        run_plans(folder, [plan], runner, workers)


def run_plans(folder: Path, plans: Sequence[Plan], runner: Runner, workers: Workers) -> None:
    """Conditions with the same content are one task.

    On one machine, the fits that others start from come first, and share all its cores.
    """
    tasks: dict[Task, str] = {}
    for row in (row for plan in plans for row in plan["conditions"]):
        tasks.setdefault(Task.within(folder, row["key"]), row["condition"])
    if runner.plan_only:
        return
    if not (runner.shard or runner.scheduler or runner.cluster):
        starts = {read_record(task.path / "job.json").get("start") for task in tasks}
        if first := {t: n for t, n in tasks.items() if t.path.name in starts and not t.finished()}:
            log.info("The other fits start from: %s.", listing(first.values()))
            run(first, workers, runner)
            tasks = {task: name for task, name in tasks.items() if task not in first}
    run(tasks, workers, runner)


def gather(kind: type[R], plan: Plan, folder: Path, runner: Runner) -> R:
    """Save the results, unless other shards are still to finish or the plan has been replaced."""
    if runner.shard and progress(plan, folder)["state"].isin(["waiting", "running"]).any():
        return kind._collect(plan, folder)
    with locked(folder / "plans" / "lock"):
        result = kind._collect(plan, folder)
        latest = read_record(plan_path(folder, kind._KIND)).get("conditions", [])
        if [row["key"] for row in latest] == [row["key"] for row in plan["conditions"]]:
            result._write(folder)
        else:
            log.warning("Another run has taken over %s, so these results are not saved.", folder)
    return result

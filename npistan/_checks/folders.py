"""What can be done with a planned run folder alone."""

from pathlib import Path

import pandas as pd

from npistan._checks.plans import Folder, Plan, plan_path, progress
from npistan._errors import NpistanError
from npistan._runner.folder import Task, read_record
from npistan._runner.memory import job_gigabytes
from npistan._runner.slurm import DEFAULT_TIME, array_script, write_script

SUITES = ("analysis", "validation", "sensitivity", "design")


def status(out: Folder) -> pd.DataFrame:
    """The ``state``, ``seconds``, ``message`` and ``key`` of each ``suite`` and ``condition``.

    A state is one of: done, not converged, failed, timed out, crashed, running and waiting.
    If any fit is approximate, a column of that name says which.
    """
    folder = Path(out).absolute()
    tables = {
        suite: progress(plan, folder).set_index("condition")
        for suite, plan in plans_in(folder).items()
    }
    table = pd.concat(tables, names=["suite"])
    if "approximate" in table:
        table["approximate"] = table["approximate"].eq(True)
    return table.filter(["state", "seconds", "message", "key", "approximate"])


def sbatch(
    out: Folder,
    *,
    shards: int = 20,
    time: str = DEFAULT_TIME,
    memory: str | None = None,
    options: tuple[str, ...] | list[str] = (),
    timeout: float | None = None,
) -> Path:
    """Write ``run.sbatch``, a Slurm job array for the plans in a folder, and return its path.

    A ``run.sbatch`` that you have edited or written is kept, and the call fails.

    Parameters
    ----------
    shards
        The jobs of the array, each with one core; at most one for each fit, and as many as
        Slurm takes.
    time, memory
        The limits of each job, in Slurm's forms. Unless it or an option such as ``mem-per-cpu``
        is given, the memory is 4G, or 8G with the ``cmdstan`` engine.
    options
        Further options of ``sbatch``, such as ``"partition=short"``. With ``"array=%5"``,
        five jobs run at once.
    timeout
        Seconds after which a single fit is stopped.
    """
    folder = Path(out).absolute()
    tasks = [Task.within(folder, key) for key in status(folder)["key"].unique()]
    needs = {"fits": len(tasks), "gigabytes": job_gigabytes(tasks)}
    script = array_script(folder, shards, time, memory, options, timeout, **needs)
    write_script(folder / "run.sbatch", script)
    (folder / "logs").mkdir(exist_ok=True)
    return folder / "run.sbatch"


def plans_in(folder: Path) -> dict[str, Plan]:
    plans = {suite: plan for suite in SUITES if (plan := read_record(plan_path(folder, suite)))}
    if not plans:
        raise NpistanError(
            f"{folder} holds no plan. Name the --out folder of analyse, validate, sensitivity or "
            "check-design."
        )
    return plans

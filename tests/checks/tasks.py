"""Cheap work for the runner. A task does what the file ``order`` in its folder says."""

import os
import signal
import sys
import time
from pathlib import Path

from npistan._errors import NpistanError
from npistan._output import write_text
from npistan._runner.folder import Task
from npistan._runner.run import run as run_on
from npistan._runner.settings import Runner
from npistan._runner.worker import Workers, worker_cores

WORK = "tests.checks.tasks:work"


def run(tasks, runner, work=WORK):
    with Workers(work) as workers:
        run_on(tasks, workers, runner)


def make(folder, **orders):
    tasks = {Task.within(folder, name): name for name in orders}
    for task, name in tasks.items():
        write_text(task.path / "order", orders[name])
    return tasks


def starts(task):
    """For each time that the task was begun: the process and its parent."""
    path = task.path / "starts"
    lines = path.read_text().splitlines() if path.exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def wait_for(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError("it never happened")


def compile_program(name):
    from npistan._engine.stan.cmdstan import Program, executable

    executable(Program(f"// {name}"))


def work(path):
    with (path / "starts").open("a") as file:
        print(os.getpid(), os.getppid(), file=file)
    print("noise on standard output, from Zlín", flush=True)
    (path / "cores").write_text(str(worker_cores()))
    order = (path / "order").read_text()
    if order.startswith("compile"):
        compile_program(path.name)
    if order == "read":
        assert os.path.samestat(os.fstat(0), Path(os.devnull).stat())
    if "wait" in order:
        wait_for((path.parents[1] / "go").exists)
    if order == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if order.endswith("refuse"):
        raise NpistanError("These data will not do.")
    if order == "bug":
        raise KeyError("oops")
    write_text(path / "result", path.name * (100_000 if order == "large" else 1))
    return {"files": ["result"]}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    found = {Task(path): path.name for path in sorted(folder.glob("conditions/*"))}
    run(found, Runner(workers=int(sys.argv[2])))

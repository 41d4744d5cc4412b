"""Nothing is lost or done twice, whatever happens to a run."""

import os
import resource
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import dask
import psutil
import pytest

from npistan import NpistanError, Runner
from npistan._runner import worker
from npistan._runner.run import run as run_on
from npistan._runner.security import check_address
from npistan._runner.worker import Workers
from tests.checks.tasks import WORK, make, run, starts, wait_for
from tests.cmdstan import mock

ONE = Runner(workers=1)


def states(tasks):
    return [task.progress()["state"] for task in tasks]


def tries(tasks):
    return [len(starts(task)) for task in tasks]


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def another_run(folder, workers=1, **options):
    command = [sys.executable, "-m", "tests.checks.tasks", str(folder), str(workers)]
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, cwd=root, stderr=subprocess.PIPE, text=True, **options) as own:
        try:
            yield own
        finally:
            own.kill()


def test_broken_tasks_are_recorded_and_only_they_run_again(tmp_path):
    tasks = make(tmp_path, a="refuse", b="crash", c="", d="bug", e="")
    run(tasks, ONE)
    a, b, c, d, e = tasks
    assert states(tasks) == ["failed", "crashed", "done", "failed", "done"]
    assert a.progress()["message"] == "These data will not do."
    assert "Killed" in b.progress()["message"]
    assert "Traceback" in (d.path / "log.txt").read_text()
    assert starts(c) == starts(e), "a healthy process is used again"
    run(make(tmp_path, **dict.fromkeys("abcde", "")), ONE)
    assert states(tasks) == ["done"] * 5
    assert tries(tasks) == [2, 2, 1, 2, 1]


def test_a_task_that_times_out_is_stopped_and_the_rest_go_on(tmp_path):
    tasks = make(tmp_path, a="wait", b="")
    run(tasks, Runner(workers=1, timeout=3))
    assert states(tasks) == ["timed out", "done"]
    assert has_ended(starts(next(iter(tasks)))[0][0])


def test_compiling_does_not_count_against_the_time_limit(tmp_path, monkeypatch):
    builds = mock(tmp_path / "cmdstan")
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "cmdstan"))
    monkeypatch.setenv("NPISTAN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PAUSE", "sleep 3")
    monkeypatch.syspath_prepend(tmp_path)
    imports = "import npistan._engine.stan.cmdstan\nfrom tests.checks.tasks import work\n"
    (tmp_path / "compiling.py").write_text(imports)
    tasks = make(tmp_path, a="compile", b="compile, then wait")
    run(tasks, Runner(workers=1, timeout=2), "compiling:work")
    assert states(tasks) == ["done", "timed out"] and len(builds()) == 2


def test_a_process_that_never_gets_ready_is_given_up(tmp_path, monkeypatch):
    (tmp_path / "stuck.py").write_text("import time\ntime.sleep(60)\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(worker, "SECONDS_TO_START", 0.5)
    (task,) = tasks = make(tmp_path, a="")
    run(tasks, ONE, "stuck:work")
    assert states(tasks) == ["crashed"] and "did not start" in task.progress()["message"]


def test_no_thread_waits_on_a_tasks_standard_input(tmp_path):
    """On Windows, that would hang the loading of libraries."""
    tasks = make(tmp_path, a="read")
    run(tasks, ONE)
    assert states(tasks) == ["done"]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_leaves_no_worker_and_loses_nothing(tmp_path, how):
    tasks = make(tmp_path, a="", b="wait", c="")
    waiting = list(tasks)[1]
    with another_run(tmp_path, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)) as process:
        wait_for(lambda: starts(waiting))
        assert states(tasks) == ["done", "running", "waiting"]
        process.send_signal(how)
        process.wait(60)
    wait_for(lambda: has_ended(starts(waiting)[0][0]))
    assert states(tasks) == ["done", "waiting", "waiting"]
    (waiting.path / ".result.123.tmp").write_text("half")
    (tmp_path / "go").touch()
    run(tasks, ONE)
    assert (states(tasks), tries(tasks)) == (["done"] * 3, [1, 2, 1])
    assert not list(tmp_path.rglob("*.tmp"))


def test_two_runs_on_one_folder_share_the_work(tmp_path):
    tasks = make(tmp_path, a="wait, then refuse", b="wait", **dict.fromkeys("cdefgh", ""))
    with another_run(tmp_path) as first, another_run(tmp_path) as second:
        wait_for(lambda: tries(tasks)[:2] == [1, 1])
        (tmp_path / "go").touch()
        assert first.wait(60) == second.wait(60) == 0
    assert (states(tasks), tries(tasks)) == (["failed"] + ["done"] * 7, [1] * 8)
    assert {starts(task)[0][1] for task in tasks} == {first.pid, second.pid}


def test_a_run_takes_over_from_one_that_dies(tmp_path):
    tasks = make(tmp_path, a="wait", b="")
    with another_run(tmp_path) as first:
        wait_for(lambda: tries(tasks) == [1, 0])
        with another_run(tmp_path) as second:
            wait_for(lambda: states(tasks) == ["running", "done"])
            first.kill()
            wait_for(lambda: tries(tasks) == [2, 1])
            (tmp_path / "go").touch()
            assert second.wait(60) == 0
    assert states(tasks) == ["done", "done"]


@pytest.mark.parametrize(("room", "expected"), [(5000, "failed"), (0, "waiting")])
def test_a_full_disk_leaves_no_half_result(tmp_path, room, expected):
    """A limit on the size of files makes writes fail as a full disk does."""
    tasks = make(tmp_path, a="", b="large")
    first, large = tasks
    run({first: "a"}, ONE)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    with another_run(tmp_path, preexec_fn=limit) as process:
        assert "Check the free space" in process.communicate(timeout=60)[1]
    assert states(tasks) == ["done", expected]
    assert not (large.path / "result").exists() and not list(tmp_path.rglob("*.tmp"))
    run(tasks, ONE)
    assert states(tasks) == ["done", "done"] and len(starts(first)) == 1


def test_a_result_that_was_removed_or_cut_short_is_made_again(tmp_path):
    tasks = make(tmp_path, a="", b="", c="", d="")
    run(tasks, ONE)
    a, b, c, _ = tasks
    (a.path / "result").unlink()
    (b.path / "result").write_text("")
    (c.path / "done.json").write_text("{")
    run(tasks, ONE)
    assert tries(tasks) == [2, 2, 2, 1]


def test_a_shard_is_the_same_whatever_has_finished(tmp_path):
    tasks = make(tmp_path, **dict.fromkeys("abcde", ""))
    run(tasks, Runner(workers=1, shard=(2, 2)))
    assert tries(tasks) == [0, 1, 0, 1, 0]
    run(tasks, Runner(workers=1, shard=(1, 2)))
    assert tries(tasks) == [1] * 5


def test_dask_survives_the_death_of_a_worker(tmp_path, dask_cluster):
    tasks = make(tmp_path, a="wait", b="crash", c="")
    waiting = next(iter(tasks))
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(run, tasks, Runner(scheduler=dask_cluster.scheduler_address))
        try:
            wait_for(lambda: starts(waiting))
            process, dask_worker = starts(waiting)[0]
            os.kill(dask_worker, signal.SIGKILL)
            wait_for(lambda: has_ended(process))
        finally:
            (tmp_path / "go").touch()
        done.result(120)
    assert (states(tasks), tries(tasks)) == (["done", "crashed", "done"], [2, 1, 1])


def test_a_scheduler_with_tls_takes_keys_from_the_runner_or_the_configuration(tmp_path):
    from distributed import LocalCluster, Security

    keys, pages = Security.temporary(), {"dashboard_address": "127.0.0.1:0"}
    own = {"host": "127.0.0.1", "n_workers": 1, "processes": False, "protocol": "tls://"}
    own |= {"worker_dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(security=keys, silence_logs=60, **own, **pages) as cluster:
        runner, tasks = Runner(scheduler=cluster.scheduler_address), make(tmp_path, a="", b="")
        first, second = ({task: name} for task, name in tasks.items())
        with pytest.raises(NpistanError, match="needs its keys"):
            run(first, runner)
        run(first, runner.replace(security=keys))
        client = {"cert": keys.tls_client_cert, "key": keys.tls_client_key}
        tls = {"ca-file": keys.tls_ca_file} | {f"client.{k}": v for k, v in client.items()}
        with dask.config.set({f"distributed.comm.tls.{k}": v for k, v in tls.items()}):
            run(second, runner)
    assert states(tasks) == ["done", "done"]


def test_only_a_scheduler_on_this_machine_may_lack_tls(caplog):
    """The addresses are only read as text."""
    for address in ("tcp://node.invalid:8786", "node.invalid:8786", "ws://localhost.invalid"):
        with pytest.raises(NpistanError, match=r"neither authenticated.*--insecure-scheduler"):
            check_address(address, None)
        check_address(address, False)
    check_address("tls://node.invalid:8786", None)
    assert not caplog.text
    for address in ("tcp://127.0.0.1:8786", "localhost:8786", "tcp://[::1]:8786"):
        check_address(address, None)
        assert f"{address} has no TLS" in caplog.text


def test_an_absent_scheduler_is_explained(tmp_path):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        runner = Runner(scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(NpistanError, match="Cannot reach a Dask scheduler"):
            run(make(tmp_path, a=""), runner)


@pytest.mark.parametrize("closed", [(1,), (2,), (0, 1, 2)])
def test_a_run_needs_no_standard_streams(tmp_path, closed):
    tasks = make(tmp_path, a="", b="refuse", c="")
    with another_run(tmp_path, preexec_fn=lambda: [os.close(number) for number in closed]) as own:
        assert own.wait(60) == 0
    assert states(tasks) == ["done", "failed", "done"]


def test_a_log_takes_any_letter_in_any_locale(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (task,) = tasks = make(tmp_path, a="")
    run(tasks, ONE)
    assert states(tasks) == ["done"] and "Zlín" in (task.path / "log.txt").read_text("utf-8")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shard": (0, 4)}, "no shard 0/4"),
        ({"cluster": "slurm", "scheduler": "x"}, "not both"),
        ({"cluster_options": {"queue": "q"}}, "need a cluster"),
        ({"cluster": "slurm", "security": False}, "needs a scheduler"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(NpistanError, match=message):
        Runner(**settings)


def test_a_single_task_gets_every_core(tmp_path):
    (task,) = tasks = make(tmp_path, main="")
    run(tasks, Runner(workers=3))
    assert (task.path / "cores").read_text() == "3"


def test_a_worker_serves_one_run_after_another_and_then_ends(tmp_path):
    (main,), later = make(tmp_path, main=""), make(tmp_path, a="", b="")
    with Workers(WORK) as workers:
        run_on({main: "main"}, workers, Runner(workers=2))
        run_on(later, workers, Runner(workers=2))
    processes = {starts(task)[0][0] for task in later}
    assert starts(main)[0][0] in processes
    assert [(task.path / "cores").read_text() for task in (main, *later)] == ["2", "1", "1"]
    for process in processes:
        with pytest.raises(ProcessLookupError):
            os.kill(process, 0)

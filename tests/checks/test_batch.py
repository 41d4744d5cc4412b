"""Dask workers as batch jobs, under mock schedulers."""

import logging
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from npistan import NpistanError, Runner
from npistan._runner import batch
from npistan._runner.cluster import _jobqueue, batch_cluster
from npistan._runner.folder import write_record
from tests.checks import mock_scheduler
from tests.checks.suites import PLAN, run_suite
from tests.checks.tasks import make, run, starts, wait_for

KINDS = ["slurm", "pbs", "sge"]
LOOPBACK = {
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": ["--host", "127.0.0.1"],
}


class Site:
    def __init__(self, folder):
        self.home, self.out = folder / "scheduler", folder / "it's 100% a $run"
        self.tasks = make(self.out, a="", b="")

    def run(self, fates, kind="slurm", workers=1, without=None, **options):
        mock_scheduler.install(self.home, kind, fates)
        if without:
            (self.home / without).unlink()
        runner = Runner(cluster=kind, workers=workers, cluster_options=LOOPBACK | options)
        run(self.tasks, runner)
        assert all(task.finished() for task in self.tasks)

    def submitted(self):
        return len(list(self.home.glob("*.sh")))


@pytest.fixture
def site(tmp_path, monkeypatch, capfd, caplog):
    """Whatever happens, no job stays in the queue and no traceback is shown."""
    own = Site(tmp_path)
    _jobqueue()  # some tests run in a thread
    monkeypatch.setenv("PATH", f"{own.home}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, sys.path)))
    monkeypatch.setattr(batch, "SECONDS_BEFORE_ASKING", 0.1)
    monkeypatch.setattr(batch, "SECONDS_BEFORE_LISTED", 0.2)
    monkeypatch.setattr(batch, "SECONDS_BEFORE_NOTICE", 1)
    caplog.set_level(logging.INFO, "npistan")
    yield own
    left = mock_scheduler.listed(own.home)
    mock_scheduler.cancel(own.home, left)
    assert not left and "Traceback" not in capfd.readouterr().err
    assert not [r for r in caplog.get_records("call") if r.exc_info and r.levelno > logging.INFO]


@pytest.mark.parametrize("kind", KINDS)
def test_a_refused_job_ends_the_run_with_the_schedulers_words(site, kind):
    with pytest.raises(NpistanError, match="refused the job: error: invalid partition"):
        site.run("refused", kind)
    assert site.submitted() == 1


def test_a_machine_without_the_scheduler_says_so(site, monkeypatch):
    monkeypatch.setenv("PATH", str(site.home))
    with pytest.raises(NpistanError, match="Cannot run sbatch"):
        site.run("runs", without="sbatch")


@pytest.mark.parametrize("kind", KINDS)
def test_jobs_that_die_at_once_end_the_run_with_their_log(site, kind):
    with pytest.raises(NpistanError, match=r"(?s)ended before it connected.*no-such-python"):
        site.run("runs", kind, workers=2, python="no-such-python")
    assert site.submitted() <= batch.LOSSES + 1


@pytest.mark.parametrize("kind", KINDS)
def test_a_job_that_runs_but_never_connects_ends_the_run(site, kind):
    with pytest.raises(NpistanError, match=r"(?s)within 0.5 s of starting.*connect_timeout"):
        site.run("silent", kind, connect_timeout=0.5)


def test_so_does_one_of_which_the_scheduler_tells_nothing(site, monkeypatch):
    monkeypatch.setenv("PATH", str(site.home))
    with pytest.raises(NpistanError, match="squeue does not tell"):
        site.run("silent", without="squeue", connect_timeout=0.5)


def test_a_queued_job_may_wait_and_the_user_is_told(site, caplog):
    with ThreadPoolExecutor(1) as thread:
        ended = thread.submit(site.run, "queued refused", connect_timeout=0.5)
        try:
            wait_for(lambda: "waits in the queue: PENDING Priority" in caplog.text or ended.done())
            assert not ended.done()
        finally:
            mock_scheduler.cancel(site.home, ["1"])
        assert "refused" in str(ended.exception(60))


def test_a_job_that_dies_before_it_connects_is_replaced(site, caplog):
    site.run("vanished runs")
    assert "Job 1 ended before it connected" in caplog.text
    assert "Registered to" in next((site.out / "logs").glob("npistan-*.txt")).read_text()


def test_a_limit_on_jobs_leaves_the_work_to_those_accepted(site, caplog):
    site.run("runs refused", "sge", workers=2)
    assert caplog.text.count("Going on with the jobs that were accepted") == 1


def test_a_job_that_reaches_its_time_limit_is_replaced(site):
    """With TLS, whose keys lie in the run folder while the command runs."""
    site.tasks = make(site.out, a="wait")
    (task,) = site.tasks
    with ThreadPoolExecutor(1) as thread:
        ended = thread.submit(site.run, "runs", "pbs")
        try:
            wait_for(lambda: starts(task) or ended.done())
            mock_scheduler.cancel(site.home, ["1"])
            wait_for(lambda: site.submitted() == 2 or ended.done())
        finally:
            (site.out / "go").touch()
        ended.result(120)
    assert len(starts(task)) == 2 and "tls://127.0.0.1" in (site.home / "2.sh").read_text()


def test_ctrl_c_cancels_the_jobs_and_is_no_success(site, tmp_path):
    run_suite(tmp_path / "run", PLAN)
    mock_scheduler.install(site.home, "slurm", "queued")
    command = [sys.executable, "-m", "npistan", "resume", tmp_path / "run", "--cluster", "slurm"]
    command += ["--workers", "1", "--cluster-option", 'scheduler_options={host = "127.0.0.1"}']
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)) as process:
        wait_for(lambda: (site.home / "asked").exists() or process.poll() is not None)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130


def script(folder, kind, **options):
    runner = Runner(cluster=kind, cluster_options=LOOPBACK | options)
    with batch_cluster(runner, str(folder)) as cluster:
        return cluster.job_script().splitlines()


@pytest.mark.parametrize(
    ("kind", "options", "line"),
    [
        ("slurm", {"queue": "q"}, "#SBATCH -p q"),
        ("pbs", {"queue": "q"}, "#PBS -q q"),
        ("sge", {"queue": "q"}, "#$ -q q"),
        ("sge", {}, "#$ -l mem_free=4G"),
        ("sge", {"memory": "8GiB", "resource_spec": "arch=lx"}, "#$ -l arch=lx,mem_free=8G"),
        ("sge", {"resource_spec": "h_vmem=9G"}, "#$ -l h_vmem=9G"),
        ("slurm", {"job_script_prologue": "module load python"}, "module load python"),
    ],
)
def test_jobs_take_their_options(tmp_path, kind, options, line):
    assert line in script(tmp_path, kind, **options)


def test_memory_by_core_replaces_memory_by_node(tmp_path):
    lines = script(tmp_path, "slurm", job_extra_directives=["--mem-per-cpu=2G"])
    assert [line for line in lines if "#SBATCH --mem" in line] == ["#SBATCH --mem-per-cpu=2G"]


def test_the_schedulers_pages_stay_on_loopback(tmp_path):
    with batch_cluster(Runner(cluster="slurm", cluster_options=LOOPBACK), str(tmp_path)) as cluster:
        options = cluster.scheduler_spec["options"]
        assert (options["dashboard"], options["dashboard_address"]) == (False, "127.0.0.1:0")
        assert cluster.scheduler.http_server.address == "127.0.0.1"
        assert "--no-dashboard --dashboard-address 127.0.0.1:0" in cluster.job_script()
        with pytest.raises(HTTPError, match="404"):
            urlopen(f"http://127.0.0.1:{cluster.scheduler.http_server.port}/json/identity.json")


def test_only_the_holder_of_the_runs_keys_can_connect_and_they_end_with_it(tmp_path):
    from distributed import Client, Security

    with batch_cluster(Runner(cluster="slurm", cluster_options=LOOPBACK), str(tmp_path)) as cluster:
        address, (folder,) = cluster.scheduler_address, tmp_path.iterdir()
        assert address.startswith("tls://127.0.0.1")
        modes = [stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.iterdir())]
        assert modes == [0o700, 0o600, 0o600]
        Client(address, security=cluster.security, set_as_default=False).close()
        other = Security.temporary()
        other.tls_ca_file = cluster.security.tls_ca_file  # it is the scheduler that must refuse
        with pytest.raises(OSError):
            Client(address, security=other, timeout=1, set_as_default=False)
    assert not list(tmp_path.iterdir())


def test_tls_is_off_only_on_request(tmp_path, caplog):
    assert "tcp://127.0.0.1" in "".join(script(tmp_path, "slurm", security=False))
    assert "Without TLS" in caplog.text


def test_jobs_that_may_compile_get_more_memory(site):
    for task in site.tasks:
        write_record(task.path / "job.json", {"study": '[sampler]\nengine = "cmdstan"'})
    with pytest.raises(NpistanError, match="refused"):
        site.run("refused")
    assert "--mem=8G" in (site.home / "1.sh").read_text()


def test_tls_without_its_package_says_what_to_install(tmp_path, monkeypatch):
    for name in ["cryptography", *(n for n in sys.modules if n.startswith("cryptography."))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(NpistanError, match=r"cryptography.*pip install"):
        script(tmp_path, "slurm")

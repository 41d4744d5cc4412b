"""Tasks on Dask workers. Results travel through the shared folder, never through Dask."""

import gc
import logging
import math
import os
import re
import shlex
import signal
import sys
import time
import uuid
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from npistan._errors import NpistanError
from npistan._runner.attend import attend
from npistan._runner.batch import Batch
from npistan._runner.folder import Task
from npistan._runner.locks import locked
from npistan._runner.memory import GIGABYTES, job_gigabytes
from npistan._runner.security import ENCRYPTED, KEYS, check_address, temporary_keys
from npistan._runner.settings import Runner
from npistan._runner.slurm import MEMORY_OPTIONS
from npistan._runner.worker import Worker

DEFAULT_JOBS = 10
CONNECT_TIMEOUT = 40
SECONDS_BETWEEN_LOOKS = 0.1
JOB: dict[str, Any] = {"cores": 1, "processes": 1, "walltime": "04:00:00"}
BATCH_OPTIONS = ("connect_timeout", "log_directory", "n_workers")
# Dask always serves some pages, by default on every interface.
NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
NO_PAGES: dict[str, Any] = {"distributed.scheduler.http.routes": []}
NO_WORKER_DASHBOARD = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
INSTALL = 'In the source folder, run: pip install ".[cluster]"'
log = logging.getLogger("npistan")


def on_dask(
    pending: Mapping[Task, dict[str, Any]], work: str, runner: Runner
) -> Generator[Task, None, None]:
    """Yield tasks as they end. Dask hands the task of a worker that dies to another."""
    if not find_spec("distributed") or (runner.cluster and not find_spec("dask_jobqueue")):
        raise NpistanError(f"Dask is missing. {INSTALL}")
    from distributed import KilledWorker, as_completed

    with ExitStack() as stack:
        where, batch = runner.scheduler, None
        if runner.cluster:
            logs = _log_folder(runner, next(iter(pending)).path.parents[1])
            where = stack.enter_context(batch_cluster(runner, str(logs), job_gigabytes(pending)))
            most = runner.workers or int(_number(runner, "n_workers", 0)) or DEFAULT_JOBS
            timeout = _number(runner, "connect_timeout", CONNECT_TIMEOUT) or math.inf
            batch = stack.enter_context(Batch(where, runner.cluster, logs, most, timeout))
        client = stack.enter_context(_connect(where, runner))
        if not batch and not client.nthreads():
            log.warning("The Dask scheduler at %s has no workers yet. Waiting for one.", where)
        futures = {
            client.submit(
                _remotely, task, work, runner.timeout, before, key=f"npistan-{uuid.uuid4().hex}"
            ): task
            for task, before in pending.items()
        }
        ended = as_completed(futures, loop=client.loop)
        while futures:
            if batch and not ended.has_ready():
                batch.tend(len(futures))
                time.sleep(SECONDS_BETWEEN_LOOKS)
                continue
            task = futures.pop(future := next(ended))
            try:
                future.result()
            except KilledWorker:
                with locked(task.lock):
                    task.note("crashed", message="Each Dask worker that took it died.")
            except NpistanError:
                raise
            except Exception as error:
                raise NpistanError(
                    f"Dask could not run {task.path.name}: {error!r}. Check that the scheduler is "
                    "alive and that its workers have this npistan, then run again."
                ) from error
            yield task


def _connect(where: Any, runner: Runner) -> Any:
    from distributed import Client

    # A client that failed to connect closes when it is collected. If that happens in the thread of
    # the next one as it starts, both wait for the same lock.
    gc.collect()
    try:
        if runner.scheduler:
            check_address(runner.scheduler, runner.security)
        return Client(where, security=runner.security or None, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        keys = f" It needs its keys too. {KEYS}" * str(where).startswith(ENCRYPTED)
        raise NpistanError(
            f"Cannot reach a Dask scheduler at {where}: {error} Check the address.{keys}"
        ) from error


@contextmanager
def batch_cluster(runner: Runner, logs: str, gigabytes: int = GIGABYTES) -> Iterator[Any]:
    """A dask-jobqueue cluster that has submitted no job yet."""
    import dask.config

    kind = getattr(_jobqueue(), f"{str(runner.cluster).upper()}Cluster")
    with ExitStack() as stack:
        try:
            options = _cluster_options(runner, logs, gigabytes)
            if options["security"] is True:
                keys = Path(options["shared_temp_directory"])
                options["security"] = stack.enter_context(temporary_keys(keys))
            elif not options["security"]:
                log.warning("Without TLS, anyone on the network can run code as you through Dask.")
            has_dashboard = options["scheduler_options"].get("dashboard") is not False
            with dask.config.set({} if has_dashboard else NO_PAGES):
                cluster = stack.enter_context(kind(**options))
        except ImportError as error:
            raise NpistanError(f"Dask's TLS needs the package cryptography. {INSTALL}") from error
        except (TypeError, ValueError, RuntimeError, OSError, AttributeError) as error:
            raise NpistanError(
                f"Cannot set up the {runner.cluster} cluster: {error} Check the cluster options."
            ) from error
        yield cluster


def _jobqueue() -> Any:
    """Importing it makes Ctrl-C end the program as if all had gone well, which is undone here."""
    before = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    except ValueError as error:
        raise NpistanError(
            "dask-jobqueue can be imported only in the main thread. Import it there first."
        ) from error
    if before is not None and signal.getsignal(signal.SIGINT) is not before:
        signal.signal(signal.SIGINT, before)
    return dask_jobqueue


def _cluster_options(runner: Runner, logs: str, gigabytes: int) -> dict[str, Any]:
    """The user's options, over those in Dask's configuration, over defaults."""
    import dask.config
    from dask.utils import parse_bytes

    options: dict[str, Any] = JOB | {"memory": f"{gigabytes}GB"}
    options |= {k: v for k, v in runner.cluster_options.items() if k not in BATCH_OPTIONS}
    section = f"jobqueue.{options.get('config_name', runner.cluster)}"

    def given(*names: str) -> Any:
        """By the first of its present and former names."""
        found = [options.get(name) for name in names]
        found += [dask.config.get(f"{section}.{name}", None) for name in names]
        return next((value for value in found if value is not None and value != []), None)

    for names in (
        ("job_extra_directives", "job_extra"),
        ("job_script_prologue", "env_extra"),
        ("job_directives_skip", "header_skip"),
        ("worker_extra_args", "extra"),
    ):
        lines = given(*names) or []
        options[names[0]] = [lines] if isinstance(lines, str) else list(lines)
    options["python"] = given("python") or shlex.quote(sys.executable)
    options["worker_extra_args"][:0] = NO_WORKER_DASHBOARD  # the user's come later, and win
    keys = os.path.expandvars(given("shared_temp_directory") or "")
    options["shared_temp_directory"] = str(Path(keys or logs).expanduser().absolute())
    security = options.get("security")
    options["security"] = None if security is False else security or True
    scheduler = dict(given("scheduler_options") or {})
    asked = scheduler.get("dashboard_address") or scheduler.get("dashboard")
    loopback = {"dashboard_address": NO_DASHBOARD["dashboard_address"]}
    options["scheduler_options"] = (loopback if asked else NO_DASHBOARD) | scheduler

    directives = " ".join(options["job_extra_directives"])
    if runner.cluster == "slurm" and any(f"--{name}" in directives for name in MEMORY_OPTIONS[1:]):
        options["job_directives_skip"].append("--mem=")
    resources = given("resource_spec") or ""
    if runner.cluster == "sge" and not re.search("mem|_rss|_data", f"{resources} {directives}"):
        # Every Grid Engine knows mem_free; h_vmem would also count memory that is merely reserved.
        size = math.ceil(parse_bytes(options["memory"]) / 2**20)
        request = f"mem_free={math.ceil(size / 1024)}G" if size > 1024 else f"mem_free={size}M"
        options["resource_spec"] = ",".join(filter(None, [resources, request]))
    return options


def _number(runner: Runner, name: str, default: float) -> float:
    value = runner.cluster_options.get(name, default)
    if isinstance(value, bool) or not isinstance(value, int | float) or not value >= 0:
        raise NpistanError(f"The cluster option {name} must be a number from 0, not {value!r}.")
    return value


def _log_folder(runner: Runner, out: Path) -> Path:
    folder = Path(runner.cluster_options.get("log_directory") or out / "logs").absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise NpistanError(f"Cannot make {folder}: {error.strerror}. Check permissions.") from error
    return folder


def _remotely(task: Task, work: str, timeout: float | None, before: dict[str, Any]) -> None:
    if not task.path.is_dir():
        raise NpistanError(
            f"A Dask worker cannot see {task.path}. Put --out on a file system that all share."
        )
    with Worker(work) as worker:
        attend(task, worker, timeout, before, wait=True)

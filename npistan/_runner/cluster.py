"""Tasks on Dask workers. Results travel through the shared folder, never through Dask."""

import uuid
from collections.abc import Generator, Mapping
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any

from npistan._errors import NpistanError
from npistan._runner.attend import attend
from npistan._runner.folder import Task, locked
from npistan._runner.settings import Runner
from npistan._runner.worker import Worker

DEFAULT_JOBS = 10
JOB = {"cores": 1, "processes": 1, "memory": "4GB", "walltime": "04:00:00"}


def on_dask(
    pending: Mapping[Task, dict[str, Any]], work: str, runner: Runner
) -> Generator[Task, None, None]:
    """Yield tasks as they end. Dask hands the task of a worker that dies to another."""
    if not find_spec("distributed") or (runner.cluster and not find_spec("dask_jobqueue")):
        raise NpistanError('Dask is missing. In the source folder, run: pip install ".[cluster]"')
    from distributed import Client, KilledWorker, as_completed

    with ExitStack() as stack:
        where = runner.scheduler
        if runner.cluster:
            logs = next(iter(pending)).path.parents[1] / "logs"
            cluster = stack.enter_context(batch_cluster(runner, str(logs)))
            cluster.adapt(minimum_jobs=1, maximum_jobs=runner.workers or DEFAULT_JOBS)
            where = cluster
        try:
            client = stack.enter_context(Client(where, set_as_default=False))
        except (OSError, ValueError) as error:
            raise NpistanError(
                f"Cannot reach a Dask scheduler at {where}: {error} Check the address."
            ) from error
        futures = {
            client.submit(
                _remotely, task, work, runner.timeout, before, key=f"npistan-{uuid.uuid4().hex}"
            ): task
            for task, before in pending.items()
        }
        for future in as_completed(futures, loop=client.loop):
            task = futures[future]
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


def batch_cluster(runner: Runner, logs: str) -> Any:
    """A dask-jobqueue cluster that has submitted no job yet."""
    import dask_jobqueue

    kind = getattr(dask_jobqueue, f"{str(runner.cluster).upper()}Cluster")
    try:
        return kind(**(JOB | {"log_directory": logs} | runner.cluster_options))
    except (TypeError, ValueError, RuntimeError) as error:
        raise NpistanError(
            f"Cannot set up the {runner.cluster} cluster: {error} Check the cluster options."
        ) from error


def _remotely(task: Task, work: str, timeout: float | None, before: dict[str, Any]) -> None:
    if not task.path.is_dir():
        raise NpistanError(
            f"A Dask worker cannot see {task.path}. Put --out on a file system that all share."
        )
    with Worker(work) as worker:
        attend(task, worker, timeout, before, wait=True)

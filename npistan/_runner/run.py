"""Running whatever is not finished, and telling how it goes."""

import logging
import queue
import time
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from typing import Any

from npistan._runner.attend import attend
from npistan._runner.folder import Task
from npistan._runner.locks import locked, one_node_option
from npistan._runner.settings import Runner
from npistan._runner.worker import Worker, Workers
from npistan._system import available_cores

SECONDS_BETWEEN_LOOKS = 0.5
log = logging.getLogger("npistan")


def run(tasks: Mapping[Task, str], workers: Workers, runner: Runner) -> None:
    """Return when every task, or every one of this shard, has ended. ``tasks`` maps to names."""
    mine = runner.share(tasks)
    pending = {task: task.attempt() for task in mine if not task.finished()}
    log.info("%d of %d fits to run.", len(pending), len(mine))
    if not pending:
        return
    _check_locks(next(iter(pending)))
    if runner.scheduler or runner.cluster:
        from npistan._runner.cluster import on_dask

        ended = on_dask(pending, workers.work, runner)
    else:
        ended = _locally(pending, workers, runner)
    with closing(ended):
        for number, task in enumerate(ended, len(mine) - len(pending) + 1):
            state, seconds, message = task.progress().values()
            line = f"[{number}/{len(mine)}] {tasks[task]}: {state} ({seconds:.0f} s)"
            if state == "done":
                log.info("%s", line)
            else:
                log.warning("%s. %s", line, message)


def _check_locks(task: Task) -> None:
    """Before any job is queued: a file system without locks ends the run here."""
    with locked(task.lock, wait=False):
        if option := one_node_option(task.path):
            log.warning(
                "%s is mounted with %s, so its locks hold on one node only. The shards of one "
                "array, or one Dask cluster, are safe. Start no other run there until they end.",
                task.path.parents[1],
                option,
            )


def _locally(
    pending: Mapping[Task, dict[str, Any]], kept: Workers, runner: Runner
) -> Generator[Task, None, None]:
    """With fewer tasks than cores, each task gets several."""
    cores = runner.workers or available_cores()
    workers = kept.take(min(cores, len(pending)), cores)
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def try_once(task: Task) -> bool:
        worker = idle.get()
        try:
            return worker.stopped or attend(task, worker, runner.timeout, pending[task], False)
        finally:
            idle.put(worker)

    threads, left = ThreadPoolExecutor(len(workers)), list(pending)
    try:
        while left:
            futures = {threads.submit(try_once, task): task for task in left}
            yield from (futures[future] for future in as_completed(futures) if future.result())
            if left := [task for future, task in futures.items() if not future.result()]:
                time.sleep(SECONDS_BETWEEN_LOOKS)  # another run holds these, and may yet die
    except BaseException:  # such as Ctrl-C: their threads would wait for the tasks at hand
        for worker in workers:
            worker.stop()
        raise
    finally:
        threads.shutdown(cancel_futures=True)

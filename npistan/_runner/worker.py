"""A process that does one task after another, so that a crash or a time-out costs only one."""

import faulthandler
import gc
import importlib
import json
import logging
import os
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

from npistan._errors import NpistanError
from npistan._runner.folder import Task

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
SECONDS_TO_START = 600  # imports from a busy network file system can take minutes
TIMED, UNTIMED = "timed\n", "untimed\n"
CORES = "NPISTAN_WORKER_CORES"


def worker_cores() -> int:
    """How many cores the task at hand may use."""
    return int(os.environ.get(CORES, 1))


class Worker:
    """``work`` is ``module:function``: it takes a task's path and returns its ``files`` and record.

    Unlike ``multiprocessing``, this never imports the user's script again, and runs under Dask.
    """

    def __init__(self, work: str) -> None:
        self._work = work
        self.cores = 1  # for its next task
        self._process: subprocess.Popen[str] | None = None
        self._replies: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.stopped = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._discard()

    def stop(self) -> None:
        """End the task at hand, from any thread."""
        self.stopped = True
        if process := self._process:
            _kill(process)

    def do(self, task: Task, timeout: float | None) -> tuple[str, str] | None:
        """The state and message of a task that broke; None if it finished."""
        if self._process is None or self._process.poll() is not None:
            self._start()
        assert self._process and self._process.stdin
        try:
            is_ready = self._replies.get(timeout=SECONDS_TO_START)
        except queue.Empty:
            self._discard()
            return "crashed", (
                f"Its process did not start within {SECONDS_TO_START:g} s. Run `npistan doctor` "
                "on that machine."
            )
        if is_ready and not self.stopped:
            with suppress(OSError):
                request = json.dumps([str(task.path), self.cores])
                print(request, file=self._process.stdin, flush=True)
            try:
                if reply := self._reply(timeout):
                    message = json.loads(reply)
                    return ("failed", message) if message else None
            except queue.Empty:
                self._discard()
                return "timed out", f"Stopped after {timeout:g} s. Raise --timeout."
        code = self._discard()
        how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return "crashed", f"Its process ended ({how}). See its log.txt; it may need more memory."

    def _reply(self, left: float | None) -> str:
        """Raises ``queue.Empty`` when the seconds that are ``left`` have been spent on the task."""
        reply = TIMED
        while reply in (TIMED, UNTIMED):
            is_timed, began = reply == TIMED, time.monotonic()
            reply = self._replies.get(timeout=left if is_timed else None)
            if is_timed and left is not None:
                left = max(left - (time.monotonic() - began), 0)
        return reply

    def _start(self) -> None:
        self._discard()
        self._replies = queue.SimpleQueue()
        own = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self._work],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if sys.__stderr__ else subprocess.DEVNULL,  # or a pipe gets its number
            env=os.environ | ONE_THREAD | own | {"PYTHONIOENCODING": "utf-8:backslashreplace"},
            text=True,
            start_new_session=True,  # Ctrl-C is for the parent, which then stops its workers
        )
        arguments = self._process.stdout, self._replies
        threading.Thread(target=_forward, args=arguments, daemon=True).start()

    def _discard(self) -> int:
        process, self._process = self._process, None
        if process is None:
            return 0
        _kill(process)
        with suppress(OSError):
            if process.stdin:
                process.stdin.close()
        return process.wait()


class Workers:
    """Local workers that outlast one run, so that the next need not start and import again."""

    def __init__(self, work: str) -> None:
        self.work, self._kept = work, list[Worker]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.take(0, 0)

    def take(self, count: int, cores: int) -> list[Worker]:
        """So many, which share the cores. Any others end, and free their memory."""
        while len(self._kept) > count:
            self._kept.pop().__exit__()
        self._kept += [Worker(self.work) for _ in range(count - len(self._kept))]
        for worker in self._kept:
            worker.cores = cores // count
        return list(self._kept)


def _kill(process: subprocess.Popen[str]) -> None:
    """With its children, such as CmdStan's chains."""
    with suppress(OSError):
        if hasattr(os, "killpg") and process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()


def _forward(lines: IO[str], to: "queue.SimpleQueue[str]") -> None:
    with lines:
        for line in lines:
            to.put(line)
    to.put("")


class _Clock(logging.Handler):
    """Tells the parent of log records with a ``timed`` attribute, as those around compiling."""

    def __init__(self, replies: IO[str]) -> None:
        super().__init__()
        self._replies = replies

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "timed"):
            self._replies.write(TIMED if record.timed else UNTIMED)


def _listen(pipe: IO[str], requests: "queue.SimpleQueue[str]") -> None:
    """The pipe closes when the parent dies. Its locks are then free, so this work must stop."""
    _forward(pipe, requests)
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


def _serve(name: str) -> None:
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    # On Windows, loading a library such as SciPy's hangs while a thread waits on standard input
    # (numpy#24290). So the pipe is moved off it, and is read only after the first imports.
    pipe = os.fdopen(os.dup(0))
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    module, function = name.split(":")
    work = getattr(importlib.import_module(module), function)
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, requests), daemon=True).start()
    gc.freeze()  # or every full collection would look through the libraries again
    faulthandler.enable()
    logging.raiseExceptions = False
    logging.getLogger("npistan").addHandler(logging.StreamHandler())
    logging.getLogger("npistan").addHandler(_Clock(replies))
    logging.getLogger("npistan").setLevel(logging.INFO)
    print("ready", file=replies)
    while request := requests.get():
        path, cores = json.loads(request)
        os.environ[CORES] = str(cores)
        task, began, message = Task(Path(path)), time.monotonic(), ""
        try:
            with (task.path / "log.txt").open("wb") as log:
                os.dup2(log.fileno(), 1)
                os.dup2(log.fileno(), 2)
            record = work(task.path)
            task.finish(seconds=round(time.monotonic() - began, 2), **record)
        except NpistanError as error:
            message = str(error)
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            with suppress(OSError):
                traceback.print_exc()
        print(json.dumps(message), "ready", sep="\n", file=replies)


if __name__ == "__main__":
    _serve(sys.argv[1])

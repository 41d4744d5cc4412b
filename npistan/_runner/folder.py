"""A run folder. Each task has a folder of its own, whose files say how far it got."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

from npistan._errors import NpistanError
from npistan._output import write_text

FORMAT = 1
FINISHED = ("done", "not converged")
BROKEN = ("failed", "timed out", "crashed")
STATES = (*FINISHED, *BROKEN, "running", "waiting")


def write_record(path: Path, record: dict[str, Any]) -> None:
    write_text(path, json.dumps({"format": FORMAT} | record, indent=1) + "\n")


def read_record(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged, so that its work is done again."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    except OSError as error:
        raise NpistanError(f"Cannot read {path}: {error.strerror}. Check permissions.") from error
    if not isinstance(record, dict):
        return {}
    if record.pop("format", FORMAT) != FORMAT:
        raise NpistanError(f"{path} was written by a newer npistan. Upgrade npistan to read it.")
    return record


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[bool]:
    """Yield whether the lock was had. The system releases it if this process is killed."""
    lock = filelock.FileLock(path)
    try:
        lock.acquire(blocking=wait, poll_interval=0.2)
    except filelock.Timeout:
        pass
    except (OSError, NotImplementedError) as error:
        raise NpistanError(
            f"Cannot lock {path}: {error}. Check the free space and permissions, or choose a "
            "folder on a file system with locks."
        ) from error
    try:
        yield lock.is_locked
    finally:
        lock.release()


@dataclass(frozen=True)
class Task:
    """``done.json`` is written last and lists the results; ``attempt.json`` is the latest try."""

    path: Path

    @classmethod
    def within(cls, folder: Path, key: str) -> "Task":
        return cls(folder.absolute() / "conditions" / key)

    @property
    def lock(self) -> Path:
        return self.path / "lock"

    def finished(self) -> dict[str, Any]:
        """The record of a finished task whose results are all still there; otherwise empty."""
        record = read_record(self.path / "done.json")
        with suppress(OSError):
            sizes = record.get("files", {})
            if all((self.path / name).stat().st_size == size for name, size in sizes.items()):
                return record
        return {}

    def finish(self, files: list[str], **record: Any) -> None:
        sizes = {name: (self.path / name).stat().st_size for name in files}
        write_record(self.path / "done.json", {"state": "done", "files": sizes} | record)

    def attempt(self) -> dict[str, Any]:
        return read_record(self.path / "attempt.json")

    def note(self, state: str, **record: Any) -> None:
        write_record(self.path / "attempt.json", {"state": state} | record)

    def clear(self) -> None:
        """Remove what an earlier attempt left half written. Only for the holder of the lock."""
        for path in (self.path / "done.json", *self.path.glob(".*.tmp")):
            with suppress(OSError):
                if not path.name.startswith(".job."):  # another run may be planning this task
                    path.unlink()

    def progress(self) -> dict[str, Any]:
        """``state``, ``seconds`` and ``message``."""
        record = self.finished() or self.attempt()
        if record.get("state") == "running" and os.access(self.lock, os.W_OK):
            with locked(self.lock, wait=False) as free:
                if free:
                    record = self.finished() or self.attempt()
                    if record.get("state") == "running":
                        record = {"message": "An earlier attempt was interrupted."}
        blank = {"state": "waiting", "seconds": float("nan"), "message": ""}
        return {name: record.get(name, value) for name, value in blank.items()}

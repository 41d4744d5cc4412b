"""Which files of a folder npistan wrote, so that it replaces and deletes no others."""

import hashlib
import itertools
import json
import logging
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from npistan._errors import NpistanError, listing
from npistan._output import atomic, write_text

RECORD, EARLIER, FORMAT = ".npistan.json", "earlier", 1
log = logging.getLogger("npistan")


class Record:
    """The digests of what npistan wrote in a folder, by relative name. Change it in :func:`held`.

    A file is *intact* if it has such a digest. It is *unrecorded* if it has no entry, but
    ``recognises`` says that npistan wrote it, as a release without records did. Nobody knows
    whether that one was edited, so it is moved and never deleted. Any other is the user's, as are
    the ``inputs``.
    """

    def __init__(
        self,
        folder: Path,
        inputs: Iterable[str | os.PathLike[str]] = (),
        recognises: Callable[[Path], set[str]] = lambda _: set(),
    ) -> None:
        self.folder, self.digests = folder, _read(folder / RECORD)
        self._inputs = {os.path.realpath(path) for path in inputs}
        self._unrecorded = recognises(folder) - set(self.digests)
        self._stored, self._moved = dict(self.digests), list[str]()
        self._earlier: Path | None = None

    def is_npistans(self, name: str) -> bool:
        return not self._is_input(name) and (name in self._unrecorded or self._is_intact(name))

    def holds(self, name: str, content: str | bytes) -> bool:
        """Whether the file is there with just this content, whoever wrote it."""
        return _digest(self.folder / name) == hashlib.sha256(_bytes(content)).hexdigest()

    def is_free(self, name: str) -> bool:
        return not os.path.lexists(self.folder / name) or self.is_npistans(name)

    def under(self, subfolder: str) -> list[str]:
        """The names that npistan has used there."""
        return sorted(
            n for n in {*self.digests, *self._unrecorded} if n.startswith(f"{subfolder}/")
        )

    def unrecorded(self, subfolder: str) -> list[str]:
        return [name for name in self.under(subfolder) if name in self._unrecorded]

    def require(self, names: Iterable[str]) -> None:
        """Refuse, if a file of the user's stands where one of these is to be written."""
        for name in names:
            if not self.is_free(name):
                path, why = self.folder / name, "npistan did not write it"
                if self._is_input(name):
                    why = "it is an input of the study"
                elif name in self.digests:
                    why = "you have changed it, or used it as an input"
                raise NpistanError(
                    f"{path} would be replaced, but {why}. Move it, or choose another folder."
                )

    def write(self, files: Mapping[str, str | bytes], stale: Iterable[str] = ()) -> None:
        """Each file whole or not at all. ``stale`` ones go once the first is safe on the disk.

        A file of the user's that has come into the way since :meth:`require` is moved.
        """
        for name, given in files.items():
            self.require([name] * self._is_input(name))
            content = _bytes(given)
            digest = hashlib.sha256(content).hexdigest()
            with atomic(self.folder / name) as temporary:
                with temporary.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                self.remove(own for own in stale if own != name)
                stale = ()
                old = _digest(self.folder / name)
                if old != digest and not self._is_intact(name):
                    self.move(name)
                # Both digests count, in case the process ends before the file is renamed.
                self.digests[name] = [*[old or ""] * self._is_intact(name), digest]
                self._unrecorded.discard(name)
                self._save()

    def remove(self, names: Iterable[str]) -> None:
        """Delete those that are intact, and move the unrecorded ones."""
        for name in list(names):
            if self._is_intact(name):
                (self.folder / name).unlink()
                del self.digests[name]
            elif self.is_npistans(name):
                self.move(name)
            elif self.digests.get(name) and not self._is_input(name) and not self.is_free(name):
                log.warning("Kept %s, which you changed. It is out of date.", self.folder / name)

    def move(self, name: str) -> None:
        """To a new folder within ``earlier``, where no report looks."""
        if not os.path.lexists(self.folder / name):
            return
        if self._earlier is None:
            places = (self.folder / EARLIER / str(number) for number in itertools.count(1))
            self._earlier = next(place for place in places if not os.path.lexists(place))
        (self._earlier / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(self.folder / name, self._earlier / name)
        self.digests.pop(name, None)
        self._unrecorded.discard(name)
        self._moved.append(name)

    def _is_input(self, name: str) -> bool:
        return os.path.realpath(self.folder / name) in self._inputs

    def _is_intact(self, name: str) -> bool:
        known = self.digests.get(name)
        return bool(known and not self._is_input(name) and _digest(self.folder / name) in known)

    def _save(self) -> None:
        # An input stays the user's, also for a later command that knows nothing of it.
        for name in filter(self._is_input, [*self.digests, *self._unrecorded]):
            self.digests[name] = []
        self.digests = {
            name: known
            for name, known in self.digests.items()
            if known != self._stored.get(name) or os.path.lexists(self.folder / name)
        }
        if self.digests != self._stored:
            record = {"format": FORMAT, "sha256": self.digests}
            write_text(self.folder / RECORD, json.dumps(record, indent=1) + "\n")
            self._stored = dict(self.digests)


@contextmanager
def held(
    folder: Path,
    inputs: Iterable[str | os.PathLike[str]] = (),
    recognises: Callable[[Path], set[str]] = lambda _: set(),
) -> Iterator[Record]:
    """A folder's record, for one process at a time. A file system without locks stops no save."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
        record = Record(folder, inputs, recognises)
        try:
            yield record
            record._save()
        except OSError as error:
            raise NpistanError(
                f"Cannot change {error.filename or folder}: {error.strerror}. "
                "Check the permissions, or choose another folder."
            ) from error
        finally:
            if record._moved:
                log.warning("Moved to %s: %s.", record._earlier, listing(record._moved, 4))


def write_beside(folder: Path, files: Mapping[str, str], inputs: Iterable[str] = ()) -> None:
    """Write files whose names the user did not choose, or refuse them all."""
    with held(folder, inputs) as record:
        files = {name: text for name, text in files.items() if not record.holds(name, text)}
        record.require(files)
        record.write(files)


def _read(path: Path) -> dict[str, list[str]]:
    """A record that is missing or damaged vouches for nothing."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version, digests = record["format"], {n: list(own) for n, own in record["sha256"].items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}
    if version != FORMAT:
        raise NpistanError(f"{path} was written by a newer npistan. Upgrade npistan to write here.")
    return {n: own for n, own in digests.items() if ".." not in Path(n).parts and n[:1] != "/"}


def _bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _digest(path: Path) -> str | None:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None

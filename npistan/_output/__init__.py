"""Writing results: whole or not at all, and with users' text kept as text."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from npistan._errors import NpistanError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary name beside ``path``, and rename it to ``path`` if all goes well."""
    path = Path(path)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        raise NpistanError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check the free space and permissions, or choose another folder."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def csv_text(table: pd.DataFrame, float_format: str | None = "%.6g") -> str:
    """A table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if any(name is not None for name in table.index.names):
        table = table.reset_index()
    table = table.rename(columns=_as_text)
    for name in table.columns:
        if table[name].dtype.kind not in "biufM":
            table[name] = table[name].map(_as_text)
    return table.to_csv(index=False, float_format=float_format, lineterminator="\n")


def _as_text(value: object) -> object:
    if isinstance(value, str) and value.lstrip("'").startswith(FORMULA_STARTS):
        return "'" + value
    return value

"""The netCDF files that hold results."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import xarray as xr

from npistan._errors import NpistanError
from npistan._output import atomic

COMPRESS_FROM = 5000  # values
_decoded: ContextVar[dict[Any, Any]] = ContextVar("decoded")  # by the files' content


def write_netcdf(data: xr.Dataset | xr.DataTree, path: str | os.PathLike[str]) -> None:
    content = netcdf_bytes(data)
    with atomic(path) as temporary:
        temporary.write_bytes(content)


def netcdf_bytes(data: xr.Dataset | xr.DataTree) -> Any:
    """A file is built in memory first, because HDF5 does not survive a full disk."""
    if isinstance(data, xr.DataTree):
        encoding = {node.path: _encoding(node) for node in data.children.values()}
        return data.to_netcdf(engine="h5netcdf", encoding=encoding)
    return data.to_netcdf(engine="h5netcdf", encoding=_encoding(data))


@contextmanager
def decoding_once() -> Iterator[None]:
    """For work that reads the same results in several places, since decoding them is slow."""
    token = _decoded.set({})
    try:
        yield
    finally:
        _decoded.reset(token)


def read_netcdf(opener: Callable[..., Any], path: Path, newest: int, remedy: str) -> Any:
    """Load a file whole, if its ``npistan_format`` is at most ``newest``."""
    try:
        data = _loaded(opener, path)
    except MemoryError as error:
        raise NpistanError(f"{path} does not fit in memory, or is damaged. {remedy}") from error
    except Exception as error:  # damage surfaces as nearly any kind of error
        raise NpistanError(f"{path} is missing or damaged. {remedy}") from error
    if "npistan_format" not in data.attrs:
        raise NpistanError(f"{path} was not written by npistan. Open it with xarray instead.")
    if data.attrs["npistan_format"] > newest:
        raise NpistanError(f"{path} was written by a newer npistan. Upgrade npistan to read it.")
    return data


def _loaded(opener: Callable[..., Any], path: Path) -> Any:
    known = _decoded.get({})
    with path.open("rb") as file:
        if (key := (opener, hashlib.file_digest(file, "sha256").digest())) not in known:
            file.seek(0)
            with opener(file, engine="h5netcdf") as opened:
                known[key] = opened.load()
    return known[key].copy()


def _encoding(data: xr.Dataset | xr.DataTree) -> dict[Any, Any]:
    """Either way there is a checksum, so that damaged numbers are not read as others."""
    return {
        name: {"zlib": True, "complevel": 1} if own.size > COMPRESS_FROM else {"fletcher32": True}
        for name, own in data.data_vars.items()
        if own.size > 1 and own.dtype.kind in "fi"
    }

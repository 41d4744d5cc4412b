"""The netCDF files that hold results."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from npistan._errors import NpistanError
from npistan._output import atomic

COMPRESS_FROM = 5000  # values


def write_netcdf(data: xr.Dataset | xr.DataTree, path: str | os.PathLike[str]) -> None:
    """Built in memory first, because HDF5 does not survive a full disk."""
    if isinstance(data, xr.DataTree):
        encoding = {node.path: _compressed(node) for node in data.children.values()}
        content = data.to_netcdf(engine="h5netcdf", encoding=encoding)
    else:
        content = data.to_netcdf(engine="h5netcdf", encoding=_compressed(data))
    with atomic(path) as temporary:
        temporary.write_bytes(content)


def read_netcdf(opener: Callable[..., Any], path: Path, newest: int, remedy: str) -> Any:
    """Load a file whole, if its ``npistan_format`` is at most ``newest``."""
    try:
        with path.open("rb") as file, opener(file, engine="h5netcdf") as opened:
            data = opened.load()
    except (OSError, ValueError, KeyError) as error:
        raise NpistanError(f"{path} is missing or damaged. {remedy}") from error
    if "npistan_format" not in data.attrs:
        raise NpistanError(f"{path} was not written by npistan. Open it with xarray instead.")
    if data.attrs["npistan_format"] > newest:
        raise NpistanError(f"{path} was written by a newer npistan. Upgrade npistan to read it.")
    return data


def _compressed(data: xr.Dataset | xr.DataTree) -> dict[Any, Any]:
    large = [
        n for n, v in data.data_vars.items() if v.size > COMPRESS_FROM and v.dtype.kind in "fi"
    ]
    return {name: {"zlib": True, "complevel": 1} for name in large}

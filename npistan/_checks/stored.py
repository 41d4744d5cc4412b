"""Datasets and panels as netCDF files in a run folder."""

import json
from pathlib import Path

import xarray as xr

from npistan._errors import NpistanError
from npistan._output import atomic
from npistan._panel.panel import Panel

FORMAT = 1


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Built in memory first, because HDF5 does not survive a full disk."""
    large = [n for n, v in dataset.data_vars.items() if v.size > 2000 and v.dtype.kind in "fi"]
    dataset = dataset.drop_encoding().assign_attrs(npistan_format=FORMAT)
    content = dataset.to_netcdf(engine="h5netcdf", encoding={n: {"zlib": True} for n in large})
    with atomic(path) as temporary:
        temporary.write_bytes(content)


def read_dataset(path: Path) -> xr.Dataset:
    try:
        with path.open("rb") as file, xr.open_dataset(file, engine="h5netcdf") as opened:
            dataset = opened.load()
    except (OSError, ValueError, KeyError) as error:
        raise NpistanError(
            f"{path} is missing or damaged. Remove it, and run the command that made it again."
        ) from error
    if "npistan_format" not in dataset.attrs:
        raise NpistanError(f"{path} was not written by npistan. Open it with xarray instead.")
    if dataset.attrs["npistan_format"] > FORMAT:
        raise NpistanError(f"{path} was written by a newer npistan. Upgrade npistan to read it.")
    return dataset


def write_panel(panel: Panel, path: Path) -> None:
    fields = json.dumps([panel.covariates, panel.notes, panel.revised])
    write_dataset(panel.dataset.assign_attrs(panel=fields), path)


def read_panel(path: Path) -> Panel:
    dataset = read_dataset(path)
    covariates, notes, revised = json.loads(dataset.attrs["panel"])
    text = {n: v.astype(object) for n, v in dataset.variables.items() if v.dtype.kind in "UT"}
    return Panel(dataset.assign(text).drop_attrs(), tuple(covariates), tuple(notes), revised)

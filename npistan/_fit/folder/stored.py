"""Datasets and panels as netCDF files in a run folder."""

import json
from pathlib import Path

import xarray as xr

from npistan._netcdf import netcdf_bytes, read_netcdf, write_netcdf
from npistan._panel.panel import Panel

FORMAT = 1


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    write_netcdf(_versioned(dataset), path)


def dataset_bytes(dataset: xr.Dataset) -> bytes:
    return netcdf_bytes(_versioned(dataset))


def _versioned(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.drop_encoding().assign_attrs(npistan_format=FORMAT)


def read_dataset(path: Path) -> xr.Dataset:
    remedy = "Remove it, and run the command that made it again."
    return read_netcdf(xr.open_dataset, path, FORMAT, remedy)


def write_panel(panel: Panel, path: Path) -> None:
    fields = json.dumps([panel.covariates, panel.notes, panel.revised])
    write_dataset(panel.dataset.assign_attrs(panel=fields), path)


def read_panel(path: Path) -> Panel:
    dataset = read_dataset(path)
    covariates, notes, revised = json.loads(dataset.attrs["panel"])
    text = {n: v.astype(object) for n, v in dataset.variables.items() if v.dtype.kind in "UT"}
    return Panel(dataset.assign(text).drop_attrs(), tuple(covariates), tuple(notes), revised)

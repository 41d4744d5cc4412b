"""Reading results that several parts of one piece of work need."""

import shutil

import xarray as xr

from npistan._fit.folder.stored import read_dataset, write_dataset
from npistan._netcdf import decoding_once


def test_equal_files_are_decoded_once_and_a_changed_one_again(tmp_path, monkeypatch):
    opened, usual = [], xr.open_dataset
    monkeypatch.setattr(xr, "open_dataset", lambda *a, **k: opened.append(a) or usual(*a, **k))
    write_dataset(xr.Dataset({"x": 1}), path := tmp_path / "a.nc")
    with decoding_once():
        read_dataset(path).attrs["note"] = "one reader's own"
        assert "note" not in read_dataset(shutil.copy(path, tmp_path / "b.nc")).attrs
        assert len(opened) == 1
        write_dataset(xr.Dataset({"x": 2}), path)
        assert read_dataset(path)["x"] == 2
    read_dataset(path)
    assert len(opened) == 3

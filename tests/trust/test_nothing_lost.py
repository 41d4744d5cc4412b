import os
import re
import resource
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import npistan
from npistan import NpistanError, _cli
from npistan._engine.sampling.chains import Chains
from npistan._fit import fitting, folder
from tests.support import QUICK, small_panel, small_study
from tests.trust.conftest import CASES

ARGUMENTS = ["fit", str(CASES / "unprintable-name-loses-fit.csv"), "--chains", "2", "--draws", "50"]
ARGUMENTS += ["--model", "default", "--disease", "covid-19"]


def run(out, **options):
    return subprocess.run(
        [sys.executable, "-m", "npistan", *ARGUMENTS, "--out", out],
        stderr=subprocess.PIPE,
        text=True,
        timeout=300,
        **{"stdout": subprocess.PIPE} | options,
    )


def test_an_unprintable_name_under_2_gb_loses_nothing(tmp_path):
    done = run(
        tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1500 * 2**20,) * 2),
    )
    assert done.returncode == 3 and "Traceback" not in done.stderr
    assert (done.stdout + done.stderr).count("NOT CONVERGED") == 1 and r"szko\u0142y" in done.stdout
    assert (
        "szkoły" in (tmp_path / "effects.csv").read_text() and not npistan.load(tmp_path).converged
    )


def test_a_closed_standard_output_loses_nothing(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = run(tmp_path, stdout=writer)
    os.close(writer)
    assert done.returncode == 3 and "Traceback" not in done.stderr and "lower95" in done.stderr
    assert (tmp_path / "fit.nc").exists() and (tmp_path / "effects.csv").exists()


def test_a_lack_of_room_is_found_before_sampling(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=100_000))
    monkeypatch.setattr(fitting, "Chains", None)
    with pytest.raises(NpistanError, match=r"Cannot write the fit, about 0\.\d MB.*No space"):
        npistan.fit(small_study(), out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_failed_save_keeps_the_draws_and_the_earlier_fit(sound_fit, tmp_path, monkeypatch):
    out, fsync = tmp_path / "out", os.fsync
    folder.save_folder(sound_fit, out, daily_table=False)
    before = {path: path.read_bytes() for path in out.iterdir()}

    def full_after_the_trial(handle):
        if any(out.glob(".fit.nc.*.tmp")):
            raise OSError(28, "No space left on device")
        fsync(handle)

    monkeypatch.setenv("NPISTAN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(os, "fsync", full_after_the_trial)
    with pytest.raises(NpistanError, match="No space left") as caught:
        npistan.fit(small_study(), out=out, **QUICK)
    kept = npistan.load(re.search(r"kept in (.*fit\.nc)", str(caught.value))[1])
    assert kept.panel.regions == small_panel().regions
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_a_folder_holds_one_fit_and_the_users_own_files(sound_fit, tmp_path, monkeypatch):
    folder.save_folder(sound_fit, tmp_path, daily_table=True)
    (tmp_path / "impact.csv").write_text("mine")
    asked = []
    monkeypatch.setattr(fitting, "require_room", lambda _, size, study: asked.append(size))
    npistan.fit(small_study(), out=tmp_path, **QUICK)
    names = {path.stem for path in tmp_path.rglob("[!.]*.*")}
    assert names == {"fit", "effects", "r0", "diagnostics", "model_checks", "impact"}
    assert "lockdown" in (tmp_path / "effects.csv").read_text()
    assert (tmp_path / "impact.csv").read_text() == "mine"
    assert 0.8 < asked[0] / (tmp_path / "fit.nc").stat().st_size < 2


@pytest.mark.parametrize("changes", [{}, {"out": "x", "daily_draws": 0}])
def test_a_daily_table_that_cannot_be_written_is_refused_first(changes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fitting, "Chains", None)
    with pytest.raises(NpistanError, match="daily"):
        npistan.fit(small_study(), daily_table=True, **changes)


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("std::bad_alloc")])
def test_running_out_of_memory_gets_a_plain_message(error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(Chains, "__init__", fail)
    with pytest.raises(NpistanError, match=r"The memory ran out.*fewer regions"):
        npistan.fit(small_study())


def test_any_command_that_runs_out_of_memory_says_so(monkeypatch, capsys):
    monkeypatch.setattr(_cli, "build", lambda: np.empty(2**55))
    monkeypatch.setattr(_cli.logging, "getLogger", lambda _: _cli.logging.Logger("unused"))
    with pytest.raises(SystemExit, match="2"):
        _cli.main()
    monkeypatch.undo()
    assert capsys.readouterr().err.startswith("Error: The memory ran out")


def test_a_damaged_fit_is_never_read_as_another(sound_fit, tmp_path):
    path = tmp_path / "fit.nc"
    sound_fit.save(path)
    whole = path.read_bytes()
    draws = whole.index(sound_fit.posterior["alpha"].values.tobytes()[:16])
    setting = whole.index(b"[sampler]")
    for damaged in (
        whole[: len(whole) // 2],
        whole[:draws] + bytes(8) + whole[draws + 8 :],
        whole[:setting] + b"]" + whole[setting + 1 :],
    ):
        path.write_bytes(damaged)
        with pytest.raises(NpistanError, match="damaged"):
            npistan.load(path)
    npistan.Fit(sound_fit.tree.drop_nodes("posterior")).save(path)
    with pytest.raises(NpistanError, match="damaged, or no fit: it lacks posterior"):
        npistan.load(path)
    path.write_bytes(whole)
    xr.testing.assert_identical(npistan.load(path).tree, sound_fit.tree)


def test_the_command_takes_a_disease(sound_fit, monkeypatch):
    studies = []
    monkeypatch.setattr(
        npistan, "fit", lambda study, **_: studies.append(study) or sound_fit, raising=False
    )
    CliRunner().invoke(_cli.build(), [*ARGUMENTS, "--disease", "influenza"])
    assert studies[0].disease == "influenza"

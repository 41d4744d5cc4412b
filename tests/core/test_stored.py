"""What commit 9f469f4 stored opens whole, and gives the numbers that it gave then."""

import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import npistan
from npistan._model.setup import for_fitting, set_up

STORED = Path(__file__).parent / "format_1/general"


def assert_replayed(paths, group):
    with xr.open_datatree(STORED / "replays.nc", engine="h5netcdf") as replays:
        for variable, wanted in replays[group].data_vars.items():
            np.testing.assert_allclose(paths[variable], wanted, rtol=1e-8)


@pytest.mark.parametrize("name", ["exact", "approximate"])
def test_a_general_fit_replays_and_forecasts(name):
    fit = npistan.load(STORED / f"{name}.nc")
    wanted = pd.read_csv(STORED / f"{name}.csv", index_col=0)[fit.effects().columns]
    pd.testing.assert_frame_equal(fit.effects(), wanted, rtol=1e-4)
    assert fit.approximate == (name == "approximate")
    assert_replayed(fit.trajectories(2, forecast_days=10, seed=3), name)
    without = npistan.scenario(fit, remove="npi_a", forecast_days=10, draws=2, seed=3)
    assert_replayed(without.trajectories, f"{name}_scenario")


def test_a_study_file_from_init_keeps_its_meaning():
    then = npistan.load(STORED / "init.nc")
    now = for_fitting(set_up(npistan.study(STORED / "init.toml")))
    used = then.complete_study
    assert (now.study.model, now.study.priors) == ("default", used.priors)
    assert now.study.generation_interval == used.generation_interval
    assert {name: now.study.delay(name) for name in now.panel.outcomes} == used.delays
    assert now.panel.fingerprint() == then.panel.fingerprint()


@pytest.fixture
def analysis(tmp_path):
    with tarfile.open(STORED / "analysis.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "analysis"


def test_an_analysis_folder_opens_and_resumes_to_the_same_verdicts(analysis):
    wanted = pd.read_csv(analysis / "analysis_verdicts.csv", index_col=0)
    columns = ["median", "lower95", "upper95", "lowest", "highest", "checks", "verdict"]
    assert set(npistan.status(analysis)["state"]) == {"done"}
    pd.testing.assert_frame_equal(
        npistan.Analysis.load(analysis).verdicts()[columns], wanted[columns], rtol=1e-4
    )
    assert not npistan.report(analysis).problems
    npistan.resume(analysis, npistan.Runner(workers=1))
    pd.testing.assert_frame_equal(
        npistan.Analysis.load(analysis).verdicts()[columns], wanted[columns], rtol=1e-4
    )

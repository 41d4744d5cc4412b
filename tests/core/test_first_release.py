"""The fits and run folders of the first release keep working."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import npistan

STORED = Path(__file__).parent / "format_1"


@pytest.mark.parametrize("name", ["fit", "random-walk", "noisy-r", "flaxman", "waning"])
def test_the_source_of_a_stored_fit_can_be_fitted_again(name, tmp_path):
    """As a planned fit in a run folder is."""
    stored = npistan.load(STORED / f"{name}.nc")
    (path := tmp_path / "stored.stan").write_text(stored.tree.attrs["stan_source"])
    fit = npistan.fit(stored.panel, model=path, disease="covid-19", chains=1, draws=6, warmup=10)
    assert fit.tree.attrs["framed"] and fit.posterior["alpha"].std() > 0
    assert np.isfinite(fit.trajectories(2, forecast_days=3)["predicted"]).any()


@pytest.mark.parametrize("name", ["random-walk", "noisy-r", "flaxman", "waning"])
def test_a_stored_fit_replays_to_the_numbers_of_its_release(name):
    paths = npistan.load(STORED / f"{name}.nc").trajectories(forecast_days=5, seed=3)
    with xr.open_datatree(STORED / "replays.nc", engine="h5netcdf") as replays:
        for variable, wanted in replays[name].data_vars.items():
            np.testing.assert_allclose(paths[variable], wanted, rtol=1e-8)


def test_a_stored_run_folder_opens_and_its_planned_fits_run(tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    states = npistan.status(folder)["state"]
    assert states.loc["validation"].tolist() == ["not converged"] and "waiting" in set(states)
    before = npistan.Validation.load(folder).scores()
    results = npistan.resume(folder, npistan.Runner(workers=1))
    assert all(result.complete for result in results)
    np.testing.assert_allclose(npistan.Validation.load(folder).scores(), before)

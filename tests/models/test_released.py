"""The model files, fits and run folders of the first release keep working."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import npistan
from npistan import priors
from tests.support import RELEASED, prepared, small_panel, small_study

STORED = Path(__file__).parents[1] / "core/format_1"
SHORT = {"chains": 1, "draws": 6, "warmup": 10}


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_a_released_file_is_fitted_unchanged(path):
    fit = npistan.fit(small_study(regions=["a", "b"]), model=path, **SHORT)
    assert fit.tree.attrs["framed"] and fit.posterior["alpha"].std() > 0
    assert np.isfinite(fit.trajectories(2, forecast_days=3)["predicted"]).all()


@pytest.mark.parametrize("path", [p for p in RELEASED if p.stem != "waning"], ids=lambda p: p.stem)
def test_a_shipped_model_has_the_density_of_its_released_file(path):
    """Both are taken to the same seeds and noise, since their sampling coordinates may differ."""
    new, old = (prepared(small_panel(), model=model) for model in (path.stem, path))
    rng, gaps = np.random.default_rng(0), []
    for _ in range(3):
        q = new.hints.start + ~new.hints.fixed * rng.normal(0, 0.02, new.density.size)
        values, slope = new.density.outputs(q), 0
        if path.stem == "random-walk":
            grid, steps = new.grid, np.zeros(new.grid.has_node.shape)
            steps[:, 1:][grid.has_node[:, 1:]] = values["noise"]
            values["latent"] = steps.cumsum(axis=1)[grid.has_node]
            first = np.r_[0, grid.has_node.sum(axis=1).cumsum()[:-1]]
            unit = old.density.outputs(old.density.unconstrain(values))["log_seed"]
            values["latent"][first], slope = values["log_seed"] - unit, values["log_slope"]
            floor = new.density.data["prior_delay_mean"][0]  # it samples the distance from this
            slope += np.log(1 - floor / values["delay_mean"]).sum()
        other = old.density.gradient(old.density.unconstrain(values))[0]
        gaps.append(new.density.gradient(q)[0] - slope - other)
    assert np.ptp(gaps) < 1e-6


def test_the_released_waning_model_keeps_within_its_priors_bounds():
    path = next(path for path in RELEASED if path.stem == "waning")
    own = {"half_life": priors.Normal(mean=60, sd=10, lower=10, upper=35)}
    fit = npistan.fit(small_study(), model=path, outcomes=["cases"], priors=own, **SHORT)
    assert 10 < fit.posterior["half_life"].min() < fit.posterior["half_life"].max() < 35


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

"""What commit 9f469f4 stored opens whole, and gives the numbers that it gave then."""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import npistan
from npistan._model import catalog, migration
from npistan._model.catalog import find_model
from npistan._model.setup import for_fitting, set_up
from npistan._study import delay_maths
from npistan._system import shipped
from tests.models.levelling import levelled_values
from tests.support import prepared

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


def test_no_change_to_the_shipped_model_moves_a_stored_fit(tmp_path, monkeypatch):
    study = npistan.study(STORED / "cases.csv", disease="influenza", approximate=True)
    npistan.fit(study, daily_draws=2).save(tmp_path / "new.nc")
    before, size = npistan.load(tmp_path / "new.nc").trajectories(), prepared(study).density.size

    folder = shutil.copytree(shipped("stan"), tmp_path / "stan")
    for name, old, new in [
        ("drift", "smooth_spacing = 28", "smooth_spacing = 10"),
        ("drift", "[21, 35]", "[7, 50]"),
        ("share-drift", "share_spacing = 2", "share_spacing = 3"),
        ("vaccination", "protection_lag = 14", "protection_lag = 3"),
    ]:
        path = folder / f"terms/{name}.stan"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
    for module in (catalog, migration):
        monkeypatch.setattr(module, "shipped", lambda _: folder)
    monkeypatch.setattr(delay_maths, "_enough", lambda probabilities: 12)
    catalog._model_of.cache_clear()

    assert prepared(study).density.size != size
    xr.testing.assert_identical(npistan.load(tmp_path / "new.nc").trajectories(), before)
    old = npistan.load(STORED / "exact.nc")
    assert_replayed(old.trajectories(2, forecast_days=10, seed=3), "exact")


def test_general_has_the_density_that_it_was_released_with(tmp_path):
    stored = npistan.load(STORED / "exact.nc")
    (path := tmp_path / "released.stan").write_text(stored.tree.attrs["stan_source"])
    old = prepared(stored.panel, model=path, options={"terms": {"testing": False}})
    # The terms, priors and doubts about delays that it has gained since are taken back.
    terms = {name: old.setup.terms.get(name, False) for name in find_model("general").header.terms}
    (path := tmp_path / "now.stan").write_text(
        (shipped("stan") / "general.stan").read_text().replace("//! delay_doubt", "// ")
    )
    priors = {"r0_sd": old.setup.study.priors["r0_sd"]}
    new = prepared(stored.panel, model=path, options={"terms": terms}, priors=priors)
    rng, gaps = np.random.default_rng(0), []
    for _ in range(3):
        q = new.hints.start + ~new.hints.fixed * rng.normal(0, 0.02, new.density.size)
        own = levelled_values(new, q)  # and the attack rates are sampled on another scale
        same = old.density.unconstrain(own)
        density = new.density.gradient(q)[0] - own["log_levelling_slope"]
        gaps.append(density - old.density.gradient(same)[0])
    assert np.ptp(gaps) < 1e-6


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

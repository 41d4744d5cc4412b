"""A fit that sets out from an earlier one."""

import numpy as np
import pytest
import xarray as xr

import npistan
from npistan._fit.warm_start import centre_of, warmed
from tests.support import prepared, small_study


@pytest.fixture(scope="module")
def earlier():
    return npistan.fit(small_study(), approximate=True, cores=1)


def start_of(earlier, **changes):
    model = prepared(small_study(), **changes)
    hints = warmed(model.setup, model.grid, model.density, model.hints, earlier.tree)
    return model.density.constrain(hints.start), model.density.constrain(model.hints.start)


def test_values_are_matched_by_their_labels(earlier):
    start, _ = start_of(earlier, npis=["lockdown"], preprocess={"regions": ["007", "North"]})
    mean = earlier.posterior.mean(["chain", "draw"])
    np.testing.assert_allclose(start["alpha"], mean["alpha"].sel(npi=["lockdown"]))
    np.testing.assert_allclose(start["r0"], mean["r0"].sel(region=["007", "North"]), rtol=0.05)


def test_what_a_new_study_fixes_or_forbids_is_not_taken_over(earlier):
    narrow = {"family": "uniform", "lower": 8, "upper": 9}
    start, cold = start_of(
        earlier, priors={"r0": narrow}, options={"fixed_effects": {"masks": 0.7}}
    )
    assert start["alpha"][0] == 0.7 and (start["r0"] == cold["r0"]).all()


def test_the_posterior_is_that_of_a_fit_from_nothing(earlier, tmp_path):
    earlier.save(tmp_path / "fit.nc")
    study = npistan.study(small_study(), preprocess={"shift_npis": {"masks": 3}}, approximate=True)
    cold, warm = (npistan.fit(study, start=own, cores=1).effects() for own in (None, tmp_path))
    assert (abs(warm["median"] - cold["median"]) < cold["sd"] / 4).all()


@pytest.mark.parametrize("is_exact", [False, True])
def test_the_scales_and_delays_of_an_exact_fit_of_general_are_held(is_exact):
    model = prepared(small_study(), model="general")
    centre = centre_of(model.setup, model.grid, model.density, model.hints.start + 0.01)
    centre = centre.drop_vars("rough_drift_sd")
    spread = np.exp(0.1 * np.random.default_rng(0).normal(size=(2, 2000)))
    draws = centre[["weekly_sd"]] * xr.DataArray(spread, dims=["chain", "draw"])
    root = xr.Dataset(attrs={"converged": 1, "approximate": int(not is_exact)})
    tree = xr.DataTree.from_dict({"/": root, "centre": centre, "posterior": draws})
    hints = warmed(model.setup, model.grid, model.density, model.hints, tree)
    held, at = hints.held, model.density.coordinates["weekly_sd"]
    assert hints.width[at] == pytest.approx(0.1, rel=0.1) and hints.width.sum() == hints.width[at]
    names = {name for name, at in model.density.coordinates.items() if held[at].any()}
    assert ({"weekly_sd", "delay_mean", "dispersion"} <= names) == bool(names) == is_exact
    assert not names & {"alpha", "gi_mean", "rough_drift_sd"}


def test_a_fit_of_another_model_is_refused(earlier):
    with pytest.raises(npistan.NpistanError, match="of the model default"):
        npistan.fit(small_study(), model="renewal", start=earlier)

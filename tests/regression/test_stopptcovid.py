"""Real German incidence with invented NPIs, against an independent implementation."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import npistan
from tests.regression.published import TOLERANCES, answer_key, worst_errors


@pytest.fixture(scope="module")
def folder(real_data):
    return real_data / "stopptcovid"


def run(folder, **settings):
    data = {"interventions": folder / "synthetic_npi.csv"}
    return npistan.regress(
        folder / "panel.csv", preset="stopptcovid", data=data, cores=1, **settings
    )


@pytest.fixture(scope="module")
def ensemble(folder):
    return run(folder, methods=[name for name in TOLERANCES if not name.startswith("rf")])


def test_the_response_is_the_authors(ensemble):
    cells = ensemble.residuals()
    gaps = cells["interpolated"].groupby("region").sum()
    assert len(cells) == 8720
    assert gaps[gaps > 0].to_dict() == {"1": 1, "10": 5, "13": 35}
    assert cells["weight"].sum() == pytest.approx(3917894.463, abs=5e-4)
    assert cells["response"].mean() == pytest.approx(-0.1020892, abs=5e-8)
    for state, date, value in [
        ("1", "2020-06-04", -0.843506),
        ("10", "2020-07-04", 0.323949),
        ("13", "2020-06-01", 1.275883),
    ]:
        assert cells.loc[(state, date), "response"] == pytest.approx(value, abs=5e-7)


def test_every_regression_matches(ensemble, folder):
    errors = worst_errors(ensemble.effects(), answer_key(folder))
    assert len(errors) == 13
    assert errors["passed"].all(), errors


def test_block_lengths_and_arma_coefficients(ensemble):
    details = ensemble.details
    expected = {"bt": 21, "2wfe": 17, "pcr": 29, "elastic_net": 22, "dyn": 25, "vac": 24}
    assert {method: details[method]["block_length"] for method in expected} == expected
    assert details["arma"]["phi"] == pytest.approx([0.9037], abs=5e-5)
    assert details["arma"]["variance"] == pytest.approx(0.003108, abs=5e-7)


def test_diagnostics_and_state_effects_match(ensemble, folder):
    key, regressors = answer_key(folder), ensemble.regressors()
    assert list(regressors.index) == list(pd.read_csv(folder / "regressors.csv")["regressor"])
    for name in ("vif", "vif_uncentred"):
        np.testing.assert_allclose(regressors[name], key.loc[name, "estimate"], rtol=1e-5)
    states = ensemble.regions().rename(index="state_{}".format)
    expected = key.loc["baseline"].loc[states.index]
    np.testing.assert_allclose(states["intercept"], expected["estimate"], atol=1e-6)
    np.testing.assert_allclose(states["intercept_se"], expected["se"], rtol=1e-5)
    watson = key.loc["durbin_watson", "estimate"][states.index]
    np.testing.assert_allclose(states["durbin_watson"], watson, rtol=1e-5)


def test_vaccination_is_in_comparable_percent_under_dyn_and_vac(ensemble):
    dyn, vac = (ensemble.effects().loc[(method, "vaccination")] for method in ("dyn", "vac"))
    assert vac["median"] == pytest.approx(100 * vac["estimate"] * 0.5)
    assert dyn["lower95"] < vac["median"] < dyn["upper95"]


def test_forests_match(folder):
    ensemble, key = run(folder, methods=["rf1", "rf0"], refits=2), answer_key(folder)
    assert list(worst_errors(ensemble.effects(), key)["passed"]) == [True, True]
    importance = ensemble.regressors()["rf_importance"]
    np.testing.assert_allclose(importance, key.loc["rf_importance", "estimate"], atol=0.05)


@pytest.mark.full
def test_the_published_run_from_the_command_line(folder, tmp_path):
    command = [sys.executable, "-m", "npistan", "regress", folder / "panel.csv", "--out", tmp_path]
    options = ["--interventions", folder / "synthetic_npi.csv", "--preset", "stopptcovid"]
    subprocess.run([*command, *options], check=True)
    effects = pd.read_csv(tmp_path / "effects.csv", index_col=["method", "effect"])
    errors = worst_errors(effects, answer_key(folder))
    assert list(errors.index[errors["passed"]]) == list(TOLERANCES), errors

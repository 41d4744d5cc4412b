"""Fits of the named studies, against the published values."""

import numpy as np
import pandas as pd
import pytest

import npistan
from benchmarks import calibration, variants

# Brauner et al., Science 2021: medians from the authors' table of combinations
SCIENCE = {"gatherings_1000": 22.6, "gatherings_100": 34.2, "gatherings_10": 41.8}
SCIENCE |= {"some_businesses": 17.5, "most_businesses": 26.6, "schools_universities": 37.9}
SCIENCE |= {"all_but_stay_home": 73.8}


def assert_converged(fit):
    own = fit.diagnostics().query("is_effect")
    assert fit.converged and not fit.sample_stats["diverging"].any()
    assert own["r_hat"].max() < 1.01 and own["ess_bulk"].min() >= 400


def test_brauner(brauner_fit, real_data):
    assert_converged(brauner_fit)
    key, effects = (
        pd.read_csv(real_data / "first_wave/expected_effects.csv", index_col=0),
        brauner_fit.effects(),
    )
    assert list(effects.index) == list(key.index)
    np.testing.assert_allclose(effects["mean"], key["mean"], atol=2.5, rtol=0)
    np.testing.assert_allclose(
        effects[["lower95", "upper95"]], key[["lower95", "upper95"]], atol=4, rtol=0
    )
    key = pd.read_csv(real_data / "first_wave/expected_r0.csv", index_col=0)
    np.testing.assert_allclose(
        brauner_fit.r0().loc[key.index, "mean"], key["mean"], atol=0.15, rtol=0
    )


def test_flaxman(real_data, tmp_path, monkeypatch):
    npistan.fit("flaxman").save(tmp_path / "fit.nc")
    monkeypatch.setenv("NPISTAN_DATA", str(tmp_path))  # a stored fit needs no published file
    fit = npistan.load(tmp_path)
    assert_converged(fit)
    assert fit.effects().loc["lockdown", "mean"] == pytest.approx(81.5, abs=1.5)
    impact = fit.impact()["mean"]
    assert impact["deaths_averted", "total"] == pytest.approx(3.11e6, rel=0.03)
    key = pd.read_csv(real_data / "flaxman/posterior_summary.csv", index_col=[0, 1])["mean"]
    for region in fit.panel.regions:
        assert impact["attack_rate_pct", region] == pytest.approx(
            key["attack_rate_pct", region], rel=0.06
        )


def test_the_random_walk_recovers_simulated_effects():
    study = npistan.study("example", model="random-walk", delays={"cases": [0, 0.2, 0.3, 0.3, 0.2]})
    study = study.change(priors={"r0_mean": None, "noise_sd": None}, outcomes=["cases"])
    truth = {
        "alpha": [0.05, 0.15, 0.25],
        "r0": 1.35,
        "noise_sd": 0.02,
        "log_seed": 5,
        "dispersion": 40,
    }
    simulation = npistan.simulate(study, truth)
    fit = npistan.fit(simulation.study(), chains=2, min_ess=100, max_rhat=1.05)
    effects = fit.effects()
    assert fit.converged and effects["sd"].max() < 3
    assert ((effects["mean"] - simulation.effects().iloc[0]).abs() < 3 * effects["sd"]).all()


def test_the_random_walk_mixes_where_no_cases_fix_the_ratio_of_deaths():
    day, dates = np.arange(112), pd.date_range("2020-03-02", periods=112)
    deaths = np.random.default_rng(0).poisson(20 + 4000 * np.exp(-(((day - 45) / 14) ** 2)))
    table = pd.DataFrame({"date": dates, "deaths": deaths, "closures": 1 * (day > 25)})
    study = npistan.study(table, model="random-walk", disease="covid-19", options={"count_days": 7})
    fit = npistan.fit(study, draws=300, seed=1, max_rhat=1.05)
    assert fit.converged
    assert fit.diagnostics().filter(like="fatality_ratio", axis=0)["ess_bulk"].item() > 400
    totals = fit.trajectories(50)["expected"].sum("date")
    assert totals.median() == pytest.approx(deaths.sum(), rel=0.2)


@pytest.mark.full
def test_brauner_science(real_data):
    fit = npistan.fit("brauner-science")
    assert_converged(fit)
    assert not any("after divergences" in note for note in fit.notes)
    np.testing.assert_allclose(
        fit.effects().loc[list(SCIENCE), "median"], list(SCIENCE.values()), atol=3, rtol=0
    )


@pytest.mark.full
@pytest.mark.parametrize("model", variants.PUBLISHED)
def test_the_neurips_medians(real_data, model):
    fit = variants.with_fixed_delays(model)
    assert_converged(fit)
    np.testing.assert_allclose(variants.medians(fit), variants.PUBLISHED[model], atol=2.5, rtol=0)


@pytest.mark.full
def test_random_walk_converges_on_the_rough_counts_of_the_mask_study(real_data):
    assert_converged(npistan.fit(real_data / "other_studies/masks/study.toml"))


@pytest.mark.full
def test_the_search_settles_on_nine_french_winters(real_data):
    fit = npistan.fit(real_data / "other_studies/france_flu/study.toml", approximate=True)
    assert fit.converged, fit.verdict


@pytest.mark.full
def test_second_wave(real_data):
    fit = npistan.fit("second-wave")
    assert_converged(fit)
    key = pd.read_csv(real_data / "second_wave/expected_effects.csv", index_col=0)
    effects = fit.effects().loc[key.index]
    np.testing.assert_allclose(effects["median"], key["median"], atol=2, rtol=0)
    np.testing.assert_allclose(
        effects[["lower95", "upper95"]], key[["lower95", "upper95"]], atol=3, rtol=0
    )


@pytest.mark.full
@pytest.mark.parametrize("model", ["default", "renewal", "general"])
def test_simulation_based_calibration(model, tmp_path):
    assert calibration.uniformity(calibration.ranks(model, 100, tmp_path))["p"].min() > 0.01

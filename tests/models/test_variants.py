"""General models reduce to simple ones; forward runs and the published check points."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npistan
from npistan import priors
from tests.models.reference import Reference
from tests.support import PUBLISHED_FILES, first_wave, prepared, small_panel, small_study

SHARED = {
    "alpha": [0.2, 0.5],
    "r0": 2.0,
    "r0_sd": 0.3,
    "gi_mean": 5.0,
    "gi_sd": 2.0,
    "log_seed": 1.0,
}
SHARED |= {"delay_mean": [8.0, 16.0], "delay_dispersion": 6.0, "dispersion": 8.0}
NO_LEAD = {"lead_in": 0}
NOISE = np.random.default_rng(0).normal(0, 0.1, (6, 42))


def expected(model, panel=None, options=NO_LEAD, **parameters):
    values = {name: v for name, v in (SHARED | parameters).items() if v is not None}
    simulation = npistan.simulate(
        first_wave(panel or small_panel()), values, model=model, options=options
    )
    return simulation.trajectories["expected"].values


@pytest.mark.parametrize(
    ("general", "special", "simple", "own"),
    [
        ("default", {"noise": 0}, "no-noise", {}),
        ("noisy-r", {"noise": 0}, "no-noise", {}),
        ("renewal", {"noise": 0}, "renewal-no-noise", {}),
        ("different-effects", {"alpha_z": 0, "noise": NOISE}, "default", {"noise": NOISE}),
        ("autocorrelated-noise", {"rho": 0, "noise": NOISE}, "default", {"noise": NOISE}),
    ],
)
def test_a_general_model_reduces_to_its_neighbour(general, special, simple, own):
    np.testing.assert_allclose(expected(general, **special), expected(simple, **own), rtol=1e-9)
    assert not np.allclose(expected(general), expected(simple, **own), rtol=1e-3)


def test_with_one_binary_npi_additive_effects_are_multiplicative():
    study = npistan.study(small_study(), npis=["lockdown"])
    additive = expected("additive", study, alpha=[0.4], noise=NOISE)
    np.testing.assert_allclose(
        additive, expected("default", study, alpha=[-np.log(0.6)], noise=NOISE)
    )


def test_a_still_random_walk_is_the_renewal_model():
    """Once the seed days, which only the random walk reports, are beyond the longest delay."""
    study = npistan.study(small_study(), outcomes=["cases"])
    own = {"delay_mean": 8.0, "log_seed": 6.0}
    walk = expected("random-walk", study, noise=0, infection_z=0, **own)
    np.testing.assert_allclose(walk[..., 31:], expected("renewal-no-noise", study, **own)[..., 31:])


def test_flaxman_in_an_endless_population_is_the_renewal_model():
    table = (
        small_panel().to_frame().assign(population=1e15, ifr=1.0, deaths=1).drop(columns="tested")
    )
    study = npistan.study(first_wave(table), outcomes=["deaths"])
    own, options = {"delay_mean": 16.0}, {"seed_days": 6, "seed_lead": 60, "lead_in": 54}
    flaxman = expected("flaxman", study, options, log_seed=None, seed=np.e, ifr_noise=1, **own)
    np.testing.assert_allclose(
        flaxman, expected("renewal-no-noise", study, options, **own), rtol=1e-6
    )


@pytest.mark.parametrize("model", PUBLISHED_FILES)
def test_simulation_runs_the_reference_equations(model, capfd):
    changes = {"model": model, "options": {"quiet_days": (3, 2)}}
    changes["priors"] = {"log_seed": priors.Normal(mean=0, sd=1), "r0_mean": 1.6}
    fitted = prepared(small_panel(), **changes)
    setup, grid = fitted.setup, fitted.grid
    reference = Reference(setup.study, setup.panel, model, grid.lead)
    noise = np.random.default_rng(0).normal(0, 0.1, (grid.n_series, grid.n_days))
    noise *= [reference.noisy(t) for t in range(grid.n_days)]
    given = {} if model == "flaxman" else {"noise": noise}
    given |= {"infection_z": 0.3} if model == "random-walk" else {}
    simulation = npistan.simulate(small_study(), given, samples=2, **changes)
    p = {name: v.values for name, v in simulation.parameters.isel(sample=1).items()}
    p["infection_z"] = np.full(noise.shape, 0.3)
    for s, (region, outcomes) in enumerate(reference.series):
        for o in outcomes:
            wanted = reference.expected(p, o, region, reference.infections(p, s, noise[s]))
            np.testing.assert_allclose(
                simulation.trajectories["expected"][1, o, region], wanted, rtol=1e-7
            )
    assert "interpreter" not in "".join(capfd.readouterr())


def test_prior_draws_follow_the_priors():
    narrow = {"log_seed": priors.Normal(mean=0, sd=1)}
    drawn = npistan.simulate(small_study(), samples=400, priors=narrow, seed=3).parameters
    alpha = drawn["alpha"].values.ravel()
    assert stats.kstest(alpha, stats.laplace_asymmetric(0.5, scale=0.1).cdf).pvalue > 0.01
    assert np.mean(alpha > 0) == pytest.approx(0.8, abs=0.04)
    z = ((drawn["r0"] - 3.28) / drawn["r0_sd"]).values.ravel()
    assert stats.kstest(z, "norm").pvalue > 0.01


def test_a_prior_predictive_check_sees_priors_that_cannot_give_the_data():
    def shares(mean):
        changes = {"log_seed": priors.Normal(mean=mean, sd=2), "r0_mean": 1.4}
        simulation = npistan.simulate(small_study(), samples=60, priors=changes, options=NO_LEAD)
        return simulation.check().loc["cases", "share_below"]

    assert shares(3.5).between(0.05, 0.95).all()
    assert (shares(-20) == 1).all()


def test_simulated_counts_are_seeded_and_keep_the_observed_cells():
    panel = small_panel(weekly=True)
    first, again = (npistan.simulate(first_wave(panel), SHARED, seed=5).panel() for _ in range(2))
    np.testing.assert_array_equal(first.counts, again.counts)
    np.testing.assert_array_equal(np.isnan(first.counts), np.isnan(panel.counts))
    assert (
        first.fingerprint()
        != npistan.simulate(first_wave(panel), SHARED, seed=6).panel().fingerprint()
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"alfa": 0.1}, "Did you mean 'alpha'"),
        ({"alpha": [1, 2, 3]}, r"shape \(2,\)"),
        ({"alpha": {"mask": 0.1}}, "Did you mean 'masks'"),
        ({"r0": -1}, "r0 must be positive"),
        ({"log_seed": 80}, "too large to draw"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(npistan.NpistanError, match=message):
        npistan.simulate(small_study(), SHARED | parameters).panel()


def log_likelihood(panel, means, k):
    seen = ~np.isnan(panel)
    return stats.nbinom.logpmf(panel[seen], k, k / (k + means[seen])).sum()


def test_flaxman_check_point(real_data):
    study = npistan.study("flaxman")
    panel = study.panel()
    alpha = dict.fromkeys(panel.npis, 0.01) | {"lockdown": 1.5, "last_intervention": 0}
    values = {"alpha": alpha, "r0": 3.5, "regional_effect": [0, 1.2], "seed": 50, "ifr_noise": 1}
    found = npistan.simulate(study, values).trajectories.isel(sample=0, outcome=0)
    assert log_likelihood(panel.counts[0], found["expected"].values, 5) == pytest.approx(
        -4676.093, abs=0.01
    )
    assert found["infections"].sum() == pytest.approx(10_928_957, abs=1)
    assert found["expected"].sum() == pytest.approx(101_341.1, abs=0.2)


def test_second_wave_check_point(real_data):
    study = npistan.study("second-wave")
    values = {"alpha": 0.05, "r0": 1.6, "noise": 0.1 * 0.1, "log_seed": np.log(20)}
    values |= {"infection_z": 0.2, "fatality_ratio": 0.02}
    key = pd.read_csv(real_data / "second_wave/delays.csv")
    own = {"cases": list(key["infection_to_case"]), "deaths": list(key["infection_to_death"])}
    simulation = npistan.simulate(
        study, values, delays=own, generation_interval=list(key["generation"])
    )
    means, counts = simulation.trajectories["expected"].values[0], study.panel().counts
    assert log_likelihood(counts[0], means[0], 5) == pytest.approx(-297778.08, abs=0.02)
    assert log_likelihood(counts[1], means[1], 5) == pytest.approx(-184848.71, abs=0.02)
    np.testing.assert_allclose(means.sum(axis=(1, 2)), [3.26521513e9, 4.01234127e7], rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "mean", "floor"),
    [
        ("random-walk", priors.Normal(mean=10, sd=1), 6),
        ("random-walk", priors.Normal(mean=10, sd=3), 0),
        ("random-walk", priors.Normal(mean=10, sd=1, lower=2), 2),
        ("random-walk", priors.LogNormal(mean=10, sd=1), 0),
        ("default", priors.Normal(mean=10, sd=1), 0),
    ],
)
def test_a_fit_of_random_walk_keeps_its_delay_from_vanishing(model, mean, floor):
    density = prepared(small_panel(), model=model, delays={"cases": {"mean": mean}}).density
    least = density.constrain(np.full(density.size, -30.0))["delay_mean"][0]
    assert least == pytest.approx(floor, abs=1e-9)


def test_a_simulation_of_random_walk_takes_any_delay():
    simulation = npistan.simulate(small_study(), {"delay_mean": [1.0, 2.0]}, model="random-walk")
    assert np.isfinite(simulation.trajectories["expected"]).all()

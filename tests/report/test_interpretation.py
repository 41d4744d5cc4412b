import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import npistan
from npistan import NpistanError
from npistan._interpret.averages import geometric_factor, power_factor
from npistan._interpret.features import Feature, valid_combinations
from npistan._panel.panel import make_panel
from tests.report.conftest import QUICK, small_table
from tests.support import first_wave


def panel_of(covariates=(), **active):
    n_days = len(next(iter(active.values())))
    dates = pd.date_range("2020-03-01", periods=n_days)
    return make_panel(["A"], dates, {"cases": np.ones(n_days)}, active, covariates=covariates)


def test_combinations_match_the_published_ones(brauner_fit, real_data):
    published = pd.read_csv(real_data / "first_wave" / "expected_combinations.csv")
    on = published.iloc[:, :8] > 0
    names = [" + ".join(on.columns[row]) or "none" for row in on.to_numpy()]
    table = npistan.interpret(brauner_fit).combinations()
    assert sorted(table.index) == sorted(names) and len(names) == 96
    np.testing.assert_allclose(table.loc[names, "median"], published["median"], atol=3)


def test_cooccurrence_matches_the_published_table_exactly(real_data):
    published = pd.read_csv(real_data / "first_wave" / "expected_cooccurrence.csv")
    table = npistan.interpret("brauner").cooccurrence(before_first_lift=True)
    assert len(published) == 28
    assert [table.loc[a, b] for a, b, _ in published.to_numpy()] == published["days"].tolist()


def test_activation_matches_the_published_values(real_data):
    meaning = npistan.interpret("brauner")
    assert meaning.days_active().tolist() == [758, 2738, 2595, 2141, 2463, 1795, 2476, 2613, 1218]
    given = meaning.activation().loc["Stay Home Order"]
    others = ["Mask Wearing", "Most Businesses Suspended", "School Closure"]
    assert given[others].round(3).tolist() == [0.283, 0.946, 0.998]


def test_the_strongest_correlation_is_the_published_one(brauner_fit):
    pairs = npistan.interpret(brauner_fit).correlation().stack()
    assert pairs["schools_universities", "some_businesses"] == pytest.approx(-0.42, abs=0.1)
    assert pairs.min() == pytest.approx(-0.42, abs=0.1)


@pytest.mark.parametrize("shape", [1.0, 1.87, 5.75])
def test_closed_forms_match_numerical_optimisation(shape):
    rng, rate = np.random.default_rng(3), 1.1
    predicted = rng.uniform(0.8, 4, 200)
    realised = 0.7 * predicted * rng.lognormal(0, 0.5, 200)

    def best(scale):
        def squares(alpha):
            return np.sum((scale(realised) - scale(predicted * np.exp(-alpha))) ** 2)

        return np.exp(-minimize_scalar(squares, (0, 1), tol=1e-12).x)

    assert geometric_factor(predicted, realised) == pytest.approx(best(np.log), rel=1e-6)
    on_growth = best(lambda r: rate * (r ** (1 / shape) - 1))
    assert power_factor(predicted, realised, shape) == pytest.approx(on_growth, rel=1e-6)


def test_the_power_mean_recovers_effects_fitted_with_noise_on_growth(example_fit):
    table = npistan.interpret(example_fit).averages()
    np.testing.assert_allclose(table["power_mean"], table["fitted"], atol=2)


@pytest.mark.parametrize("model", ["no-noise", "renewal-no-noise"])
def test_without_noise_both_averages_are_the_fitted_effect(model):
    table = npistan.interpret(
        npistan.fit(first_wave(small_table(2)), model=model, cores=1, **QUICK)
    ).averages()
    for name in ("geometric_mean", "power_mean"):
        np.testing.assert_allclose(table[name], table["fitted"], atol=1e-6)


def test_a_combination_is_the_joint_effect_of_its_npis(example_fit):
    row = npistan.interpret(example_fit).combinations(r0=2).loc["masks + stay_home"]
    joint = example_fit.effects({"joint": ["masks", "stay_home"]}).iloc[0]
    assert row["median"] == pytest.approx(joint["median"])
    assert row["largest_r0_lower95"] == pytest.approx(100 / (100 - joint["lower95"]), rel=1e-4)
    assert row["remaining_r_lower95"] == pytest.approx(2 - joint["upper95"] / 50)
    assert row["days"] == (example_fit.panel.active == [1, 0, 1]).all(axis=-1).sum()


def test_additive_effects_add_up(additive_fit):
    meaning = npistan.interpret(additive_fit)
    everything = meaning.combinations().iloc[-1]
    assert everything["median"] == pytest.approx(
        100 * additive_fit.posterior["alpha"].sum("npi").median()
    )
    with pytest.raises(NpistanError, match="add up"):
        meaning.averages()


def test_without_named_sets_the_data_give_the_nesting():
    panel = panel_of(
        ["mobility"],
        loose=[0, 1, 1, 1, 0],
        strict=[0, 0, 1, 1, 0],
        twin=[0, 0, 1, 1, 0],
        free=[1, 0, 1, 0, 0],
        never=[0] * 5,
        mobility=[-1, 0, 2, 0, 0],
    )
    features = npistan.interpret(panel).features()
    assert features["needs"].to_dict() == {"loose": (), "strict & twin": ("loose",), "free": ()}


def test_named_sets_group_and_nest_only_where_the_data_agree():
    panel = panel_of(
        a=[0, 1, 1, 1],
        b=[0, 0, 1, 1],
        c=[0, 0, 0, 1],
        d=[1, 0, 0, 1],
        e=[1, 1, 0, 0],
        f=[1, 0, 1, 0],
    )
    sets = {"A": ["a"], "B": ["a", "b"], "C": ["c"], "D": ["a", "d"], "pair": ["e", "f"]}
    features = npistan.interpret(npistan.study(first_wave(panel), effects=sets)).features()
    assert features["needs"].to_dict() == {"A": (), "B": ("A",), "C": (), "d": (), "pair": ()}
    assert features.loc["pair", "npis"] == ("e", "f")


def test_too_many_combinations_are_refused_but_a_long_chain_is_not():
    names = [str(number) for number in range(54)]
    with pytest.raises(NpistanError, match=r"over 20,000 .* observed=True"):
        valid_combinations([Feature(name, (name,), ()) for name in names])
    chain = [Feature(name, (name,), tuple(names[:at])) for at, name in enumerate(names)]
    assert [sum(own) for own in valid_combinations(chain[::-1])] == list(range(55))


def test_partly_active_npis_count_by_their_level():
    meaning = npistan.interpret(panel_of(a=[0, 0.5, 1, 1, 0], b=[1, 1, 0, 1, 1]))
    spells = meaning.timeline().reset_index()
    days = spells["first_day"].dt.day, spells["last_day"].dt.day
    assert list(zip(spells["npi"], *days, spells["level"], strict=True)) == [
        ("a", 2, 2, 0.5),
        ("a", 3, 4, 1),
        ("b", 1, 2, 1),
        ("b", 4, 5, 1),
    ]
    assert meaning.activation().loc["a", "b"] == 1.5 / 2.5
    assert meaning.cooccurrence().loc["a", "b"] == 3.5


def test_effects_by_region(odd_fit, example_fit):
    table = npistan.interpret(odd_fit).by_region()
    own = odd_fit.posterior["alpha_region"].sel(region="$B$").isel(npi=[1, 2]).sum("npi")
    row = table.loc[("=$both$", "$B$")]
    assert row["mean"] == pytest.approx(100 * (1 - np.exp(-own)).mean())
    active = odd_fit.panel.active[1]
    both = active[:, 1:].all(axis=1)
    assert (row["days_active"], row["others_active"]) == (both.sum(), active[both, 0].mean())
    with pytest.raises(NpistanError, match="different-effects"):
        npistan.interpret(example_fit).by_region()


def test_bad_requests_say_what_to_do(example_fit):
    with pytest.raises(NpistanError, match="needs a fit"):
        npistan.interpret("example").combinations()
    with pytest.raises(NpistanError, match="r0 must be a positive number"):
        npistan.interpret(example_fit).combinations(r0=0)
    with pytest.raises(NpistanError, match="ever active"):
        npistan.interpret(panel_of(a=[0, 0])).features()

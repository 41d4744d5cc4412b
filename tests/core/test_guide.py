"""The edited models of docs/editing.md, and distributions that users state themselves."""

import difflib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npistan
from npistan import priors
from npistan._checks.predictive import predict_hidden
from tests.core.test_editing import edited
from tests.support import QUICK, first_wave, prepared, small_panel, small_study

DOCS = Path(__file__).parents[2] / "docs"
SHARED = {"alpha": [0.2, 0.5], "log_seed": 3.0, "dispersion": 100}
# By file: the model that it was copied from, settings, a truth, and what must be learned of it.
GUIDE = {
    "waning": ("default", {"noise_sd": 0.02}, {"half_life": 25}, "half_life"),
    "regional-renewal": ("different-effects", {"noise_sd": 0.1}, {}, "alpha_region"),
    "seasonal-walk": (
        "random-walk",
        {"noise_sd": 0.02, "infection_noise": 0.1},
        {"amplitude": 0.3, "peak_day": 15, "r0": 1.5, "log_seed": 5.0},
        "amplitude",
    ),
    "poisson": ("default", {"noise_sd": 0.03}, {"dispersion": 1}, "alpha"),
}


def design(n_regions=6, n_days=84):
    rng, day = np.random.default_rng(0), np.arange(n_days)
    index = [list("ABCDEF"[:n_regions]), pd.date_range("2021-02-01", periods=n_days)]
    table = pd.MultiIndex.from_product(index, names=["region", "date"]).to_frame(index=False)
    for npi in ("first", "second"):
        table[npi] = (day >= rng.integers(n_days // 8, n_days // 2, (n_regions, 1))).ravel() * 1
    return table.assign(cases=1)


def simulated(name, **size):
    _, own, truth, _ = GUIDE[name]
    own = own | ({} if name == "seasonal-walk" else {"r0_mean": 1.6, "r0_sd": 0.2})
    if name == "waning":  # a study's own value of the model's own prior
        own |= {"half_life": priors.LogNormal(mean=50, sd=50)}
    delay = {"cases": npistan.delays.Gamma(mean=6, sd=3)}
    changes = {"priors": own, "delays": delay, "options": {"lead_in": 7}}
    study = npistan.study(first_wave(design(**size)), model=DOCS / f"models/{name}.stan", **changes)
    return npistan.simulate(study, SHARED | truth, seed=1)


@pytest.mark.parametrize("name", GUIDE)
def test_the_guide_shows_each_whole_edit_of_at_most_12_lines(name):
    base = Path(npistan.models().loc[GUIDE[name][0], "file"]).read_text().splitlines()
    changes = difflib.ndiff(base, (DOCS / f"models/{name}.stan").read_text().splitlines())
    real = [line[0] + line[2:] for line in changes if line[0] in "+-"]
    text = (DOCS / "editing.md").read_text()
    shown = re.search(rf"\(models/{name}.stan\).*?```diff\n(.*?)```", text, re.DOTALL)[1]
    assert len(real) <= 12
    assert sorted(real) == sorted(line for line in shown.splitlines() if line[0] in "+-")


@pytest.mark.parametrize("name", GUIDE)
def test_each_edit_recovers_a_simulated_truth(name):
    simulation = simulated(name)
    fit = npistan.fit(simulation.study(), chains=2, min_ess=100, max_rhat=1.05)
    assert fit.converged and fit.tree.attrs["framed"] and fit.effects()["sd"].max() < 8
    for variable in ("alpha", GUIDE[name][3]):
        draws, truth = fit.posterior[variable], simulation.parameters[variable].isel(sample=0)
        mean, sd = draws.mean(("chain", "draw")), draws.std(("chain", "draw"))
        assert (abs(mean - truth) < 3.3 * sd).all()  # each fails by chance once in 1,000
        assert sd.mean() < 0.3 * abs(truth).mean()
    totals = npistan.scenario(fit, remove="second", draws=5).totals()["median"]
    assert totals["cases", "difference", "total"] > 0


@pytest.mark.parametrize("name", GUIDE)
def test_every_check_accepts_each_edit(name, tmp_path):
    study = simulated(name, n_regions=2, n_days=35).study()
    study, runner = study.change(sampler=QUICK | {"draws": 5}), npistan.Runner(plan_only=True)
    listed = npistan.sensitivity(study, None).conditions()
    assert {"model", "r0-prior", "noise"} <= set(listed["analysis"])
    npistan.sensitivity(study, tmp_path, analyses=["model"], first=1, runner=runner)
    npistan.validate(study, tmp_path, scheme="last-days", runner=runner)
    npistan.check_design(study, tmp_path, simulations=1, runner=runner)
    results = {type(own): own for own in npistan.resume(tmp_path, npistan.Runner(workers=1))}
    assert len(results) == 3 and all(result.complete for result in results.values())
    assert np.isfinite(results[npistan.Validation].scores()["log_likelihood"]).all()


def excess(paths):
    return float(((paths["predicted"] - paths["expected"]) ** 2 / paths["expected"]).mean())


def test_poisson_counts_carry_over_to_simulations_forecasts_and_scores():
    simulation = simulated("poisson", n_regions=2, n_days=35)
    assert excess(simulation.trajectories) == pytest.approx(1, abs=0.4)
    study = simulation.study().change(sampler=QUICK, preprocess={"holdout": {"last_days": 1}})
    fit = npistan.fit(study)
    assert excess(fit.trajectories(forecast_days=7)) == pytest.approx(1, abs=0.1)
    last = predict_hidden(fit, study).isel(date=-1, outcome=0)
    means = fit.trajectories()["expected"].isel(date=-1, outcome=0)
    wanted = np.log(stats.poisson.pmf(simulation.panel().counts[0, :, -1], means).mean(axis=0))
    np.testing.assert_allclose(last["log_likelihood"], wanted, atol=0.1)


STEADY = {"alpha": 0.0, "r0": 1.0, "log_seed": 5.0, "gi_mean": 5.0}
COUNTS = "counts ~ neg_binomial_2(expected, dispersion[count_dispersion]);"
ZERO_INFLATED = """#include stages/functions.stan
real often_zero_lpmf(int y, real mu, real p) {
  return y == 0 ? log_mix(p, 0, -mu) : log1m(p) + poisson_lpmf(y | mu);
}
int often_zero_rng(real mu, real p) {
  return (1 - bernoulli_rng(p)) * poisson_rng(mu);
}"""


@pytest.mark.parametrize(
    ("statement", "law"),
    [
        ("noise ~ student_t(2, 0, noise_sd);", stats.t(2, 0, 0.01)),
        ("target += double_exponential_lpdf(noise | 0, 3 * noise_sd);", stats.laplace(0, 0.03)),
        ("for (i in 1 : n_noise) noise[i] ~ normal(0, noise_sd) T[0, ];", stats.halfnorm(0, 0.01)),
    ],
)
def test_noise_is_drawn_as_the_model_states(tmp_path, statement, law):
    path = edited(tmp_path, replace=("noise ~ normal(0, noise_sd);", statement))
    paths = npistan.simulate(
        first_wave(design()), STEADY, model=path, priors={"noise_sd": 0.01}
    ).trajectories
    assert stats.kstest(np.diff(np.log(paths["infections"])).ravel(), law.cdf).pvalue > 0.01


def test_counts_of_the_users_own_family_are_drawn_by_its_rng(tmp_path):
    own = "for (i in 1 : n_counts) counts[i] ~ often_zero(expected[i], 0.4);"
    path, table = edited(tmp_path, replace=(COUNTS, own)), design(2, 40)
    text = path.read_text().replace("#include stages/functions.stan", ZERO_INFLATED)
    path.write_text(text)
    drawn = [
        npistan.simulate(first_wave(table), STEADY | {"noise": 0}, model=path, seed=s)
        for s in (1, 2)
    ]
    zeros = [simulation.panel().counts == 0 for simulation in drawn]
    assert np.mean(zeros) == pytest.approx(0.4, abs=0.1) and (zeros[0] != zeros[1]).any()
    path.write_text(text.replace("often_zero_rng", "other_rng"))
    with pytest.raises(npistan.NpistanError, match="Define often_zero_rng"):
        npistan.simulate(first_wave(table), STEADY, model=path)


def test_priors_written_in_the_file_are_drawn_in_order_and_within_bounds(tmp_path):
    declared = "real<lower=0> b; real<lower=3, upper=4> flat; real a;"
    path = edited(tmp_path, parameters=declared, model="b ~ normal(a, 0.1); a ~ normal(0.5, 0.1);")
    drawn = npistan.simulate(first_wave(design(1, 20)), STEADY, model=path, samples=150).parameters
    assert stats.kstest(drawn["b"] - drawn["a"], stats.norm(0, 0.1).cdf).pvalue > 0.01
    assert stats.kstest(drawn["flat"], stats.uniform(3, 1).cdf).pvalue > 0.01


def test_a_priors_bounds_hold_whatever_the_declaration_says():
    own = {"half_life": priors.Normal(mean=60, sd=10, lower=10, upper=35)}
    density = prepared(small_panel(), model=DOCS / "models/waning.stan", priors=own).density
    ends = [density.constrain(np.full(density.size, q))["half_life"] for q in (-50.0, 50.0)]
    assert ends == pytest.approx([10, 35])


def test_each_npi_can_have_its_own_prior():
    own = {"alpha[masks]": priors.Normal(mean=0.9, sd=0.01), "alpha": priors.HalfNormal(sd=0.01)}
    fit = npistan.fit(small_study(), outcomes=["cases"], priors=own, **QUICK)
    alpha = fit.posterior["alpha"]
    assert abs(alpha.sel(npi="masks") - 0.9).max() < 0.06
    assert 0 < alpha.sel(npi="lockdown").min() < alpha.sel(npi="lockdown").max() < 0.06
    for key, message in (("alpha[mask]", "Did you mean 'masks'"), ("r0[NA]", "one prior for all")):
        with pytest.raises(npistan.NpistanError, match=message):
            npistan.fit(small_study(), priors={key: 0.1})


def test_what_a_model_declares_by_day_comes_back_labelled(tmp_path):
    line = "#include counts/delayed.stan"
    path = edited(tmp_path, replace=(line, f"{line}\nmatrix[n_regions, n_days] twice = 2 * log_r;"))
    paths = npistan.fit(small_study(), model=path, **QUICK).trajectories(2, forecast_days=2)
    assert paths["twice"].dims == ("sample", "region", "date")
    np.testing.assert_allclose(paths["twice"], 2 * np.log(paths["R"]), atol=1e-5)


@pytest.mark.parametrize("process", ["growth", "noisy-r", "renewal", "walk"])
def test_terms_work_with_every_infection_process(tmp_path, process):
    term = """npi_effects(phased_in(active, days_active, 2.0), regional(alpha, [0.1, 0.1]', z))
        + season(day_of_year, 0.2, 10) + 0.3 * tested + drift(walk_basis, steps)"""
    path = edited(
        tmp_path,
        data="""array[n_regions] matrix[n_days, n_npis] days_active; int n_walk_knots;
            matrix[n_regions, n_days] day_of_year, tested;
            matrix[n_walk_knots, n_days] walk_basis;""",
        parameters="matrix[n_regions, n_npis] z; matrix[n_regions, n_walk_knots] steps;",
        model="to_vector(z) ~ std_normal(); to_vector(steps) ~ normal(0, 0.05);",
        replace=("npi_effects(active, alpha)", term),
    )
    path.write_text(path.read_text().replace("growth.stan", f"{process}.stan"))
    panel, values = small_panel(), STEADY | {"alpha": [0, 0.6], "z": 0, "steps": 0, "noise": 0}
    paths = npistan.simulate(first_wave(panel), values, model=path).trajectories
    on = panel.active[0, :, 1]
    wanted = -0.6 * on * (1 - 0.5 ** (on.cumsum() / 2)) + 0.3 * panel.dataset["tested"].values[0]
    wanted += 0.2 * np.cos(2 * np.pi * (panel.dates.day_of_year - 10) / 365.25)
    np.testing.assert_allclose(np.log(paths["R"][0, 0]), wanted, atol=1e-9)
    model = prepared(panel, model=path)
    assert np.isfinite(model.density.gradient(model.hints.start)[0])

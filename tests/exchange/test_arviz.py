"""Fits in ArviZ. CI runs this file under ArviZ 0.23 and under 1.x."""

import warnings
from pathlib import Path

import arviz
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import npistan
from npistan._fit.draws import Collected
from npistan._fit.forward import over_spans
from npistan._fit.storage import assemble
from npistan._model.count_data import count_cells
from tests.support import first_wave, prepared, small_panel, small_study

IS_OLD = arviz.__version__.startswith("0.")
ROOT = Path(__file__).parents[2]
GROUPS = ["posterior", "sample_stats", "log_likelihood", "log_prior", "posterior_predictive"]
PRIOR_GROUPS = ["prior", "prior_predictive"]


@pytest.fixture(scope="module")
def data(example_fit):
    return example_fit.to_arviz()


def unsampled(source, **changes):
    """A fit whose draws lie around the first guess, with its parts and those points."""
    own = prepared(source, chains=2, **changes)
    noise = np.random.default_rng(0).normal(0, 0.02, (2, 3, own.density.size))
    points, draws = (
        own.hints.start + noise * ~own.hints.fixed,
        Collected(own.setup, own.grid, own.density),
    )
    draws.add(points, {"diverging": np.zeros((2, 3))})
    parts = draws.posterior(), draws.stats(), draws.daily()
    return npistan.Fit(assemble(npistan.study(source), own.setup, *parts, {})), own, points


def edited(tmp_path, *changes):
    path = npistan.new_model(tmp_path / "mine")
    for old, new in changes:
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
    return str(path)


def test_arviz_summarises_a_saved_fit(example_fit, tmp_path):
    example_fit.save(tmp_path / "fit.nc")
    table = arviz.summary(arviz.from_netcdf(tmp_path / "fit.nc"), var_names=["alpha"], round_to=6)
    own = example_fit.posterior["alpha"].mean(["chain", "draw"])
    np.testing.assert_allclose(table["mean"].astype(float), own, atol=1e-5)


def test_the_groups_line_up_with_the_fits_own_draws(example_fit, data):
    assert len({(data[g].sizes["chain"], data[g].sizes["draw"]) for g in GROUPS}) == 1
    at = {"chain": data["posterior"]["chain"], "draw": data["sample_stats"]["from_draw"].variable}
    own = example_fit.effect_draws().drop_vars("draw").isel(at)
    np.testing.assert_allclose(data["posterior"]["percent_reduction"], own)
    for group in (*GROUPS, *PRIOR_GROUPS, "observed_data", "constant_data"):
        assert data[group].attrs["inference_library"] == "npistan"
        assert data[group].attrs["created_at"] == example_fit.tree.attrs["created_at"]


def test_the_groups_can_be_saved(data, tmp_path):
    data.to_netcdf(tmp_path / "groups.nc", engine="h5netcdf")
    read = arviz.from_netcdf(tmp_path / "groups.nc")
    assert read["log_likelihood"]["counts"].equals(data["log_likelihood"]["counts"])


def test_fixed_parameters_do_not_make_the_summary_warn(small_fit):
    data = small_fit.to_arviz()
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        table = arviz.summary(data)
    assert table["r_hat"].notna().all() and "alpha[lockdown]" in table.index
    assert not {"alpha[masks]", "noise_sd"} & set(table.index)
    np.testing.assert_allclose(data["constant_data"]["fixed_alpha"], [0.1, np.nan])
    assert data["constant_data"]["fixed_noise_sd"] == pytest.approx(0.2)


def test_the_log_likelihood_is_scipys_for_the_trajectories(small_fit):
    data, paths, panel = small_fit.to_arviz(), small_fit.trajectories(), small_fit.panel
    seen = ~np.isnan(panel.counts)
    mean = over_spans(paths["expected"].values, panel.span)
    size = paths["dispersion"].values[..., None]
    wanted = stats.nbinom.logpmf(panel.counts, size, size / (size + mean))[:, seen]
    found = data["log_likelihood"]["counts"].values[paths["from_chain"], paths["from_draw"]]
    np.testing.assert_allclose(found, wanted, rtol=1e-9)
    observed = data["observed_data"]["counts"]
    labels = {name: observed[name].variable for name in ("outcome", "region", "date")}
    np.testing.assert_array_equal(observed, panel.dataset["counts"].sel(labels))


@pytest.mark.parametrize(
    "model",
    [
        "general",
        "flaxman",
        "additive",
        "docs/models/poisson.stan",
    ],
)
def test_the_log_likelihood_is_that_of_the_program_that_was_sampled(model):
    name = str(ROOT / model) if model.endswith(".stan") else model
    fit, own, points = unsampled(small_study(n_days=70), model=name)
    data, given = fit.to_arviz(), own.density.data
    outputs, cells = own.density.outputs(points[1, 2]), count_cells(own.grid)
    counts, mean = own.grid.counts[cells], outputs["expected"]
    size = outputs["dispersion"][given["count_dispersion"] - 1]
    if model == "general":  # counts scatter more in the first six weeks
        fade = (1 - (cells[2] - own.grid.lead) // 7 / 6).clip(0)
        size = given["count_weeks"] / (1 / size + (outputs["start_up_sd"][cells[0]] * fade) ** 2)
        size = 1 / (1 / size + outputs["clumping"][cells[0]] / mean)
    law = stats.poisson(mean) if "poisson" in model else stats.nbinom(size, size / (size + mean))
    wanted = law.logpmf(counts)[np.lexsort(cells[::-1])]
    np.testing.assert_allclose(data["log_likelihood"]["counts"][1, 2], wanted, rtol=1e-4)
    for group in ("log_prior", *PRIOR_GROUPS):
        assert all(np.isfinite(data[group][name]).all() for name in data[group].data_vars)


def test_counts_keep_their_dates_where_a_region_begins_late():
    table = small_panel(n_days=70).to_frame().drop(columns=["group", "tested"])
    table = table[(table["region"] != "NA") | (table["date"] >= "2020-03-25")]
    fit, own, _ = unsampled(first_wave(table))
    observed = fit.to_arviz()["observed_data"]["counts"]
    assert own.grid.offset.any() and observed.size == own.density.data["n_counts"]
    labels = {name: observed[name].variable for name in ("outcome", "region", "date")}
    np.testing.assert_array_equal(observed, fit.panel.dataset["counts"].sel(labels))


def test_the_log_prior_is_scipys(tmp_path):
    model = edited(
        tmp_path,
        ("  real<lower=0> noise_sd;", "  real<lower=0> noise_sd, a, b;"),
        ("model {", "model {\n a ~ gamma(2, 3);\n b ~ normal(a, 2) T[0, ];"),
    )
    prior = npistan.priors.Normal(mean=0.1, sd=0.3)
    data = unsampled(small_study(), model=model, priors={"alpha": prior})[0].to_arviz()
    alpha, a, b = (data["posterior"][name].values for name in ("alpha", "a", "b"))
    found = data["log_prior"]
    np.testing.assert_allclose(found["alpha"], stats.norm.logpdf(alpha, 0.1, 0.3).sum(axis=2))
    np.testing.assert_allclose(found["a"], stats.gamma.logpdf(a, 2, scale=1 / 3))
    np.testing.assert_allclose(found["b"], stats.truncnorm.logpdf(b, -a / 2, np.inf, a, 2))
    assert not {"noise", "noise_sd", "counts"} & set(found.data_vars)


def test_a_prior_that_cannot_be_drawn_costs_only_its_groups(tmp_path, caplog):
    model = edited(tmp_path, ("  real<lower=0> noise_sd;", "  real<lower=0> noise_sd, flat;"))
    data = unsampled(small_study(), model=model)[0].to_arviz()
    assert hasattr(data, "log_likelihood") and not hasattr(data, "prior")
    assert "Left out prior and prior_predictive. Cannot draw flat" in caplog.text


@pytest.mark.parametrize("name", ["fit", "flaxman", "noisy-r", "random-walk", "waning"])
def test_fits_of_format_1_get_every_group(name):
    data = npistan.load(ROOT / f"tests/core/format_1/{name}.nc").to_arviz()
    assert np.isfinite(data["log_likelihood"]["counts"]).all()
    assert all(data[group].data_vars for group in (*GROUPS, *PRIOR_GROUPS))


def test_without_daily_draws_the_message_says_what_to_do(small_fit):
    with pytest.raises(npistan.NpistanError, match="daily_draws above 0"):
        npistan.Fit(small_fit.tree.drop_nodes("daily_draws")).to_arviz()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_loo_and_compare_prefer_the_fit_to_one_with_wrong_effects(example_fit, data):
    tree = example_fit.tree.copy(deep=True)
    tree["posterior"]["alpha"].values[:] *= 0.9
    loo = arviz.loo(data, pointwise=True)
    assert loo.pareto_k.size == np.isfinite(example_fit.panel.counts).sum()
    table = arviz.compare({"wrong": npistan.Fit(tree).to_arviz(), "fitted": data})
    assert list(table.index) == ["fitted", "wrong"]


def test_psense_finds_that_the_data_decide_the_effects(data):
    if IS_OLD:
        found = arviz.psens(data, component="prior", component_var_names=["alpha"])["alpha"]
        assert np.isfinite(arviz.psens(data, component="likelihood")["alpha"]).all()
    else:
        found = arviz.psense_summary(data, var_names=["alpha"], prior_var_names=["alpha"])["prior"]
        assert np.isfinite(arviz.psense_summary(data)["likelihood"]).all()
    assert (found < 0.05).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_predictive_plots_draw(data):
    matplotlib.use("agg")
    observed, predicted = (data[g]["counts"] for g in ("observed_data", "posterior_predictive"))
    lower, upper = predicted.quantile([0.05, 0.95], ["chain", "draw"]).values
    assert 0.85 < ((lower <= observed) & (observed <= upper)).mean() < 0.98
    if IS_OLD:
        arviz.plot_ppc(data, num_pp_samples=5)
        arviz.plot_ppc(data, group="prior", num_pp_samples=5)
        arviz.plot_loo_pit(data, y="counts")
        arviz.plot_dist_comparison(data, var_names=["alpha"])
    else:
        arviz.plot_ppc_dist(data, num_samples=5)
        arviz.plot_ppc_dist(data, group="prior_predictive", num_samples=5)
        arviz.plot_loo_pit(data)
        arviz.plot_prior_posterior(data, var_names=["alpha"])
    assert len(pyplot.get_fignums()) >= 4
    pyplot.close("all")

"""The general model: its density, its terms and side data, and what is made of its fits."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import npistan
from npistan._checks.design import design_conditions
from npistan._checks.epidemics import Epidemics
from npistan._checks.predictive import predict_hidden
from npistan._engine.preconditioning.framed import frame_data, framed_program
from npistan._engine.stan.density import Density
from npistan._fit.draws import Collected
from npistan._fit.forward import over_spans
from npistan._model.nearby import FEW
from npistan._model.notes import setup_notes
from npistan._model.setup import set_up
from npistan._panel.panel import changed, make_panel
from npistan._panel.periods import summed
from npistan._panel.recent import recent, without_incomplete_days
from tests.engine.jacobian import log_slope
from tests.models.general_reference import General
from tests.models.levelling import log_levelling_slope
from tests.models.test_log_density import frame_of
from tests.support import QUICK, first_wave, prepared, small_panel, small_study

MEASURES = ["regional_effects", "phase_in", "waning_effects", "wrong_dates", "detection", "swings"]
LIFE = {"terms": dict.fromkeys([*MEASURES, "neighbours"], True)}
EXTRAS = LIFE["terms"] | {"waning_immunity": True, "delay_shapes": True, "background": True}
OF_OTHER_DATA = {"several_seasons", "yearly_background", "groups", "group_reporting"}


def with_side(n_days=56, regions=("a", "b")):
    panel, day = small_panel(regions, n_days), np.arange(n_days)
    counts = dict(zip(panel.outcomes, np.nan_to_num(panel.counts, nan=9), strict=True))
    active = dict(zip(panel.npis, np.moveaxis(panel.active, -1, 0), strict=True))
    side = {
        "population": [2e5, 5e5],
        "latitude": [52, -30],
        "tests": [100 + 5 * day, 300 + day],
        "variant_share": [day / 60, day / 90],
        "vaccinated_share": [day / 100, day / 200],
    }
    return make_panel(regions, panel.dates, counts, active, extra=side)


@pytest.fixture(scope="module")
def fit():
    return npistan.fit(first_wave(with_side()), model="general", options=LIFE, **QUICK)


@pytest.mark.parametrize("framed", [False, True], ids=["plain", "framed"])
def test_the_density_matches_numpy_with_every_term_on(framed, capfd):
    late = {"cases": [0.3, 0.2, 0.2, 0.1, 0.1, 0.1]}
    options = {"terms": EXTRAS, "alarm_level": 20, "reporting_delays": late}
    options |= {"import_npis": ["border"], "lower_bounds": {"cases": "full"}}
    panel, day = with_side(), np.arange(56)
    dataset = panel.dataset.reindex(npi=[*panel.npis, "border"], fill_value=0)
    dataset["active"].values[..., -1] = day >= np.c_[[20, 46]]
    dataset["full"] = ("region", "date"), 1.0 * (day // 4 == np.c_[[6, 8]])
    model = prepared(changed(panel, dataset=dataset), model="general", options=options)
    assert {name for name, on in model.setup.terms.items() if not on} == OF_OTHER_DATA
    density, hints, rng = model.density, model.hints, np.random.default_rng(0)
    reference = General(model.setup.study, model.setup.panel, with_side(), model.grid.lead)
    points = hints.start + ~hints.fixed * rng.normal(0, 0.03, (3, density.size))
    stan = np.array([density.gradient(q)[0] for q in points])
    if framed:
        frame = frame_of(model)
        data = {**density.data, **frame_data(density, frame, hints)}
        wrapped = Density(framed_program(density.program), data)
        raw = 0.7 * rng.normal(size=(wrapped.size, 3))
        points[:, frame.structure.order] = frame.points(raw).T
        stan = np.array([wrapped.gradient(own)[0] for own in raw.T]) - log_slope(frame, raw)
    for at, q in enumerate(points):
        ends = [
            np.hstack([v.ravel() for v in density.constrain(q + h).values()]) for h in (1e-4, -1e-4)
        ]
        stan[at] -= reference.log_density(density.outputs(q)) + np.log(ends[0] - ends[1]).sum()
        values = density.outputs(q)
        np.testing.assert_allclose(values["alpha_in_force"], reference.alpha_in_force(values))
    assert np.ptp(stan) < 1e-4
    assert "interpreter" not in "".join(capfd.readouterr())


def test_the_slope_from_nodes_to_shocks_is_the_true_jacobian():
    model = prepared(with_side(), model="general")
    density, gaps = model.density, []
    at = np.r_[density.coordinates["latent"], density.coordinates["share_z"]]
    for q in model.hints.start + np.random.default_rng(0).normal(0, 0.1, (2, density.size)):
        shocks = [
            [
                np.r_[v["log_seed"], v["noise"], v["levelled_share_z"].ravel()]
                for v in map(density.outputs, q + sign * np.eye(len(q))[at])
            ]
            for sign in (1e-6, -1e-6)
        ]
        stated = density.outputs(q)["log_slope"] + density.outputs(q)["log_levelling_slope"]
        gaps.append(np.linalg.slogdet(np.subtract(*shocks))[1] - stated)
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("waning", [False, True])
@pytest.mark.parametrize("factor", [1, 100])
def test_levelling_the_attack_rate_has_its_true_jacobian(waning, factor):
    model = prepared(with_side(), model="general", options={"terms": {"waning_immunity": waning}})
    q = model.hints.start.copy()
    q[model.density.coordinates["latent"]] += np.log(factor)
    slope = log_levelling_slope(model, q)
    assert model.density.outputs(q)["log_levelling_slope"] == pytest.approx(slope, abs=1e-5)
    assert (slope < -1) == (factor > 1)


@pytest.mark.parametrize(
    ("prior", "is_pinned"),
    [
        ({"family": "normal", "mean": 0.3, "sd": 0.2}, True),
        ({"family": "student_t", "df": 3, "location": 0.3, "scale": 0.2}, False),
    ],
)
def test_a_share_of_the_effects_keeps_any_prior_and_is_stored_as_itself(prior, is_pinned):
    model = prepared(with_side(), model="general", options=LIFE, priors={"shared_loss": prior})
    density, q = model.density, model.hints.start.copy()
    q[density.coordinates["alpha"]], q[density.coordinates["loss"]] = 0.5, 0.1
    points = q + np.outer([-0.2, 0.1, 0.4, 0.6], np.eye(len(q))[density.coordinates["shared_loss"]])
    draws = Collected(model.setup, model.grid, density)
    draws.add(points[:, None], {"diverging": np.zeros((4, 1))})
    share, values = draws.posterior()["shared_loss"].values.ravel(), density.outputs(q)
    assert (share != points[:, density.coordinates["shared_loss"]].ravel()).all() == is_pinned
    sd = values["gi_mean"] / density.data["usual_gi"] * values["loss_sd"]
    parts = stats.norm.logpdf(0.1, 0.5 * share, sd) * len(values["loss"])
    own = (stats.norm(0.3, 0.2) if is_pinned else stats.t(3, 0.3, 0.2)).logpdf(share)
    assert np.ptp([density.gradient(x)[0] for x in points] - parts - own) < 1e-6


def test_a_fit_stores_the_levelled_shares():
    model = prepared(with_side(), model="general", priors={"outcome_share[cases]": 0.02})
    values, draws = (
        model.density.outputs(model.hints.start),
        Collected(model.setup, model.grid, model.density),
    )
    assert np.abs(values["levelled_share_z"] - values["share_z"]).min() > 0.1
    draws.add(np.tile(model.hints.start, (4, 1, 1)), {"diverging": np.zeros((4, 1))})
    stored = draws.posterior().isel(chain=0, draw=0)
    assert "levelled_share_z" not in stored
    np.testing.assert_allclose(stored["share_z"], values["levelled_share_z"])


def test_terms_follow_the_data_and_the_study():
    bare = prepared(small_panel().to_frame().iloc[:, :6], model="general")
    assert "immunity (needs population), " in " ".join(bare.setup.panel.notes)
    assert not {"advantage", "effectiveness", "test_elasticity"} & set(bare.density.coordinates)
    full = prepared(with_side(), model="general")
    for name in [
        n for n, on in full.setup.terms.items() if on and n not in ("immunity", "incomplete_days")
    ]:
        without = prepared(with_side(), model="general", options={"terms": {name: False}})
        assert without.density.size < full.density.size, name
        assert np.isfinite(without.density.gradient(without.hints.start)[0])
    for terms, message in (
        ({"seson": False}, "Did you mean 'season'"),
        ({"strains": True}, "needs variant"),
    ):
        with pytest.raises(npistan.NpistanError, match=message):
            prepared(small_panel(), model="general", options={"terms": terms})


@pytest.mark.parametrize(
    ("changes", "is_learned"),
    [
        ({}, False),
        ({"generation_interval": {"mean": {"family": "normal", "mean": 4, "sd": 0.3}}}, False),
        ({"generation_interval": {"sd": {"family": "normal", "mean": 2, "sd": 0.3}}}, True),
        ({"options": {"terms": {"delay_shapes": True}}}, True),
    ],
)
def test_the_shapes_of_delays_are_learned_only_on_request(changes, is_learned):
    model = prepared(small_panel(), model="general", **changes)
    fixed = {name: model.hints.fixed[at] for name, at in model.density.coordinates.items()}
    assert not fixed["gi_mean"].any() and not fixed["delay_mean"].any()
    assert (np.r_[fixed["gi_sd"], fixed["delay_dispersion"]] != is_learned).all()
    if not is_learned:
        assert model.density.constrain(model.hints.start)["gi_sd"] == pytest.approx(2.11)


@pytest.mark.parametrize("lead_in", [0, 14])
def test_first_counts_that_are_left_out_are_as_good_as_absent(lead_in):
    dates, day = pd.date_range("2021-01-04", periods=100), np.arange(100)
    counts = np.where(day >= np.c_[[30, 45]], np.random.default_rng(0).poisson(50, (2, 100)), 0)
    active = {"masks": 1.0 * (day >= np.c_[[60, 70]])}
    masked = prepared(
        make_panel(["a", "b"], dates, {"cases": 1.0 * counts}, active),
        model="general",
        preprocess={"thresholds": {"cases": 1}},
        options={"lead_in": lead_in, "alarm_level": 50, "terms": {"drift": False}},
    )
    shown = {"cases": np.where(counts, counts, np.nan)[:, 30:]}
    absent = prepared(
        make_panel(["a", "b"], dates[30:], shown, {"masks": active["masks"][:, 30:]}),
        model="general",
        options={"alarm_level": 50, "terms": {"drift": False}},
    )
    assert masked.grid.offset.tolist() == [30, 45] and masked.grid.n_days == absent.grid.n_days
    q = absent.hints.start
    assert masked.density.gradient(q)[0] == pytest.approx(absent.density.gradient(q)[0])


def test_a_fit_whose_counts_all_begin_late_has_results_from_then_on(tmp_path):
    late = {"skip_first": {"cases": 14, "deaths": 14}}
    result = npistan.fit(
        first_wave(with_side()), model="general", preprocess=late, out=tmp_path, **QUICK
    )
    paths = result.trajectories(3, forecast_days=7)
    for name in ("expected", "R", "infections"):
        assert np.isfinite(paths[name].sel(date=slice(result.panel.dates[14], None))).all()
    assert np.isfinite(result.impact()["median"]).all()
    assert np.isfinite(result.r_terms()["mean"].xs(result.panel.dates[14], level="date")).all()
    assert not npistan.report(tmp_path).problems


def test_a_run_that_its_most_draws_could_not_save_stops_early_and_says_so():
    sampler = {"chains": 2, "warmup": 20, "min_ess": 100, "max_draws": 200, "max_depth": 1}
    result = npistan.fit(first_wave(with_side()), model="general", sampler=sampler)
    assert not result.converged and result.posterior.sizes["draw"] == 88
    assert any("max_draws (200) would not be enough" in note for note in result.panel.notes)


def test_gaps_in_side_data_are_filled_with_a_note():
    tests = with_side().dataset["tests"].values * 1.0
    tests[0, 10:13] = np.nan, 0, -5
    panel = prepared(changed(with_side(), tests=tests), model="general").setup.panel
    np.testing.assert_allclose(panel.dataset["tests"], with_side().dataset["tests"])
    assert any("Filled 3 days without a positive value of tests" in note for note in panel.notes)


def test_backgrounds_follow_the_quiet_weeks_and_not_the_lowest():
    weeks = [[699] * 12, [699, 0] + [699] * 10, [0] * 4 + [7000] * 8, [99] * 4 + [7000] * 8]
    daily = np.zeros((4, 84))
    daily[:, ::7] = weeks
    dates, active = pd.date_range("2021-01-04", periods=84), {"masks": daily * 0 + 0.5}
    panel = make_panel(list("abcd"), dates, {"cases": daily}, active)
    model = prepared(panel, model="general", options={"terms": {"incomplete_days": False}})
    quiet = 7 * np.ravel(model.density.data["quiet_count"])
    assert quiet == pytest.approx([699, 699, 0, 99])


def test_imports_level_off_by_the_positive_part_of_their_prior():
    priors = {"imports": npistan.priors.Normal(mean=0, sd=1)}
    data = prepared(small_panel(), model="general", priors=priors).density.data
    assert data["usual_imports"] == pytest.approx(0.6745, rel=1e-3)


def test_weeks_keep_the_total_and_leave_out_broken_ones():
    counts = np.arange(30.0)[None]
    counts[0, 9] = np.nan
    weeks = summed(
        make_panel(["a"], pd.date_range("2021-01-04", periods=30), {"cases": counts}, {}), 7
    )
    assert np.flatnonzero(~np.isnan(weeks.counts[0, 0])).tolist() == [6, 20, 27]
    assert weeks.counts[0, 0, [6, 20, 27]].tolist() == [21, 119, 168]
    assert "incomplete periods: 8 of cases" in weeks.notes[-1]


def test_a_few_broken_weeks_have_the_means_that_all_days_would_give():
    panel = small_panel(tuple("abcde"), 60)
    counts = np.nan_to_num(panel.counts, nan=9)
    counts[0, 1, 2::5] = counts[1, 3, 1::6] = np.nan
    model = prepared(changed(panel, counts=counts), model="general")
    data, start = model.density.data, model.hints.start
    assert data["counts_are_weeks"] and data["n_odd_series"] == 2 and data["n_odd_days"] > 1
    daily = Density(model.density.program, {**data, "counts_are_weeks": 0})
    q = start + ~model.hints.fixed * np.random.default_rng(0).normal(0, 0.1, len(start))
    np.testing.assert_allclose(model.density.outputs(q)["expected"], daily.outputs(q)["expected"])
    np.testing.assert_allclose(model.density.gradient(q)[1], daily.gradient(q)[1], atol=1e-6)


def test_people_hear_only_of_earlier_counts():
    counts = np.array([[7.0, 14, np.nan, 0, np.nan, np.nan]])
    np.testing.assert_allclose(recent(counts, np.ones((1, 6)), 7), [[0, 7, 10.5, 10.5, 7, np.nan]])


@pytest.mark.parametrize(("reported", "lost"), [(np.ones(7), 0), (np.linspace(0.93, 0.07, 7), 7)])
def test_last_days_are_left_out_only_if_they_look_incomplete(reported, lost):
    day = np.arange(70)
    mean = 300 * np.exp(-0.03 * day) * np.where(day % 7 > 4, 0.4, 1) * np.r_[np.ones(63), reported]
    counts = np.random.default_rng(0).poisson(mean, (4, 70)) * 1.0
    panel = make_panel(list("abcd"), pd.date_range("2021-01-04", periods=70), {"cases": counts}, {})
    assert lost <= np.isnan(without_incomplete_days(panel).counts[0, 0]).sum() <= 1.5 * lost


def test_the_terms_of_r_add_up(fit):
    table, paths = fit.r_terms(), fit.trajectories(100)
    assert {"masks", "drift", "season", "immunity", "behaviour"} <= set(table.index.unique("term"))
    r0 = fit.posterior["r0"].isel(chain=paths["from_chain"], draw=paths["from_draw"])
    total = table["mean"].drop("chance").groupby(["region", "date"]).sum()
    np.testing.assert_allclose(total, np.log(paths["R"] / r0).mean("sample").to_series(), atol=1e-5)
    axes = npistan.plot.r_terms(fit, "b")
    assert list(npistan.plot.table(axes).index.unique("region")) == ["b"]
    pyplot.close("all")


def test_a_scenario_feeds_its_own_counts_back_into_behaviour(fit):
    tree = fit.tree.copy(deep=True)
    tree["posterior"]["response"].values[:] = 0.1
    tree["posterior"]["alpha"].values[:] = 0.3
    for name in ("own_effect", "detection", "slow", "blurred", "loss", "borrowed"):  # in full
        tree["posterior"][name].values[:] = 0
    tree["posterior"]["own_delay"].values[:] = 0  # so that more infections never mean fewer deaths
    result = npistan.scenario(npistan.Fit(tree), remove="masks", forecast_days=20, draws=3)
    caution = (result.fitted - result.trajectories)["behaviour_term"]
    assert (caution.isel(date=slice(8)) < 1e-6).all() and (caution.isel(date=50) > 0).all()
    # Within the data, people hear of the reported deaths, scaled as the expected ones are.
    week = {"date": slice(43, 50)}
    real, other = (
        own["expected"].sel(outcome="deaths", drop=True).isel(week).mean("date") + FEW
        for own in (result.fitted, result.trajectories)
    )
    known = fit.panel.dataset["recent_counts"].isel(date=50, drop=True)
    level = fit.panel.dataset["population"] * float(
        (fit.panel.dataset["recent_counts"] / fit.panel.dataset["population"]).mean()
    )
    heard = (known + FEW) * other / real - FEW
    more = sum(heard / (heard + h * level) - known / (known + h * level) for h in (0.25, 1, 4))
    wanted = 0.1 * more.transpose("sample", "region")
    np.testing.assert_allclose(caution.isel(date=50), wanted, rtol=0.01)
    deaths = result.trajectories["expected"].sel(outcome="deaths").isel(date=slice(-8, -1))
    unit = float((fit.panel.dataset["recent_counts"] / fit.panel.dataset["population"]).mean())
    alarm = deaths.mean("date") / (unit * fit.panel.dataset["population"])
    wanted = -0.1 * sum(alarm / (alarm + half) for half in (0.25, 1, 4))
    np.testing.assert_allclose(
        result.trajectories["behaviour_term"].isel(date=-1), wanted, atol=1e-4
    )


def test_a_forecast_leaves_the_fitted_days_alone(fit):
    short, long = (fit.trajectories(3, forecast_days=days)["expected"] for days in (0, 45))
    np.testing.assert_allclose(long[..., :56], short, rtol=1e-5)
    assert np.isfinite(long).all()


def test_simulated_counts_raise_the_alarm_that_a_fit_would_see():
    study = npistan.study(first_wave(with_side()), model="general", options={"alarm_level": 5})
    simulation = npistan.simulate(study, {"r0": 1.3, "log_seed": 4, "response": [0, 0.2, 0]})
    refit = prepared(simulation.study())
    alarm = refit.density.data["alarm"][:, refit.grid.lead :]
    found = simulation.trajectories["behaviour_term"][0]
    np.testing.assert_allclose(found, -0.2 * alarm / (alarm + 1), atol=1e-6)
    means = over_spans(simulation.trajectories["expected"].values[0], refit.setup.panel.span)
    assert np.nansum(refit.setup.panel.counts) == pytest.approx(means[..., 6::7].sum(), rel=0.2)


def test_holdouts_score_whole_weeks_and_every_check_can_be_planned(tmp_path):
    study = npistan.study(first_wave(with_side()), model="general", **QUICK)
    held = study.change(preprocess={"holdout": {"last_days": 14}})
    scores = predict_hidden(npistan.fit(held), held)["log_likelihood"]
    assert np.flatnonzero(np.isfinite(scores).all(["outcome", "region"])).tolist() == [48, 55]
    labels = npistan.sensitivity(study, None, analyses=["terms"]).conditions()["label"]
    assert {"without season", "without immunity"} <= set(labels)
    runner = npistan.Runner(plan_only=True)
    assert (
        len(npistan.check_design(study, tmp_path, simulations=1, runner=runner).conditions()) == 2
    )


def test_other_models_point_to_it_on_long_data():
    from npistan._model.notes import setup_notes

    for n_days, pointed in ((42, False), (200, True)):
        study = npistan.study(small_study(n_days=n_days))
        notes = setup_notes(study, prepared(study).setup)
        assert any("--model general" in note for note in notes) == pointed


@pytest.mark.parametrize(("spread", "is_said"), [(0.45, True), (0.05, False)])
def test_attack_rates_say_when_the_prior_sets_them(fit, caplog, spread, is_said):
    tree = fit.tree.copy(deep=True)
    shares = tree["posterior"]["outcome_share"].values
    shares[:] = [0.2, 0.01] * np.random.default_rng(0).lognormal(0, spread, (*shares.shape[:2], 1))
    assert "attack_rate_pct" in npistan.Fit(tree).impact().index
    assert ("priors.outcome_share sets" in caplog.text) == is_said


def test_an_approximate_fit_finds_the_known_effects_of_several_waves():
    """Its measures act in full on their dates, so that the fit can be told so and be precise."""
    sharp = {"terms": dict.fromkeys(LIFE["terms"], False)}
    result = npistan.fit("waves", approximate=True, daily_draws=20, options=sharp)
    table = result.effects()
    assert result.converged and not result.flags
    for name in ("stay_home", "masks", "curfew"):
        assert table["lower95"][name] < result.study.truth[name] < table["upper95"][name]
        assert table["sd"][name] < 3


def test_the_design_check_simulates_swings_as_wide_as_those_of_the_data():
    study = npistan.study("waves")

    def swing(panel):
        return np.log(panel.counts[0].reshape(len(panel.regions), -1, 7).sum(2) + 1).std(1).mean()

    assert 0.5 < swing(Epidemics(study).counts(0, False)) / swing(study.panel()) < 2


def test_the_design_check_fits_no_immunity_to_epidemics_that_have_none():
    study = npistan.study("waves")
    conditions, _ = design_conditions(study, 1, list_only=True)
    assert set_up(conditions[0].study).terms == set_up(study).terms | {"immunity": False}
    assert set_up(study).terms["immunity"]


def test_a_region_whose_counts_end_early_does_not_run_out_of_susceptibles_unseen():
    panel = with_side(n_days=420)
    counts = np.full(panel.counts.shape, 3.0)
    counts[0, 0], counts[:, 0, 28:] = 600, np.nan
    model = prepared(changed(panel, counts=counts), model="general")
    density, start = model.density, model.hints.start
    assert np.isfinite(density.gradient(start)[0])
    assert density.outputs(start)["immunity_term"][0, -1] > np.log(0.1)


@pytest.mark.parametrize(("model", "is_log"), [("general", True), ("default", False)])
def test_a_note_says_when_it_gives_r0_as_a_log(model, is_log):
    study = npistan.study(first_wave(with_side()), model=model, disease="influenza")
    assert (", as its log" in " ".join(setup_notes(study, set_up(study)))) == is_log

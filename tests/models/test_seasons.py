"""Several seasons, and groups within regions."""

import numpy as np
import pandas as pd
import pytest

import npistan
from benchmarks.worlds.seasons import simulate
from npistan import delays, priors
from npistan._checks.predictive import predict_hidden
from npistan._fit.forward import over_spans
from npistan._model.epidemics import fitted_cells
from npistan._model.stan_data import stan_data
from npistan._panel.panel import changed
from npistan._panel.seasons import season_labels
from npistan._system import shipped
from tests.models.levelling import levelled_values, log_levelling_slope
from tests.models.seasons_reference import Seasonal
from tests.support import prepared

TWO_WINTERS = "2016-07-31"


def world(name, regions=2, end=TWO_WINTERS, contacts=True, **tables):
    tables = simulate(name, 1) | tables
    kept = [f"Region {n + 1}" for n in range(regions)]
    table, measures, side = (
        tables[key][tables[key]["region"].isin(kept)] for key in ("table", "measures", "side")
    )
    return npistan.read(
        table[table["date"] <= end],
        interventions=measures.query("npi != 'campaign'"),
        side=side,
        contacts=tables.get("contacts") if contacts else None,
    )


def flu(panel, **changes):
    return npistan.study(panel, disease="influenza", **changes)


def with_holidays_for_children():
    measures = simulate("ages", 1)["measures"]
    return measures.assign(group=np.where(measures["npi"] == "holiday", "child", ""))


@pytest.fixture(scope="module")
def ages():
    """Too short to converge: it serves to test what is made of a fit."""
    panel = world("ages", measures=with_holidays_for_children())
    return npistan.fit(flu(panel), chains=1, draws=10, warmup=10, daily_draws=6, cores=1)


@pytest.mark.parametrize("contacts", [True, False], ids=["given contacts", "learned contacts"])
def test_the_density_and_the_effect_on_r_match_numpy(contacts, capfd):
    tables = {} if contacts else {"measures": with_holidays_for_children()}
    terms = dict(phase_in=False, waning_effects=False, regional_effects=True, share_drift=True)
    delay = delays.NegativeBinomial(mean=priors.Normal(mean=6, sd=0.5), dispersion=3, days=30)
    study = flu(world("ages", contacts=contacts, **tables), delays={"cases": delay})
    model = prepared(study, options={"terms": terms}, generation_interval={"days": 20})
    density, hints, rng = model.density, model.hints, np.random.default_rng(0)
    reference, gaps = Seasonal(model.setup.study, model.setup.panel), []
    for q in hints.start + ~hints.fixed * rng.normal(0, 0.04, (3, density.size)):
        ends = [
            np.hstack([v.ravel() for v in density.constrain(q + h).values()]) for h in (1e-4, -1e-4)
        ]
        values = levelled_values(model, q)
        jacobian = np.log(ends[0] - ends[1]).sum() + values["log_levelling_slope"]
        gaps.append(density.gradient(q)[0] - reference.log_density(values) - jacobian)
        holiday = model.setup.panel.npis.index("holiday")
        assert values["alpha_in_force"][holiday] == pytest.approx(
            reference.effect_on_r(values, holiday), 1e-3
        )
    assert np.ptp(gaps) < 1e-3
    assert "interpreter" not in "".join(capfd.readouterr())


@pytest.mark.parametrize("name", ["seasons", "ages"])
def test_levelling_leaves_the_density_of_several_seasons_as_it_is(name, tmp_path):
    path = npistan.new_model(tmp_path / "plain", "general")
    levelling = (shipped("stan") / "infections/attack-scale.stan").read_text()
    never = levelling.replace("has_levelling = centred", "has_levelling = 0")
    path.write_text(path.read_text().replace("#include infections/attack-scale.stan", never))
    study, rng = flu(world(name)), np.random.default_rng(0)
    model, plain = prepared(study), prepared(study, model=str(path))
    density = model.density
    for q in model.hints.start + ~model.hints.fixed * rng.normal(0, 0.04, (2, density.size)):
        own, slope = levelled_values(model, q), log_levelling_slope(model, q)
        same = plain.density.gradient(plain.density.unconstrain(own))[0]
        assert slope < -0.5
        assert own["log_levelling_slope"] == pytest.approx(slope, abs=1e-5)
        assert density.gradient(q)[0] - slope == pytest.approx(same, abs=1e-4)


def test_one_season_of_one_group_has_the_density_of_the_model_without_those_terms(tmp_path):
    path = npistan.new_model(tmp_path / "plain", "general")
    lines = path.read_text().splitlines()
    kept = [own for own in lines if not any(n in own for n in ("group", "seasons", "yearly"))]
    assert len(lines) - len(kept) == 5
    path.write_text("\n".join(kept))
    study = flu(world("seasons", end="2015-07-31"))
    full, plain = prepared(study), prepared(study, model=str(path))
    assert full.density.coordinates == plain.density.coordinates
    q = full.hints.start + ~full.hints.fixed * np.random.default_rng(0).normal(
        0, 0.03, full.density.size
    )
    assert full.density.gradient(q)[0] == pytest.approx(plain.density.gradient(q)[0], rel=1e-12)


@pytest.mark.parametrize("part", ["blurred", "slow", "loss"])
def test_holidays_act_in_full_while_longer_measures_can_phase_in_and_wear_out(part):
    model = prepared(flu(world("seasons", 6)))
    density, start = model.density, model.hints.start
    moved = dict(
        zip(model.setup.panel.npis, np.eye(len(start))[density.coordinates[part]], strict=True)
    )
    log_r = {
        npi: density.outputs(start + 0.1 * step)["log_r"].copy() for npi, step in moved.items()
    }
    assert (log_r["holiday"] == density.outputs(start)["log_r"]).all()
    assert np.abs(log_r["masks"] - log_r["holiday"]).max() > 0.01


def test_terms_that_give_way_to_seasons_can_be_asked_for():
    study, names = flu(world("seasons")), ("regional_effects", "wrong_dates", "share_drift")
    asked = prepared(study, options={"terms": dict.fromkeys(names, True)})
    assert not any(map(prepared(study).setup.terms.get, names))
    assert all(map(asked.setup.terms.get, names))


def test_holidays_get_their_effect_over_four_winters():
    truth = simulate("seasons", 1)["truth"].set_index("effect")["percent"]
    fit = npistan.fit(flu(world("seasons", 6, "2019")), approximate=True, daily_draws=0, cores=1)
    row = fit.effects().loc["holiday"]
    assert 0 < row["lower95"] < truth["holiday"] < row["upper95"] < 2 * truth["holiday"]
    assert any("2015/16 on 2015-07-" in note or "2015/16 on 2015-08-" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("later", "labels"),
    [(0, ["2014/15", "2015/16"]), (26, ["2015", "2016"])],
    ids=["north", "south"],
)
@pytest.mark.parametrize("summers", ["counted", "missing", "zero"])
def test_seasons_begin_at_the_yearly_low(later, labels, summers):
    table = simulate("seasons", 1)["table"].query(f"date <= '{TWO_WINTERS}'").assign(masks=0.5)
    is_summer = table["date"].dt.month.isin([7, 8, 9, 10])
    table["cases"] = table["cases"].mask(is_summer & (summers != "counted"), 0)
    table = table[~is_summer] if summers == "missing" else table
    panel = flu(table.assign(date=table["date"] + pd.Timedelta(weeks=later))).panel()
    assert len(season_labels(panel)) == 2
    assert summers != "counted" or season_labels(panel) == labels
    season, is_fitted = panel.dataset["season"].values, fitted_cells(panel)[0]
    for own in season_labels(panel):
        counts = np.nan_to_num(panel.counts[0]) * (season == own)
        assert is_fitted[counts > counts.max(axis=1, keepdims=True) / 2].all()
        assert (counts * is_fitted).sum() > 0.85 * counts.sum()


def test_the_baseline_is_the_other_illness_through_the_year():
    panel = flu(world("seasons", 6, "2019")).panel()
    winter = np.cos(2 * np.pi * (np.arange(len(panel.dates)) % 364 - 170) / 364)
    truth = 6e-6 * np.outer(panel.dataset["population"], 1 + winter / 2)
    assert np.abs(np.log(panel.dataset["baseline"][0] / truth)).mean() < 0.15


def test_a_few_visits_that_were_scaled_up_to_a_region_are_no_epidemic():
    table, rng = simulate("seasons", 1)["table"], np.random.default_rng(0)
    is_quiet = (table["region"] == "Region 2") & table["date"].between("2015-08", "2016-08")
    clumps = 1000 * rng.poisson(table["cases"].mask(is_quiet, 0) / 1000)
    outbreak = is_quiet & table["date"].between("2016-01-01", "2016-01-31")
    table["cases"] = np.where(outbreak, 1000, clumps)  # one visit a week
    panel = flu(world("seasons", end="2019", table=table)).panel()
    weeks = panel.dataset["in_epidemic"].groupby("season").sum().transpose("region", ...) / 7
    assert ((weeks > 0) == [[1, 1, 1, 1], [1, 0, 1, 1]]).all()


def test_a_study_can_set_the_start_and_leave_out_a_season():
    panel = world("seasons", end="2019")
    steps = {"season_start": "9-1", "leave_out_seasons": ["2015/16"]}
    model = prepared(flu(panel), preprocess=steps)
    assert model.setup.epidemics.seasons == ["2014/15", "2016/17", "2017/18"]
    assert any("2016/17 on 2016-09-01" in note for note in model.setup.panel.notes)
    assert np.isnan(model.setup.panel.dataset["counts"].sel(date=slice("2015-09", "2016-08"))).all()
    for steps, message in [
        ({"season_start": "autumn"}, "month and day"),
        ({"leave_out_seasons": ["2015/2016"]}, "Did you mean '2015/16'"),
        ({"start": "2017-09-01", "holdout": {"seasons": ["2017/18"]}}, "two seasons"),
    ]:
        with pytest.raises(npistan.NpistanError, match=message):
            flu(panel, preprocess=steps).panel()


def test_seasons_are_for_seasonal_diseases_unless_a_study_says_otherwise():
    panel, covid = world("seasons"), {"disease": "covid-19"}
    assert not season_labels(npistan.study(panel, **covid).panel())
    assert season_labels(npistan.study(panel, preprocess={"season_start": "auto"}, **covid).panel())
    assert not prepared(
        flu(panel), options={"terms": {"several_seasons": False}}
    ).setup.epidemics.seasons
    assert not prepared(flu(panel), model="default").setup.epidemics.seasons


def test_the_size_of_the_model_grows_in_step_with_the_seasons():
    two, four = (prepared(flu(world("seasons", end=end))) for end in (TWO_WINTERS, "2019"))
    assert four.density.size < 2.2 * two.density.size


def test_a_region_without_an_epidemic_in_a_season_is_named_and_left_out_of_it():
    table = simulate("seasons", 1)["table"]
    is_spared = (table["region"] == "Region 2") & (table["date"] > "2015-08")
    table["cases"] = table["cases"].mask(is_spared, 60)
    setup = prepared(flu(world("seasons", table=table))).setup
    assert setup.rows.regions == ["Region 1, 2014/15", "Region 2, 2014/15", "Region 1, 2015/16"]
    assert any("no epidemic for Region 2 in 2015/16" in note for note in setup.panel.notes)


def test_a_group_that_a_region_lacks_is_still_part_of_its_epidemic():
    panel = world("ages")
    counts = panel.counts.copy()
    counts[:, 5] = np.nan
    model = prepared(flu(changed(panel, counts=counts)))
    assert model.grid.n_series == 12 and np.isfinite(model.density.gradient(model.hints.start)[0])


@pytest.mark.parametrize(
    "changes", [{"model": "default"}, {"options": {"terms": {"groups": False}}}]
)
def test_a_model_that_cannot_take_groups_says_so(changes):
    with pytest.raises(npistan.NpistanError, match=r"have groups \(child, adult, senior\)"):
        prepared(flu(world("ages")), **changes)


def test_effects_are_reported_on_r_and_for_each_group_that_an_npi_applies_to(ages, tmp_path):
    ages.save(tmp_path / "fit.nc")
    table = npistan.load(tmp_path).effects()
    assert {"holiday", "holiday[child]", "masks[child]", "masks[senior]"} <= set(table.index)
    assert "holiday[adult]" not in table.index
    assert 0 < table.at["holiday", "median"] < table.at["holiday[child]", "median"]
    assert "failed" not in set(ages.model_checks()["state"])
    assert "ends before the data do" in ages.model_checks().at["last_days", "message"]


def test_trajectories_follow_the_counts_on_their_real_dates(ages):
    paths, panel = ages.trajectories(forecast_days=14), ages.panel
    assert paths["region"].values.tolist() == panel.regions
    assert paths["season"].values[-1] == "2015/16" and paths.sizes["date"] == len(panel.dates) + 14
    expected = over_spans(paths["expected"].mean("sample").values[..., :-14], panel.span)
    is_large = fitted_cells(panel) & (panel.counts > 100)
    assert np.abs(np.log(expected[is_large] / panel.counts[is_large])).mean() < 0.12
    autumn = paths.sel(date="2015-09-01")
    assert autumn["R"].isnull().all() and (autumn["expected"] == autumn["background"]).all()
    terms = ages.r_terms()["mean"].xs("holiday").xs(pd.Timestamp("2016-02-16"), level="date")
    assert terms["Region 1: child"] < -0.05 and terms["Region 1: adult"] == 0


def test_a_measure_for_children_in_one_winter_protects_the_adults_of_that_winter_alone(ages):
    result = npistan.scenario(ages, remove={"holiday": ("2015-09-01", "2016-06-01")}, draws=3)
    more = (result.trajectories["expected"] - result.fitted["expected"]).sel(
        region="Region 1: adult"
    )
    by_season = more.groupby("season").sum().mean(["sample", "outcome"])
    assert by_season.sel(season="2014/15") == 0 and by_season.sel(season="2015/16") > 100


def test_a_season_that_is_held_out_is_predicted_from_its_rise():
    study = flu(world("seasons"), preprocess={"holdout": {"seasons": ["2015/16"]}})
    seen = fitted_cells(panel := study.panel())[0]
    weeks = [seen[:, panel.dataset["season"] == own].sum(axis=1) for own in season_labels(panel)]
    assert (weeks[0] > 15).all() and (weeks[1] == 5).all()
    fit = npistan.fit(study, approximate=True, daily_draws=20, cores=1)
    scores = predict_hidden(fit, study)["log_likelihood"].values
    assert (np.isfinite(scores) == (fitted_cells(flu(world("seasons")).panel()) & ~seen)).all()
    assert fit.to_arviz()["observed_data"]["counts"].size == seen.sum()


def test_simulated_seasons_can_be_fitted_again():
    study = flu(world("seasons"))
    given = {"log_seed": 3.0, "r0": 1.3, "alpha": [0.1, 0.1], "season_r": 0.0}
    panel, real = npistan.simulate(study, given).panel(), study.panel()
    assert (np.isnan(panel.counts) == np.isnan(real.counts)).all()
    assert (panel.counts != real.counts)[fitted_cells(real)].mean() > 0.9


def test_counts_at_capacity_are_no_bounds_outside_an_epidemic():
    days = pd.DataFrame({"date": pd.date_range("2014-08-04", TWO_WINTERS)})
    side = simulate("seasons", 1)["side"].merge(days, how="cross")
    side["full"] = side["date"].dt.month.isin([12, 3]).astype(int)
    model = prepared(flu(world("seasons", side=side), options={"lower_bounds": {"cases": "full"}}))
    whole = model.setup.panel.dataset
    given = whole["cases_bound"].where(whole["in_epidemic"] > 0).values
    used = stan_data(model.setup, model.grid)["lower_bound"]
    assert len(used) > 0
    assert set(used) <= set(given[given > 0])


def test_a_bound_before_an_epidemics_first_count_is_not_put_on_a_later_week():
    days = pd.DataFrame({"date": pd.date_range("2014-08-04", TWO_WINTERS)})
    side = simulate("seasons", 1)["side"].merge(days, how="cross")
    side["full"] = side["date"].dt.month.isin([8, 9, 10, 11, 12, 2]).astype(int)
    model = prepared(flu(world("seasons", side=side), options={"lower_bounds": {"cases": "full"}}))
    cells = list(stan_data(model.setup, model.grid)["bound_week_at"])
    assert 0 < len(cells) == len(set(cells))

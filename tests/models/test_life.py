"""Measures as they act in life: neighbours, tests, imports, capacity, and what a fit reports."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npistan
from benchmarks.worlds import policies
from npistan._panel.panel import changed, make_panel
from npistan._panel.rates import with_smooth_counts, with_test_demand
from tests.support import command, prepared, small_panel

RING = pd.DataFrame({"region": ["a", "b", "c"], "neighbour": ["b", "c", "d"]})


def table(regions="abcd"):
    return small_panel(tuple(regions), 56).to_frame().iloc[:, :6]


@pytest.fixture(scope="module")
def fit():
    """A fifth of all contacts are with the two neighbouring regions."""
    world = policies.simulate("coupled", 1)
    panel = npistan.read(world.table, side=world.side, neighbours=policies.neighbours())
    truth = dict(zip(world.truth["effect"], world.truth["percent"], strict=True))
    return npistan.fit(panel, disease="covid-19", truth=truth, approximate=True, daily_draws=6)


def test_a_fit_finds_the_effects_and_the_mixing_of_coupled_regions(fit):
    effects, learned = fit.effects(), fit.learned()
    for name, truth in fit.study.truth.items():
        assert effects.at[name, "lower95"] < truth < effects.at[name, "upper95"]
    assert learned.loc["mixing", "median"].item() == pytest.approx(0.2, abs=0.04)
    assert learned.loc["from_neighbours", "median"].between(0.1, 0.4).all()
    assert learned.at[("uptake", "day -7"), "lower95"] < 0.05
    assert learned.at[("uptake", "day 7"), "upper95"] > 0.95
    assert {"fatigue", "detection_change"} <= set(learned.index.unique("quantity"))


def test_a_measure_in_one_region_changes_its_neighbours_most(fit):
    npi = max(fit.study.truth, key=fit.study.truth.get)
    result = npistan.scenario(fit, remove=npi, regions="Region 06", draws=2)
    begins = fit.panel.active[5, :, fit.panel.npis.index(npi)].argmax()
    ratio = (result.trajectories / result.fitted)["infections"].isel(date=begins + 45, outcome=0)
    ratio = ratio.mean("sample").values
    assert ratio[5] > ratio[4] > ratio[3] > ratio[0] and ratio[4] > 1.2
    assert ratio[11] == pytest.approx(1, abs=0.02)


def test_a_forecast_goes_on_feeding_a_region_from_its_neighbours(fit):
    paths = fit.trajectories(2, forecast_days=21)
    assert (paths["exposure"].isel(date=-1) > 0).all()
    short = fit.trajectories(2)["expected"]
    np.testing.assert_allclose(paths["expected"][..., :200], short[..., :200], rtol=1e-4)


def test_neighbours_hold_both_ways_and_survive_a_study_file(tmp_path):
    panel = npistan.read(table(), neighbours=RING.assign(weight=[1, 3, 2]), regions=list("abc"))
    np.testing.assert_array_equal(panel.dataset["neighbours"], [[0, 1, 0], [1, 0, 3], [0, 3, 0]])
    assert any("3 pairs that are listed one way" in note for note in panel.notes)
    npistan.study(panel).to_toml(tmp_path / "study.toml")
    again = npistan.study(tmp_path / "study.toml").panel()
    np.testing.assert_array_equal(again.dataset["neighbours"], panel.dataset["neighbours"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("region,neighbour\na,b\nb,dd", r"links\.csv, row 3.*'dd'"),
        ("region,neighbour\na,", "row 2: neighbour is empty"),
        ("region,next\na,b", "neighbour"),
        ("region,neighbour,weight\na,b,-1", "row 2: weight is '-1'"),
        ("region,neighbour,weight\na,b,1\na,b,2", "another weight"),
    ],
)
def test_a_bad_table_of_neighbours_is_explained(rows, message, tmp_path):
    (tmp_path / "links.csv").write_text(rows)
    with pytest.raises(npistan.NpistanError, match=message):
        npistan.read(table(), neighbours=tmp_path / "links.csv")


def test_the_flag_reads_neighbours_and_a_model_without_them_says_so(tmp_path):
    table().to_csv(tmp_path / "table.csv", index=False)
    RING.to_csv(tmp_path / "links.csv", index=False)
    assert command("init", "table.csv", "--neighbours", "links.csv", cwd=tmp_path).returncode == 0
    study = npistan.study(tmp_path / "study.toml", model="default", disease="covid-19")
    from npistan._model.notes import setup_notes

    assert "no use for data.neighbours" in " ".join(setup_notes(study, prepared(study).setup))


@pytest.mark.parametrize("named", [False, True])
def test_regions_mix_with_their_neighbours_per_head_or_else_by_population(named):
    rates, people = np.array([10.0, 40, 90]), np.array([1e5, 2e5, 6e5])
    frame = table("abc").drop(columns="deaths").assign(cases=rates.repeat(56))
    panel = npistan.read(
        frame.assign(population=people.repeat(56)), neighbours=RING[:2] if named else None
    )
    nearby = prepared(panel, model="general", options={"terms": {"neighbours": True}}).density.data[
        "nearby"
    ][0, 30]
    assert nearby == pytest.approx(1e5 * (40 / 2e5 if named else 130 / 8e5))


def test_a_measure_that_cuts_a_neighbours_reporting_leaves_the_exposure_to_it_alone():
    dates, day = pd.date_range("2021-01-04", periods=140), np.arange(140)
    closed = 1.0 * (day >= np.c_[[200, 56]])
    options = {"terms": {"neighbours": True, "detection": True}}
    extra, exposures = {"population": [1e8, 1e8]}, []
    for kept in 1, 0.5:
        counts = {"cases": np.round(1000 * kept**closed)}
        panel = make_panel(["a", "b"], dates, counts, {"schools": closed}, extra=extra)
        model = prepared(panel, model="general", options=options)
        q, at = model.hints.start.copy(), model.density.coordinates
        q[at["detection"]], q[at["share_z"]], q[at["latent"]] = np.log(kept), 0, np.log(3000)
        exposures.append(model.density.outputs(q)["exposure"][:, [40, 110]])
    np.testing.assert_allclose(*exposures, rtol=0.01)


def test_cases_that_a_measure_only_hides_are_not_averted():
    dates, day = pd.date_range("2021-01-04", periods=140), np.arange(140)
    closed = 1.0 * (day >= np.c_[[56, 84]])
    counts = {"cases": np.random.default_rng(0).poisson(1000 * 0.5**closed)}
    panel = make_panel(["a", "b"], dates, counts, {"schools": closed})
    off = ["phase_in", "waning_effects", "wrong_dates", "regional_effects", "behaviour"]
    options = {"terms": dict.fromkeys(off, False), "fixed_effects": {"schools": 0}}
    fit = npistan.fit(panel, disease="covid-19", options=options, approximate=True, daily_draws=4)
    assert fit.learned().loc["detection_change", "median"].item() == pytest.approx(-50, abs=5)
    assert npistan.averted(fit)["percent"].abs().max() < 0.01
    reopened = npistan.scenario(fit, remove={"schools": "2021-05-24"}, forecast_days=28, draws=4)
    ratio = (reopened.trajectories / reopened.fitted)["expected"].isel(date=-1)
    np.testing.assert_allclose(ratio, 2, rtol=0.2)  # beyond the data, it changes the reports


def test_smooth_counts_undo_the_spread_of_the_delay():
    day = np.arange(-60, 140)
    infections = 5000 * np.exp(-(((day - 60) / 25) ** 2)) + 1e-3
    kernel = stats.norm.pdf(np.arange(-30, 31), 0, 6)
    counts = np.convolve(infections, kernel, "same")[None, 60:]
    panel = make_panel(["a"], pd.date_range("2021-01-04", periods=140), {"cases": counts}, {})
    smooth = with_smooth_counts(panel, 36).dataset["smooth_counts"].values[0]
    errors = [np.abs(np.log(own / infections[60:]))[20:100].mean() for own in (smooth, counts[0])]
    assert errors[0] < errors[1] / 3


@pytest.mark.parametrize(("power", "own"), [(0, 0.3), (0.4, 0.3), (1, 0)])
def test_only_the_tests_that_the_epidemic_does_not_cause_count(power, own):
    rng, day = np.random.default_rng(0), np.arange(210)
    cases = np.exp(6 + np.sin(day / 20 + rng.uniform(0, 6, (12, 1)))).round()
    capacity = own * np.sin(day / 7 + rng.uniform(0, 6, (12, 1)))
    extra = {"tests": 50 * cases**power * np.exp(capacity)}
    dates = pd.date_range("2021-01-04", periods=210)
    panel = with_test_demand(
        make_panel(list("abcdefghijkl"), dates, {"cases": cases}, {}, extra=extra)
    )
    left = np.log(panel.dataset["tests"] / panel.dataset["test_demand"]).values - capacity
    assert left.std(axis=1).max() < 0.06
    assert bool(panel.notes) == bool(power)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("default", {"import_npis": ["masks"]}, "no term on for options.import_npis"),
        ("default", {"lower_bounds": {"cases": "tested"}}, "no term on for options.lower_bounds"),
        ("general", {"import_npis": ["mask"]}, "Did you mean 'masks'"),
        ("general", {"lower_bounds": {"case": "tested"}}, "Did you mean 'cases'"),
        ("general", {"lower_bounds": {"cases": "tested"}}, "Write 1 on the days at capacity"),
    ],
)
def test_imports_and_capacity_are_used_or_refused(model, options, message):
    with pytest.raises(npistan.NpistanError, match=message):
        prepared(small_panel(), model=model, options=options)


def test_every_disease_has_uncertain_delays_but_a_studys_own_stay_fixed():
    panel = small_panel()
    panel = changed(panel, dataset=panel.dataset.sel(outcome=["cases"]))
    for changes, is_fixed in (({}, False), ({"delays": {"cases": [0, 0.5, 0.5]}}, True)):
        model = prepared(npistan.study(panel, disease="influenza", **changes))
        assert model.hints.fixed[model.density.coordinates["delay_mean"]].item() == is_fixed
    model = prepared(npistan.study(panel, disease="influenza"))
    start = model.density.constrain(model.hints.start)
    lags = model.density.outputs(model.density.unconstrain(start | {"delay_mean": [8.0]}))
    assert lags["delay_lags"][:, 0] @ np.arange(len(lags["delay_lags"])) == pytest.approx(
        8, abs=0.02
    )


@pytest.mark.parametrize(
    ("start", "terms", "is_on"), [(40, {}, True), (20, {}, False), (20, {"phase_in": True}, True)]
)
def test_uptake_is_off_where_the_switches_come_with_the_start_of_reporting(start, terms, is_on):
    frame = table().drop(columns="lockdown").assign(masks=np.tile(np.arange(56) >= start, 4) * 1)
    setup = prepared(frame, model="general", options={"terms": terms}).setup
    assert setup.terms["phase_in"] == is_on
    assert ("first 35 days" in " ".join(setup.panel.notes)) == (start < 35)


def test_an_npi_with_short_spells_is_averaged_over_all_its_days():
    day = np.arange(84)
    counts = {"cases": np.random.default_rng(0).poisson(200, (2, 84))}
    holidays = (day + np.c_[[0, 9]]) % 35 > 21
    panel = make_panel(["a", "b"], pd.date_range("2021-01-04", periods=84), counts, {"h": holidays})
    study = npistan.study(panel, disease="influenza", options={"lead_in": 0})
    simulation = npistan.simulate(study, {"r0": 1.1, "log_seed": 4, "own_effect": 0, "alpha": 0.3})
    change = simulation.trajectories["npi_term"].values[0, :, :, 0]
    assert np.ptp(change[holidays]) > 0.02 and change[holidays].mean() == pytest.approx(-0.3)

"""The studies that each check makes, and what it reads from known draws."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import npistan
from npistan._checks.evidence import breakdown, events
from npistan._checks.evidence.agreement import compared_effects, disagreement
from npistan._checks.evidence.assumptions import (
    assumption_studies,
    close_second,
    largest_step,
    path_table,
)
from npistan._checks.evidence.placebos import with_placebos, with_planted_effect
from npistan._checks.suite import base_study
from npistan._model.setup import set_up
from tests.checks.suites import tiny_panel, tiny_study

ENDS = ["median", "lower95", "upper95"]


@pytest.fixture(scope="module")
def waves():
    return base_study("waves", False, {})


def small(panel=None, **changes):
    return base_study(tiny_study(panel, **changes), False, {})


@pytest.mark.parametrize("shift", [0, 3])
def test_a_week_of_the_event_study_is_seven_days_from_the_switch(shift):
    panel = tiny_panel({"masks": [30, 33, 99]}, n_days=70)
    study, columns = events.with_event_weeks(
        small(panel, preprocess={"shift_npis": {"masks": shift}})
    )
    active = study.panel().dataset["active"]
    assert {switch for _, switch, _ in columns.values()} == {"start"}
    for week in (-4, -1, 0, 2):
        days = np.flatnonzero(active.sel(npi=f"masks, week {week} of a start")[1]) - 33 - shift
        assert days.tolist() == list(range(7 * week, 7 * week + 7))
    assert set(columns) == set(study.panel().covariates) and not active[2].any()


def test_holidays_have_the_weeks_of_their_starts_alone():
    panel = tiny_panel({"holiday": [30, 37, 44]}, n_days=99)
    panel.active[:, 16:] -= panel.active[:, :-16].copy()
    _, columns = events.with_event_weeks(small(panel))
    assert list(columns) == [f"holiday, week {week} of a start" for week in range(-4, 2)]


def test_many_npis_get_fewer_weeks_of_their_own(waves):
    study, columns = events.with_event_weeks(waves)
    assert len(columns) <= events.MOST_COLUMNS and not set_up(study).terms["phase_in"]
    lags = sum(np.array(own) for *switch, own in columns.values() if switch == ["masks", "lift"])
    np.testing.assert_allclose(lags[1:8], 1)


@pytest.mark.parametrize(
    ("early", "sd", "shows"), [(0.16, 0.02, True), (0.16, 0.2, False), (0.03, 0.002, False)]
)
def test_a_pre_trend_must_be_both_sure_and_large(early, sd, shows):
    _, columns = events.with_event_weeks(small(tiny_panel({"masks": [30, 33, 36]}, n_days=99)))
    alpha = pd.DataFrame(np.random.default_rng(0).normal(0, sd, (4000, 12)), columns=list(columns))
    alpha[[f"masks, week {week} of a start" for week in (-3, -2)]] += early
    table = events.event_table(alpha.assign(masks=0.3), columns, {"m": ["masks"]}).loc["m", "start"]
    wanted = [0, -early, -early, 0, *[-0.3] * 9]
    np.testing.assert_allclose(table["median"], wanted, atol=sd / 10)
    assert table.index.tolist() == list(range(-4, 9)) and (table["pre_trend"] == shows).all()


def test_the_event_study_finds_a_change_that_came_three_weeks_early():
    day, starts = np.arange(110), np.array([35, 45, 55, 65, 75])[:, None]
    growth = 0.05 - 0.04 * (day >= starts) - 0.05 * (day >= starts - 21)
    counts = np.random.default_rng(0).poisson(3000 * np.exp(np.roll(growth, 5, 1).cumsum(axis=1)))
    panel = tiny_panel({"masks": starts[:, 0]}, list("ABCDE"), 110)
    panel.counts[0] = counts
    table = npistan.event_study(tiny_study(panel, priors={"r0_mean": 1.3}))
    assert table["pre_trend"].all() and -0.35 < table["early_change"].iloc[0] < -0.15
    assert "pre-trend" in [own.get_text() for own in npistan.plot.event_study(table)[0].texts]
    pyplot.close("all")


def test_placebos_follow_the_counts_or_move_a_real_schedule(waves):
    real, (invented, truth) = waves.panel(), with_placebos(waves, 2, 0)
    panel = invented.panel()
    assert truth == {"reactive placebo 1": 0, "shifted placebo 1": 0}
    assert panel.npis == [*real.npis, *truth] and invented.effects["all"] == tuple(real.npis)
    np.testing.assert_array_equal(panel.counts, real.counts)
    np.testing.assert_array_equal(panel.active[..., :-2], real.active)
    region, day = np.nonzero(np.diff(panel.active[..., -2]) > 0)
    week = pd.DataFrame(real.counts[0].T).rolling(7).mean().to_numpy().T
    assert len(day) >= 6 and (week[region, day] > week[region, day - 7]).all()
    day = np.arange(len(real.dates))
    shifts = [sign * days for sign in (-1, 1) for days in range(14, 36)]
    moved = np.concatenate([real.active[:, (day - by).clip(0, day[-1]), 0] for by in shifts])
    assert all((moved == row).all(axis=1).any() for row in panel.active[..., -1])
    again, other = (with_placebos(waves, 2, number)[0].panel().active for number in (0, 5))
    assert (again == panel.active).all() and (other != panel.active).any()


def test_a_placebo_takes_no_name_of_the_users_and_moves_no_cut():
    panel = tiny_panel({"shifted placebo 1": [5, 12, 18]})
    panel.active[0, 30:] = 0
    cut = {"first_lift": ["2020-03-02", "2020-05-01"], "after": {"cases": 2}}
    study = small(panel, preprocess={"cuts": {"lift": cut}})
    invented, truth = with_placebos(study, 4, 0)
    assert "shifted placebo 1'" in truth
    np.testing.assert_array_equal(invented.panel().counts, study.panel().counts)


def test_placebos_need_an_npi_that_changes():
    with pytest.raises(npistan.NpistanError, match="No NPI of the data changes"):
        with_placebos(small(tiny_panel({"masks": [0, 0, 99]})), 1, 0)


def test_a_planted_effect_changes_growth_as_the_renewal_equation_has_it():
    panel = tiny_panel({"masks": [50, 60, 70]}, n_days=200)
    panel.counts[:] = 1e6
    planted, truth = with_planted_effect(small(panel))
    panel = planted.panel()
    active, growth = panel.active[:, 1:, -1], np.diff(np.log(panel.counts[0]))
    settled = pd.DataFrame(active.T).rolling(20).mean().to_numpy().T
    fall = growth[settled == 0].mean() - growth[settled == 1].mean()
    assert truth == {"planted effect": 20} and fall == pytest.approx(-np.log(0.8) / 5, rel=0.06)


def test_the_terms_come_on_one_step_at_a_time(waves):
    steps = assumption_studies(waves)
    assert list(steps) == ["only NPIs", "drift", "season", "immunity", "behaviour", "measures"]
    assert steps["only NPIs"].model == "default" and steps["measures"] is waves
    on = [{n for n, on in set_up(own).terms.items() if on} for own in steps.values()]
    assert [on[at] - on[at - 1] for at in (2, 3, 4)] == [{"season"}, {"immunity"}, {"behaviour"}]
    published = waves.change(model="default")
    assert assumption_studies(published)["only NPIs"] is published


def test_the_step_that_moves_an_effect_most_is_named():
    medians = {"only NPIs": 45, "drift": 40, "testing": 20, "measures": 24}
    ends = {step: pd.DataFrame([[v, 0, 60]], ["red"], ENDS) for step, v in medians.items()}
    assert largest_step(path_table(ends).loc["red"]) == ("changes in testing", 40, 20)
    ends["drift"] *= np.nan  # a fit that failed: its change is not the next step's
    assert largest_step(path_table(ends).loc["red"])[1:] == (20, 24)


def test_the_yardstick_is_the_largest_change_away_from_the_switches():
    steps, changes = np.zeros((2, 100)), np.zeros((3, 2, 100))
    steps[[0, 1], [20, 30]] = 1
    changes[:, [0, 1], [22, 32]] = 0.9  # too near
    changes[:, [0, 1], [60, 70]] = [0.1, 0.3]
    assert breakdown._largest(steps, steps, changes) == pytest.approx(0.2)
    assert np.isnan(breakdown._largest(steps[:1, 10:30], steps[:1, 10:30], changes[:, :1, 10:30]))


def test_a_change_in_all_regions_alike_counts_only_against_a_national_measure(monkeypatch):
    panel = tiny_panel({"staggered": [20, 30, 40], "national": [30, 30, 30]}, n_days=120)
    shared = np.tile(0.3 * (np.arange(120) >= 80), (1, 3, 1))
    monkeypatch.setattr(breakdown, "_unexplained", lambda _: shared)
    found = breakdown.largest_changes(SimpleNamespace(panel=panel), {n: [n] for n in panel.npis})
    assert found == pytest.approx({"staggered": 0, "national": 0.3})


def test_the_breakdown_value_of_a_fit(example_fit):
    table, effects = npistan.breakdown(example_fit), example_fit.effects()
    np.testing.assert_allclose(table["needed"], -np.log1p(-effects["lower95"].clip(0) / 100))
    assert table["largest_seen"].between(0.005, 0.5).all()
    assert table.at["stay_home", "breakdown"] > 1


@pytest.mark.parametrize(
    ("rough", "is_off"),
    [((21, 13, 29), False), ((24, 16, 32), True), ((20, 16, 24), True), ((20, 9, 31), False)],
)
def test_an_approximation_is_held_to_the_exact_fit(rough, is_off):
    exact, rough = (pd.DataFrame([own], ["masks"], ENDS) for own in ((20, 12, 28), rough))
    assert ("for masks it gives" in disagreement(exact, rough, ["masks"])) == is_off


def test_only_effects_with_a_control_can_make_the_checks_exact():
    panel = tiny_panel({"masks": [5, 15, 25], "decree": [20, 20, 20]})
    assert compared_effects(panel, small(panel).effects) == ["masks"]


@pytest.mark.parametrize(("change", "named"), [(4.5, "changes in testing"), (-2.0, "")])
def test_a_step_that_is_nearly_the_largest_is_named_too(change, named):
    path = pd.DataFrame({"change": [np.nan, -5.0, change]}, ["only NPIs", "drift", "testing"])
    assert close_second(path) == named and not close_second(path[:2])

"""The rules of the verdicts, and the timing behind them. Nothing is fitted."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from npistan._checks.evidence.timing import (
    BEFORE_AFTER,
    REGIONS,
    REPEATS,
    combinations_in_force,
    identification,
    timing,
)
from npistan._checks.verdicts import (
    FRAGILE,
    LITTLE,
    ROBUST,
    RULES,
    UNJUDGED,
    UNTOLD,
    Estimate,
    Evidence,
    judge,
)
from npistan._panel.panel import make_panel
from tests.checks.suites import tiny_panel

CLEAR, NONE = Estimate(30, 22, 38), Estimate(-2, -6, 1)
STEADY = {name: Estimate(28, 20, 36) for name in "abc"}
SOUND = {"estimate": CLEAR, "checks": STEADY, "placebos": {"x": Estimate(9, 2, 15)}}
NULL = {"estimate": NONE, "checks": {"a": NONE}}
RAISES = {"estimate": Estimate(-20, -30, -9), "checks": {"a": Estimate(-18, -28, -8)}}


def checked(*ends):
    return {"checks": STEADY | {"odd": Estimate(*ends)}}


@pytest.mark.parametrize(
    ("change", "verdict", "words"),
    [
        ({}, ROBUST, "lowers R in all 3 checks"),
        ({"converged": False}, UNJUDGED, "has not converged"),
        ({"estimate": Estimate(10, 10, 10)}, UNJUDGED, "fixes it"),
        ({"unchanging": ("masks",)}, UNTOLD, "no change in masks"),
        ({"never_together": True}, UNTOLD, "never all in force"),
        ({"coinciding": ("bars",), "joint": Estimate(40, 35, 45)}, UNTOLD, "give 40% (35 to 45)"),
        ({"correlation": -0.9, "partner": "bars"}, ROBUST, "lowers"),
        ({"correlation": -0.9, "partner": "bars", "estimate": Estimate(30, 5, 50)}, UNTOLD, "bars"),
        ({"controls": {"a": BEFORE_AFTER}}, UNTOLD, "came once"),
        ({"controls": {"a": BEFORE_AFTER, "b": REGIONS}}, FRAGILE, "a part of it, a,"),
        ({"controls": {"a": REPEATS}}, ROBUST, "lowers"),
        ({"estimate": Estimate(30, -1, 50)}, UNTOLD, "to a reduction of 50%"),
        (NULL, LITTLE, "more than 1%"),
        (NULL | {"estimate": Estimate(4, -1, 10)}, UNTOLD, "reduction of 10%"),
        (NULL | {"checks": {"a": Estimate(12, 3, 20)}}, UNTOLD, "from a rise of 6%"),
        (NULL | {"largest_change": 0.12}, LITTLE, "more than 1%"),
        (NULL | {"largest_change": 0.13}, UNTOLD, "of 1%, and the checks leave room for more"),
        (NULL | {"pre_trend": -0.2}, UNTOLD, "from a rise of 6%"),
        (NULL | {"flags": ("count_misfit",)}, UNTOLD, "from a rise of 6%"),
        (NULL | {"controls": {"a": BEFORE_AFTER}}, UNTOLD, "came once"),
        (RAISES, FRAGILE, "more likely a sign of bias"),
        (RAISES | {"is_measure": False}, ROBUST, "raises"),
        ({"pre_trend": np.log(0.85)}, FRAGILE, "already changed by 15%"),
        (checked(20, -1, 35), FRAGILE, 'fails 1 of 4 checks; "odd" gives 20% (-1 to 35)'),
        (checked(14, 10, 18), FRAGILE, "odd"),
        (checked(61, 55, 66), FRAGILE, "odd"),
        (checked(-30, -40, -20), FRAGILE, "odd"),
        (checked(16, 10, 22), ROBUST, "all 4 checks"),
        ({"single_outcomes": {"deaths": Estimate(5, -20, 40)}}, ROBUST, "all 3 checks"),
        ({"single_outcomes": {"deaths": Estimate(5, -5, 15)}}, FRAGILE, "deaths"),
        ({"largest_change": 0.24}, ROBUST, "lowers"),
        ({"largest_change": 0.26}, FRAGILE, "large enough to erase it"),
        ({"placebos": {"x": Estimate(-31, -50, -9)}}, FRAGILE, "-31% (-50 to -9) for an invented"),
        ({"placebos": {"x": Estimate(35, -5, 60)}}, ROBUST, "lowers"),
        ({"planted": {20: Estimate(8, 2, 14)}}, FRAGILE, "for an effect of 20%"),
        ({"planted": {20: Estimate(8, -9, 24)}}, ROBUST, "lowers"),
        ({"flags": ("noise_alignment",)}, FRAGILE, "something else"),
        ({"unusable": 1}, ROBUST, "all 3 checks"),
        ({"unusable": 2}, UNJUDGED, "only 3 of its 5 checks"),
        ({"checks": {}}, UNJUDGED, "only 0 of"),
        ({"lacking": ("the event study",)}, UNJUDGED, "the event study gave no"),
    ],
)
def test_each_rule(change, verdict, words):
    found, reason = judge(Evidence(**SOUND | change))
    assert found == verdict and words in reason


def test_the_manual_states_the_rules():
    text = (Path(__file__).parents[2] / "docs/analyse.md").read_text(encoding="utf-8")
    assert (
        "".join(f"| {n} | {word} | {rule} |\n" for n, (word, rule) in enumerate(RULES, 1)) in text
    )


@pytest.mark.parametrize(("days", "apart"), [(0, False), (1, False), (3, False), (4, True)])
def test_npis_coincide_unless_they_are_once_four_days_apart(days, apart):
    starts = {"a": [5, 12, 18], "b": [6, 12 + days, 19], "c": [25, 3, 9], "always": [0, 0, 99]}
    unchanging, coinciding = timing(tiny_panel(starts))
    assert unchanging == ["always"]
    assert coinciding == {"a": ["b"] * (not apart), "b": ["a"] * (not apart), "c": []}


def test_days_after_the_last_count_tell_nothing():
    day = np.arange(40)[None]
    active = {"a": day >= 10, "b": (day >= 10) & (day < 30), "late": day >= 32}
    counts = {"cases": np.where(day < 30, 50.0, np.nan)}
    panel = make_panel(["North"], pd.date_range("2020-03-02", periods=40), counts, active)
    assert timing(panel) == (["late"], {"a": ["b"], "b": ["a"]})


@pytest.mark.parametrize(
    ("spells", "wanted"),
    [
        ([[(20, 99)]], BEFORE_AFTER),
        ([[(20, 50)]], BEFORE_AFTER),
        ([[(20 + n % 5, 99)] for n in range(20)], BEFORE_AFTER),
        ([[(20, 99)]] * 19 + [[(40, 99)]], BEFORE_AFTER),
        ([[(10, 20), (40, 50)]] * 3, REPEATS),
        ([[(10, 99)], [(17, 99)], [(24, 99)]], REGIONS),
        ([[(10, 99)], []], REGIONS),
    ],
)
def test_what_identifies_an_effect(spells, wanted):
    assert identification(panel_of(masks=spells)) == {"masks": wanted}


def test_a_region_without_counts_is_no_control():
    panel = panel_of(masks=[[(10, 99)], [(30, 99)]])
    panel.counts[:, 1] = np.nan
    assert identification(panel) == {"masks": BEFORE_AFTER}


def test_a_region_whose_counts_have_ended_is_no_control():
    panel = panel_of(masks=[[(50, 99)]] * 3)
    panel.counts[:, 1:, 30:] = np.nan
    assert identification(panel) == {"masks": BEFORE_AFTER}


def test_only_combinations_that_stood_for_a_week_count():
    panel = panel_of(a=[[(0, 30)]], b=[[(20, 50)]], c=[[(28, 33), (60, 80)]])
    assert sorted(combinations_in_force(panel)) == [["a", "b"], ["c"]]


def panel_of(**spells):
    """Each NPI has a list of spells for each region."""
    day = np.arange(80)
    active = {
        npi: [sum(((first <= day) & (day < end) for first, end in own), 0 * day) for own in regions]
        for npi, regions in spells.items()
    }
    shape = np.shape(next(iter(active.values())))
    dates = pd.date_range("2020-03-02", periods=80)
    return make_panel(list(map(str, range(shape[0]))), dates, {"cases": np.full(shape, 50)}, active)

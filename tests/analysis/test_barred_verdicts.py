"""What keeps an effect that passes every refit from being called robust."""

import numpy as np
import pandas as pd
import pytest

import npistan
from npistan._checks.analysis_result import _doubts
from npistan._checks.timing import switched_once
from npistan._checks.verdicts import FRAGILE, ROBUST, UNTOLD, Evidence, judge
from npistan._fit.trust import run
from npistan._fit.trust.flags import Flag
from npistan._panel.panel import make_panel
from tests.analysis.test_verdicts import SOUND
from tests.checks.suites import tiny_panel, tiny_study


@pytest.mark.parametrize(
    ("change", "verdict", "words"),
    [
        ({}, ROBUST, "lowers"),
        ({"flags": ("noise_alignment",)}, FRAGILE, "noise_alignment"),
        ({"one_switch": True}, UNTOLD, "one switch in one region"),
    ],
)
def test_the_rules(change, verdict, words):
    found, reason = judge(Evidence(**SOUND | change))
    assert found == verdict and words in reason


@pytest.mark.parametrize(("second", "wanted"), [(np.nan, ["on", "spell", "steps"]), (5, [])])
def test_one_switch_needs_one_region_with_counts(second, wanted):
    day = np.tile(np.arange(40), (2, 1))
    active = {
        "on": day > 9,
        "spell": abs(day - 20) < 5,
        "steps": day // 14 / 2,
        "twice": day % 20 > 9,
    }
    counts = {"cases": np.array([[50.0], [second]]) + 0 * day}
    panel = make_panel(["A", "B"], pd.date_range("2020-03-02", periods=40), counts, active)
    assert switched_once(panel) == wanted


def test_a_flag_bears_on_the_effects_that_it_is_about(monkeypatch):
    checks = {
        "of_npi": lambda _: [Flag("a", npis=["masks"])],
        "of_effect": lambda _: [Flag("b", effects=["bars"])],
        "of_all": lambda _: [Flag("c")],
        "of_none": lambda _: [Flag("d", npis=[])],
        "passed": lambda _: [],
    }
    monkeypatch.setattr(run, "CHECKS", checks)
    panel = tiny_panel({"masks": [8], "bars": [20]}, ["North"])
    fit = npistan.fit(tiny_study(panel, model="default"), cores=1)
    found = _doubts(fit, fit.complete_study.effects)
    assert {name: own["flags"] for name, own in found.items()} == {
        "masks": ["of_npi", "of_all"],
        "bars": ["of_effect", "of_all"],
        "all": ["of_npi", "of_all"],
    }
    assert all(own["one_switch"] for own in found.values())


@pytest.mark.full
def test_philadelphia_is_not_robust(real_data, tmp_path):
    study = real_data / "other_studies/single/philadelphia.toml"
    result = npistan.analyse(study, tmp_path, model="default")
    assert set(result.verdicts()["verdict"]) == {UNTOLD}
    assert all("noise_alignment" in own.flags for own in result._evidence().values())

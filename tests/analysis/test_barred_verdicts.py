"""What keeps an effect that passes every refit from being called robust."""

import pandas as pd
import pytest

import npistan
from npistan._checks.analysis_dataset import _doubts, _judged
from npistan._checks.evidence.timing import BEFORE_AFTER
from npistan._checks.verdicts import UNTOLD
from npistan._fit.trust import run
from npistan._fit.trust.flags import Flag
from tests.checks.suites import tiny_panel, tiny_study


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
    assert found["all"]["controls"] == {"masks": BEFORE_AFTER, "bars": BEFORE_AFTER}


def test_the_strictest_combination_stands_for_npis_that_never_all_coincide():
    panel = tiny_panel({"a": [2, 4, 6], "b": [5, 9, 99], "c": [99, 99, 12]})
    fit = npistan.fit(tiny_study(panel, approximate=True, daily_draws=0), cores=1)
    sets = {name: list(npis) for name, npis in fit.complete_study.effects.items()}
    for sizes, wanted in (([1, 3, 2], ["a", "b"]), ([1, 2, 3], ["a", "c"])):
        found = _judged(fit, pd.DataFrame([sizes], columns=panel.npis), sets)
        assert found == {"a": ["a"], "b": ["b"], "c": ["c"], "strictest": wanted}
    assert [n for n, own in _doubts(fit, sets).items() if own["never_together"]] == ["all"]


@pytest.mark.full
def test_philadelphia_is_not_robust(real_data, tmp_path):
    study = real_data / "other_studies/single/philadelphia.toml"
    result = npistan.analyse(study, tmp_path, model="default")
    assert set(result.verdicts()["verdict"]) == {UNTOLD}
    assert all("noise_alignment" in own.flags for own in result._evidence().values())

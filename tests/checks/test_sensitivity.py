"""Scores, on made-up fits whose answers can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import npistan
from npistan import NpistanError
from npistan._checks.conclusions import holds
from npistan._study.checks import Claim
from tests.checks.suites import PLAN, draws_summary, pretend

SPREAD = np.array([-1.0, 0.0, 1.0])  # median 0 and sd 1
CURFEW = "<b>curfew"


@pytest.fixture(scope="module")
def result(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scores")
    checks = {
        "conditions": {"=mine": {"a": {"priors": {"r0_sd": 1}}, "b": {"priors": {"r0_sd": 2}}}},
        "conclusions": {"masks do little": {"effect": "masks", "at_most": 17.5}},
    }
    analyses = ["=mine", "leave-out"]
    planned = npistan.sensitivity(study, folder, analyses=analyses, checks=checks, runner=PLAN)
    summaries = {
        "default": draws_summary({"masks": 10 + SPREAD, CURFEW: 30 + SPREAD}),
        "=mine: a": draws_summary({"masks": 17.5 + SPREAD, CURFEW: 36 + 3 * SPREAD}),
        "=mine: b": draws_summary({"masks": 34 + SPREAD, CURFEW: 24 + SPREAD}),
        "leave-out: masks": draws_summary({"masks": SPREAD + 90, CURFEW: 35 + SPREAD}, ["masks"]),
    }
    return pretend(folder, planned, summaries)


def test_scores_and_losses(result):
    scores = result.scores().loc["default"]
    expected = np.mean([np.std([10, 17.5, 34]), np.std([30, 36, 24])])
    assert scores.loc["=mine", "conditions":].tolist() == pytest.approx(
        [2, expected, np.mean([8.25, 6]), 24, 2, 0]
    )
    assert scores.at["leave-out", "max_median_change"] == pytest.approx(5)
    assert result.losses().loc["default"].tolist() == pytest.approx([29, 2, 3, 0])
    states = result.conditions()["state"].mask(lambda own: own.index == "=mine: b", "not converged")
    failed = npistan.Sensitivity(result.dataset.assign_coords(state=("condition", list(states))))
    assert failed.losses().loc["default"].tolist() == pytest.approx([12.5, 2, 2, 1])


def test_categories_skip_an_effect_that_is_left_out(result):
    table = result.categories().loc["default"]
    assert table.loc["masks"].tolist() == pytest.approx([10, 17.5, 34, 0.5, 0.5, 0, 2, 0])
    assert table.loc[CURFEW, "small":"large"].tolist() == pytest.approx([0, 2 / 3, 1 / 3])
    assert "all" not in table.index


def test_ranks_and_conclusions(result):
    assert result.ranks().xs("masks", level="effect")["share"].tolist() == pytest.approx(
        [1 / 3, 2 / 3]
    )
    assert result.conclusions().iloc[0].tolist() == [1, 0.5, 2, 0]
    assert result.delay_grid().empty and result.marginalised().empty


def test_users_text_stays_text(result, tmp_path):
    result.save(tmp_path)
    assert "'=mine" in set(pd.read_csv(tmp_path / "sensitivity_scores.csv")["analysis"])
    assert npistan.Sensitivity.load(tmp_path).effects().equals(result.effects())


def test_one_delay_is_marginalised_over_the_grid(tmp_path):
    planned = npistan.sensitivity("example", tmp_path, analyses=["delay-grid"], runner=PLAN)
    table = planned.conditions().fillna({"generation_interval": 0, "case_delay": 0})
    summaries = {
        name: draws_summary({"masks": row["generation_interval"] + 0 * SPREAD})
        for name, row in table.iterrows()
    }
    result = pretend(tmp_path, planned, summaries)
    pooled = result.marginalised().xs(("default", "masks"), level=("model", "effect"))["median"]
    assert pooled["generation_interval"].tolist() == pytest.approx([3.79, 5.06, 6.32])
    assert pooled["case_delay"].tolist() == pytest.approx([5.06] * 3)
    grid = result.delay_grid().reset_index()
    assert len(grid) == 27 and list(grid["change"]) == list(grid["generation_interval"])


@pytest.mark.parametrize(
    ("claim", "additive", "expected"),
    [
        ({"effect": "a", "above": 0}, False, 1),
        ({"effect": "a", "above": 0}, True, 0),
        ({"effect": "a", "above": 0, "probability": 0.9}, False, 0),
        ({"effect": "a", "above": 0, "probability": 0.6}, False, 1),
        ({"effect": "c", "above": 1.5, "times": "b"}, False, 1),
        ({"effect": "c", "at_most": 1.5, "times": "b"}, False, 0),
        ({"effect": "c", "highest": 1}, False, 1),
        ({"effect": "b", "highest": 1}, False, 0),
        ({"effect": "b", "lowest": 2}, False, 1),
        ({"effect": "gone", "above": 0}, False, np.nan),
    ],
)
def test_claims(claim, additive, expected):
    draws = pd.DataFrame({"a": 0.5 + SPREAD, "b": 10 + SPREAD, "c": 20 + SPREAD, "all": 50})
    np.testing.assert_equal(holds(Claim(**claim), draws, ["a", "b", "c"], additive), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"analyses": ["leaveout"]}, "Did you mean 'leave-out'"),
        ({"grid": "second-wave"}, "does not suit this study"),
        ({"grid": "brauner", "analyses": ["outcomes"]}, "Unknown outcome 'deaths'"),
        ({"grid": "nope"}, "general"),
        ({"first": 0}, "at least 1"),
        ({"checks": {"conditions": {"x": {"y": {"prior": {}}}}}}, "'x: y'.*'priors'"),
        ({"checks": {"conditions": {"x": {"y": {"npis": ["mask"]}}}}}, "'x: y'.*'masks'"),
        ({"checks": {"conclusions": {"x": {"effect": "mask", "above": 0}}}}, "'masks'"),
        ({"checks": {"conclusions": {"x": {"effect": "masks"}}}}, "give one of"),
    ],
)
def test_bad_requests(study, options, message):
    with pytest.raises(NpistanError, match=message):
        npistan.sensitivity(study, None, **options)

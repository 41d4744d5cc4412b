import numpy as np
import pytest

import npistan
from npistan import NpistanError, Runner
from npistan._checks.epidemics import Epidemics
from tests.checks.suites import PLAN, draws_summary, pretend, tiny_panel, tiny_study

STARTS = [6, 12, 18, 24, 30, 36]


def design(curfew):
    panel = tiny_panel({"masks": STARTS, "curfew": curfew}, list("ABCDEF"), n_days=56)
    return tiny_study(panel, priors={"noise_sd": 0.02}, checks={"effect_size": 25}, draws=100)


def test_a_staggered_design_passes(tmp_path):
    result = npistan.check_design(design(STARTS[::-1]), tmp_path, simulations=2)
    assert result.passed, result
    bias = result.summary().loc["default", "bias"].unstack("behaviour").loc["all"]
    assert abs(bias["none"]) < 5 and bias["unobserved"] > bias["none"] + 5
    assert npistan.DesignCheck.load(tmp_path).summary().equals(result.summary())


def test_npis_that_always_start_a_day_apart_are_flagged(tmp_path):
    study = design([day + 1 for day in STARTS])
    result = npistan.check_design(study, tmp_path, simulations=1, methods=["dk"])
    problems = result.problems().xs(("default", "none"))["problem"]
    assert result.complete and not result.passed
    assert "cannot be told from curfew" in problems["masks"]
    assert "cannot be told from masks" in problems["curfew"]
    assert "all" not in problems
    assert len(result.estimates().loc["dk"]) == 6


@pytest.mark.parametrize("model", ["default", "additive", "random-walk"])
def test_epidemics_are_as_large_as_the_data(model):
    study = npistan.study("example", model=model, preprocess={"thresholds": {"deaths": 10}})
    real, simulated = study.panel(), Epidemics(study).counts(0, behaviour=True)
    assert simulated.npis == real.npis
    np.testing.assert_array_equal(np.isnan(simulated.counts), np.isnan(real.counts))
    ratio = np.nansum(simulated.counts, axis=2) / np.nansum(real.counts, axis=2)
    assert np.all((ratio > 0.5) & (ratio < 2)) and not np.allclose(ratio, 1)


def test_each_npi_is_idle_in_a_third_of_the_epidemics(study):
    alpha = np.array([Epidemics(study).alpha(number) for number in range(9)])
    assert list((alpha == 0).sum(axis=0)) == [3, 3] and (alpha >= 0).all()


def test_more_simulations_keep_the_first(study, tmp_path):
    few, more = (npistan.check_design(study, tmp_path, simulations=n, runner=PLAN) for n in (1, 2))
    assert list(more.conditions()["key"][:2]) == list(few.conditions()["key"])
    assert more.conditions()["key"].is_unique and not more.passed


def test_summary_of_a_biased_method(study, tmp_path):
    planned = npistan.check_design(study, tmp_path, simulations=6, runner=PLAN)
    epidemics, summaries = Epidemics(study), {}
    for number in range(6):
        masks, curfew = -100 * np.expm1(-epidemics.alpha(number))
        spread = np.linspace(-1, 1, 201)
        draws = {"masks": masks + 3 + spread, "<b>curfew": curfew + spread}
        summaries[f"default: simulation {number + 1}, behaviour none"] = draws_summary(draws)
    table = pretend(tmp_path, planned, summaries).summary().xs(("default", "none"))
    columns = ["bias", "rmse", "width", "coverage", "false_positives", "nulls"]
    assert table.loc["masks", columns].tolist() == pytest.approx([3, 3, 1.9, 0, 1, 2])
    assert "miss the truth" in table.at["masks", "problem"]
    assert "not there" in table.at["masks", "problem"]
    assert table.loc["<b>curfew", ["coverage", "power", "problem"]].tolist() == [1, 1, ""]


@pytest.mark.parametrize(
    ("options", "message"), [({"simulations": 0}, "at least 1"), ({"methods": ["dkk"]}, "'dk'")]
)
def test_bad_requests(study, tmp_path, options, message):
    with pytest.raises(NpistanError, match=message):
        npistan.check_design(study, tmp_path, runner=Runner(workers=1), **options)

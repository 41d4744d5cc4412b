"""``dyn`` on counts that span orders of magnitude and vary more than Poisson counts do."""

from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import npistan
from npistan._cli import build
from npistan._regression import dynamic, linear
from npistan._study.regression import Regression
from tests.regression.conftest import as_panel, design_of


def test_fast_growth_with_a_hole_gets_estimates_and_intervals(tmp_path):
    table = Path(__file__).with_name("fast_growth.csv")
    arguments = ["regress", str(table), "--method", "dyn", "--cores", "1", "--out", str(tmp_path)]
    arguments += ["--disease", "covid-19"]
    assert CliRunner().invoke(build(), arguments, catch_exceptions=False).exit_code == 0
    ensemble = npistan.Ensemble.load(tmp_path)
    assert ensemble.details["dyn"]["converged_refits"] == 100
    assert ensemble.effects()["se"].between(0.05, 1).all()  # runaway refits gave 3.7


@pytest.mark.parametrize("seed", range(4))
def test_a_steep_noisy_wave_gets_an_interval_that_holds(seed):
    rng, day = np.random.default_rng(seed), np.arange(100)
    start = rng.integers(35, 55, (4, 1))
    mean = np.exp(np.cumsum(np.where(day >= start + 11, -0.1, 0.2), axis=1))
    cases = rng.negative_binomial(5, 5 / (5 + 1e5 * mean / mean.max(axis=1, keepdims=True)))
    design = design_of(as_panel(1.0 * cases, {"closure": 1.0 * (day >= start)}))
    result = dynamic.dynamic(linear.fit_baseline(design), Regression(refits=10), 1, "dyn")
    before, after = design.link.log_r(design.link.step * np.array([0.2, -0.1]))
    assert result.details["converged_refits"] == 10
    assert abs(result.estimate[0] - (after - before)) < 1.96 * result.se[0] < 4


def test_replicates_are_bounded_only_where_refits_run_away(baseline):
    assert "noise_bound" not in dynamic.dynamic(baseline, Regression(refits=20), 1, "dyn").details

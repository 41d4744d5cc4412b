"""A fit that has not converged changes no score, whatever its numbers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import npistan
from npistan._checks.predictive import BANDS, CELLS
from tests.checks.suites import PLAN, draws_summary, pretend, tiny_study

STUDY = tiny_study(model="default")


def effects(value):
    spread = np.linspace(-1, 1, 21)
    return draws_summary({"masks": value + value / 9 * spread, "<b>curfew": 30 - spread})


def holdouts(folder):
    def summary(name, value):
        cells = STUDY.panel().dataset["counts"].sel(region=[name.partition(": ")[2]]) * 0
        values = dict.fromkeys(["hidden", "crps", "crps_log", *BANDS], value)
        values |= {"log_likelihood": -value, "cdf": value / 100}
        return xr.Dataset({key: (cells + v).transpose(*CELLS) for key, v in values.items()})

    return npistan.validate(STUDY, folder, models=["default", "renewal"], runner=PLAN), summary


def sensitivity(folder):
    checks = {"conclusions": {"little": {"effect": "masks", "at_most": 17.5}}}
    planned = npistan.sensitivity(STUDY, folder, analyses=["regions"], checks=checks, runner=PLAN)
    return planned, lambda _, value: effects(value)


def design(folder):
    return npistan.check_design(STUDY, folder, simulations=2, runner=PLAN), lambda _, v: effects(v)


@pytest.mark.parametrize("failing", [slice(1), slice(2, 3), slice(None)])
@pytest.mark.parametrize(
    ("plan", "tables"),
    [
        (holdouts, "scores ranking calibration"),
        (sensitivity, "scores losses categories ranks conclusions"),
        (design, "summary"),
    ],
)
def test_scores_do_not_depend_on_unconverged_fits(plan, tables, failing, tmp_path):
    planned, summary = plan(tmp_path)
    names, found = planned.conditions().index, []
    for wild in (2, 80):
        values = {name: wild if name in names[failing] else 10 + n for n, name in enumerate(names)}
        summaries = {name: summary(name, value) for name, value in values.items()}
        found.append(pretend(tmp_path, planned, summaries, names[failing]))
    for name in tables.split():
        pd.testing.assert_frame_equal(*(getattr(result, name)() for result in found))
    assert "not converged" in repr(found[0])
    if failing.stop:
        assert getattr(found[0], tables.split()[0])()["not_converged"].max() == 1
    if failing.start is None:
        assert not npistan.report(tmp_path).problems

"""A study small enough to fit many times, and results made without fitting."""

import numpy as np
import pandas as pd
import xarray as xr

import npistan
from npistan._fit.folder.stored import write_dataset
from npistan._panel.panel import make_panel
from npistan._runner.folder import Task
from tests.support import first_wave

REGIONS = ["North", "=1+1", "NA"]
QUICK = {"chains": 2, "draws": 40, "warmup": 30, "min_ess": 1, "max_rhat": 9}
PLAN = npistan.Runner(plan_only=True)


def tiny_panel(starts=None, regions=REGIONS, n_days=40):
    starts = starts or {"masks": [5, 12, 18], "<b>curfew": [16, 6, 11]}
    rng, day = np.random.default_rng(0), np.arange(n_days)
    active = {npi: day >= np.array(own)[:, None] for npi, own in starts.items()}
    mean = 300 * np.exp(0.1 * day - 0.08 * day**2 / n_days) * np.ones((len(regions), 1))
    counts = {"cases": rng.negative_binomial(30, 30 / (30 + mean))}
    return make_panel(regions, pd.date_range("2020-03-02", periods=n_days), counts, active)


def tiny_study(panel=None, **changes):
    study = npistan.study(
        first_wave(panel or tiny_panel()),
        generation_interval={"family": "gamma", "mean": 5, "sd": 2},
        delays={"cases": {"family": "gamma", "mean": 5, "sd": 2}},
        priors={"r0_mean": 1.8, "r0_sd": 0.2, "noise_sd": 0.03},
        sampler=QUICK,
    )
    return npistan.study(study, **changes)


def run_suite(folder, runner):
    """The default fit, one holdout and one NPI left out."""
    analyses = ["regions", "leave-out"]
    return npistan.sensitivity(tiny_study(), folder, analyses=analyses, first=1, runner=runner)


def assert_same_numbers(first, second):
    assert first.complete and second.complete
    xr.testing.assert_equal(*(own.dataset.drop_vars("seconds") for own in (first, second)))


def pretend(folder, planned, summaries, unconverged=()):
    """Finish planned conditions with given summaries, and return the result."""
    for name, summary in summaries.items():
        task = Task.within(folder, planned.conditions().at[name, "key"])
        write_dataset(summary, task.path / "summary.nc")
        task.finish(["summary.nc"], state="not converged" if name in unconverged else "done")
    return npistan.resume(folder, PLAN)[0]


def draws_summary(effects, left_out=(), additive=0):
    """From draws in percent of effects that are single NPIs."""
    table = pd.DataFrame(effects)
    alpha = table / 100 if additive else -np.log1p(-table / 100)
    kept = table.drop(columns=list(left_out))
    return xr.Dataset(
        {
            "alpha": (("sample", "npi"), alpha.to_numpy()),
            "draws": (("sample", "effect"), kept.to_numpy(float)),
            "left_out": ("npi", table.columns.isin(left_out)),
        },
        {"npi": list(table), "effect": list(kept)},
        {"additive": additive},
    )

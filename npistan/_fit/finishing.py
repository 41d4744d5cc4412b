"""The last steps of every fit, whoever made its draws."""

import json
import logging
import time
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from npistan._fit.diagnostics import Verdict
from npistan._fit.draws import Collected
from npistan._fit.result import Fit
from npistan._fit.storage import assemble
from npistan._fit.trust.run import check_model
from npistan._model.setup import Setup
from npistan._source.study import Study

log = logging.getLogger("npistan")


def finished(
    study: Study,
    setup: Setup,
    draws: Collected,
    verdict: Verdict,
    attrs: dict[str, Any],
    began: float,
) -> Fit:
    """The fit, with its verdict and checks of the model. ``began`` is by ``time.monotonic``."""
    posterior = draws.posterior()
    if "new_region" in study.report and "effect_sd" in posterior and "alpha_region" in posterior:
        rng = np.random.default_rng([setup.study.sampler.seed, 1])
        fresh = rng.normal(size=posterior["alpha"].shape)
        posterior["alpha_new_region"] = posterior["alpha"] + posterior["effect_sd"] * fresh
    attrs = attrs | {
        "seconds": time.monotonic() - began,
        "converged": int(not verdict.problems),
        "verdict": verdict.summary,
    }
    tree = assemble(study, setup, posterior, draws.stats(), draws.daily(), attrs)
    tree["centre"] = xr.DataTree(draws.centre)
    with threadpool_limits(1):
        tree.attrs["model_checks"] = json.dumps(check_model(tree))
    return Fit(tree)


def announce(result: Fit) -> None:
    """Log the verdict and the flags."""
    shown = {"in_result": True}  # for a caller that prints the result, and wants these once
    level = logging.INFO if result.converged else logging.WARNING
    log.log(level, "%s", result.verdict, extra=shown)
    for flag in result.flags:
        log.warning("%s", flag, extra=shown)

"""Predictions of held-out counts, and their scores by cell."""

import numpy as np
import xarray as xr
from scipy import special

from npistan._checks.jobs import scored_counts
from npistan._fit.prediction import predictions
from npistan._fit.result import Fit
from npistan._source.panels import split_panel
from npistan._source.study import Study

PATHS = 1000  # a posterior draw serves several paths, each with fresh noise on the hidden days
FED_BACK_PATHS = 400  # where behaviour follows the counts, a path takes several passes
BANDS = {"lower95": 0.025, "lower50": 0.25, "median": 0.5, "upper50": 0.75, "upper95": 0.975}
SCORES = ("log_likelihood", "cdf", "crps", "crps_log")
CELLS = ("outcome", "region", "date")


def predict_hidden(fit: Fit, study: Study) -> xr.Dataset:
    """Bands on all days of the regions with hidden days, and scores where a hidden count exists.

    Counts are summed as the fit summed them, and are hidden if their last day is.
    """
    hidden = split_panel(study)[1]
    if not hidden.any():
        return xr.Dataset()
    data = scored_counts(study, fit.complete_study).dataset[["counts", "span"]]
    data = data.assign(hidden=(CELLS, hidden)).sel(outcome=fit.panel.outcomes)
    counts, span, held = data["counts"].values, data["span"].values, hidden.any(axis=(0, 2))
    if (days := fit.complete_study.options.count_days) > 1:
        span = np.where(np.isnan(counts), np.minimum(days, np.arange(span.shape[2]) + 1), span)
    wanted = np.where(np.c_[held], np.nan_to_num(counts), np.nan)
    scored = data["hidden"].values & ~np.isnan(counts)
    paths = FED_BACK_PATHS if "response" in fit.posterior else PATHS
    if fit.approximate and fit.alpha[..., 0].size < PATHS:  # a brief fit uses each daily draw once
        paths = 0
    at, drawn, scores = predictions(fit.tree, wanted, span, scored, paths, study.sampler.seed)
    found = {name: np.full(counts.shape, np.nan) for name in (*BANDS, *SCORES)}
    for name, level in BANDS.items():
        found[name][at] = np.quantile(drawn, level, axis=0)
    own = tuple(index[scored[at]] for index in at)
    for name, values in score_cells(counts[own], drawn[:, scored[at]], *scores).items():
        found[name][own] = values
    data = data[["hidden"]].assign({name: (CELLS, values) for name, values in found.items()})
    return data.isel(region=held).reset_coords(drop=True)


def score_cells(
    counts: np.ndarray, drawn: np.ndarray, log_probability: np.ndarray, cdf: np.ndarray
) -> dict[str, np.ndarray]:
    """Scores of the mixture over paths. All but ``counts`` are by path and cell."""
    return {
        "log_likelihood": special.logsumexp(log_probability, 0, b=1 / len(drawn)),
        "cdf": cdf.mean(axis=0),
        "crps": crps(drawn, counts),
        "crps_log": crps(np.log1p(drawn), np.log1p(counts)),
    }


def crps(drawn: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2 over the first axis, by sorting."""
    size = len(drawn)
    weights = (2 * np.arange(1, size + 1) - size - 1) / size**2
    return np.abs(drawn - observed).mean(axis=0) - weights @ np.sort(drawn, axis=0)

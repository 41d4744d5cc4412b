"""How collinear the regressors are, and how autocorrelated the residuals."""

from typing import Any

import numpy as np

from npistan._regression.linear import Baseline

MAX_LAG = 28


def variance_inflation(x: np.ndarray, *, centred: bool = True) -> np.ndarray:
    """(AᵀA)ᵢᵢ·[(AᵀA)⁻¹]ᵢᵢ for unweighted rows of regressors."""
    a = x - x.mean(axis=0) if centred else x
    r = np.linalg.qr(a / np.linalg.norm(a, axis=0), mode="r")
    return (np.linalg.inv(r) ** 2).sum(axis=1)


def autocorrelation(series: np.ndarray) -> np.ndarray:
    """At lags of 0 to ``MAX_LAG`` days. NaN marks a day left out, and a lag that is too long."""
    seen = np.flatnonzero(~np.isnan(series))
    centred = np.nan_to_num(series[seen[0] : seen[-1] + 1] - np.nanmean(series))
    products = np.correlate(centred, centred, "full")[len(centred) - 1 :][: MAX_LAG + 1]
    result = np.full(MAX_LAG + 1, np.nan)
    if products[0] > 0:
        result[: len(products)] = products / products[0]
    return result


def durbin_watson(series: np.ndarray) -> float:
    """Σ(Δe)²/Σe². A step across days that were left out counts as an average step."""
    steps = np.diff(series)
    if np.isnan(steps).all() or not np.nansum(series**2):
        return np.nan
    return float(np.nanmean(steps**2) * (np.sum(~np.isnan(series)) - 1) / np.nansum(series**2))


def diagnose(fit: Baseline) -> dict[str, Any]:
    """The diagnostics of the baseline fit, as variables of a dataset."""
    design, cells = fit.design, ("region", "date")
    rows = design.x[design.used]
    residuals = np.where(design.used, fit.residuals, np.nan)
    return {
        "vif": ("regressor", variance_inflation(rows)),
        "vif_uncentred": ("regressor", variance_inflation(rows, centred=False)),
        "intercept": ("region", fit.intercepts),
        "intercept_se": ("region", fit.intercept_se),
        "durbin_watson": ("region", [durbin_watson(row) for row in residuals]),
        "autocorrelation": (("region", "lag"), [autocorrelation(row) for row in residuals]),
        "response": (cells, np.where(design.used, design.y, np.nan)),
        "weight": (cells, design.w),
        "residual": (cells, residuals),
        "interpolated": (cells, design.interpolated),
    }

"""What an effect is an average of: Theorems 1 and 2 of Sharma et al. (arXiv, 2020)."""

import numpy as np
import pandas as pd
import xarray as xr

from npistan._errors import NpistanError
from npistan._fit.result import Fit
from npistan._fit.storage import stored_setup
from npistan._model.grid import fitting_grid

DRAWS = 50


def geometric_factor(predicted: np.ndarray, realised: np.ndarray) -> float:
    """The most likely factor on R if the noise is on log R."""
    return float(np.exp(np.mean(np.log(realised / predicted))))


def power_factor(predicted: np.ndarray, realised: np.ndarray, shape: float) -> float:
    """The same if the noise is on growth; ``shape`` is that of the generation interval."""
    p, q = predicted ** (1 / shape), realised ** (1 / shape)
    return float((np.sum(p * q) / np.sum(p * p)) ** shape)


def regional_alpha(posterior: xr.Dataset) -> xr.DataArray | None:
    """``alpha`` by region, for the models in which it differs."""
    if "alpha_region" in posterior:
        own = posterior["alpha_region"]
        return own if (own != posterior["alpha"]).any() else None
    if "regional_effect" in posterior and posterior["regional_effect"].size:
        own = posterior["regional_effect"].rename(regional_npi="npi")
        return posterior["alpha"] + own.reindex(npi=posterior["npi"], fill_value=0)
    return None


def averages(fit: Fit) -> pd.DataFrame:
    """See :meth:`Interpretation.averages`."""
    if fit.additive:
        raise NpistanError(
            "The closed forms hold for effects that multiply R, and this model's add up. "
            "Fit another model, such as default."
        )
    if fit.panel.groups or fit._setup.epidemics.seasons:
        raise NpistanError("The closed forms hold for one epidemic in each region, without groups.")
    panel, paths = fit.panel, fit.trajectories(DRAWS)
    posterior = fit.posterior.isel(chain=paths["from_chain"], draw=paths["from_draw"])
    regional = regional_alpha(posterior)
    alpha = posterior["alpha"].expand_dims(region=panel.regions) if regional is None else regional
    alpha_values = alpha.transpose("sample", "region", "npi").values
    shape, realised = _gamma(fit, paths)[0], realised_r(fit, paths)
    expected = posterior["r0"].values[..., None] * np.exp(
        -np.einsum("rtn,srn->srt", panel.active, alpha_values)
    )
    informs = np.logical_or.accumulate(~np.isnan(panel.counts)[..., ::-1], axis=-1)[..., ::-1]
    rows = {}
    for index, npi in enumerate(panel.npis):
        days = informs & (panel.active[..., index] == 1)
        factors = []
        for s, q in enumerate(realised):
            p = np.broadcast_to(expected[s] * np.exp(alpha_values[s, :, index, None]), q.shape)
            if (use := days & (q > 0)).any():
                own = geometric_factor(p[use], q[use]), power_factor(p[use], q[use], shape[s])
                fitted = np.average(alpha_values[s, :, index], weights=use.sum(axis=(0, 2)))
                factors.append((np.exp(-fitted), *own))
        if factors and npi not in panel.covariates:
            rows[npi] = *(100 - 100 * np.median(factors, axis=0)), days.any(axis=0).sum()
    columns = ["fitted", "geometric_mean", "power_mean", "days"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("npi")


def _gamma(fit: Fit, paths: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The shape and rate of the generation interval, by sample."""
    posterior = fit.posterior.isel(chain=paths["from_chain"], draw=paths["from_draw"])
    mean, sd = posterior["gi_mean"].values, posterior["gi_sd"].values
    return (mean / sd) ** 2, mean / sd**2


def realised_r(fit: Fit, paths: xr.Dataset) -> np.ndarray:
    """R with its noise, by sample, outcome, region and day; NaN where it is not defined."""
    setup, infections = stored_setup(fit.tree), paths["infections"].values
    if not setup.renews:
        shape, rate = _gamma(fit, paths)
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.diff(np.log(infections), prepend=np.nan)
        base = 1 + growth / rate[:, None, None, None]
        return np.where(base > 0, base, np.nan) ** shape[:, None, None, None]
    r = paths["R"].values[:, None] + 0 * infections
    if setup.model.header.noise != "daily":
        return r
    noise = fit.tree["daily_draws"]["noise"].set_index(sample=["from_chain", "from_draw"])
    noise = noise.sel(
        sample=list(zip(paths["from_chain"].values, paths["from_draw"].values, strict=True))
    )
    by_series = noise.reindex(date=paths["date"]).values
    return r * np.exp(by_series[:, fitting_grid(setup).series_of])

"""Effects as percent reductions in R, from draws of ``alpha``."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from npistan._panel.panel import Panel
from npistan._panel.preprocess import require

Sets = Mapping[str, Sequence[str]]


def percent(total: xr.DataArray, additive: bool) -> xr.DataArray:
    """From a sum of ``alpha``. Additive effects are shares of R0, not of the R that is left."""
    return 100 * total if additive else 100 * (1 - xr.apply_ufunc(np.exp, -total))


def in_force(draws: xr.Dataset) -> xr.DataArray:
    """Each NPI's reduction in log R: its mean where it was in force, if the model declares that."""
    return draws.get("alpha_in_force", draws["alpha"]).rename("alpha")


def reported(draws: xr.Dataset) -> xr.DataArray:
    """The same, or its prediction for a new region if the study asks for that."""
    return draws.get("alpha_new_region", in_force(draws))


def of_sets(alpha: xr.DataArray, sets: Sets, additive: bool) -> xr.DataArray:
    """The joint effect of each set, along a new last dimension ``effect``."""
    npis = [str(npi) for npi in alpha["npi"].values]
    members = [[own] if isinstance(own, str) else list(own) for own in sets.values()]
    require("NPI", (npi for own in members for npi in own), npis)
    weights = xr.DataArray(
        np.array([[npi in own for own in members] for npi in npis], dtype=float),
        coords={"npi": alpha["npi"].values, "effect": np.array(list(sets), dtype=object)},
    )
    return percent(xr.dot(alpha, weights, dim="npi"), additive).rename("effect_size")


def of_groups(draws: xr.Dataset, sets: Sets, panel: Panel) -> list[xr.DataArray]:
    """For each group: ``of_sets`` for its infections, of the NPIs that apply to it."""
    found = []
    for index, group in enumerate(panel.groups):
        active = panel.active[index :: len(panel.groups)]
        npis = {npi for at, npi in enumerate(panel.npis) if active[..., at].any()}
        own = {
            f"{name}[{group}]": [n for n in members if n in npis] for name, members in sets.items()
        }
        alpha = draws["alpha_by_group"].isel(group=index, drop=True)
        if own := {name: members for name, members in own.items() if members}:
            found.append(of_sets(alpha, own, additive=False))
    return found


def summary_row(draws: np.ndarray) -> dict[str, float]:
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
    mean, sd = np.mean(draws), np.std(draws, ddof=1)
    return {"mean": mean, "median": median, "sd": sd, "lower95": lower, "upper95": upper}


def summary(draws: xr.DataArray, dim: str) -> pd.DataFrame:
    """Mean, median, sd and central 95% interval for each label of ``dim``, pooling the rest."""
    rows = [summary_row(own) for own in np.moveaxis(draws.values, draws.get_axis_num(dim), 0)]
    return pd.DataFrame(rows, index=pd.Index([str(label) for label in draws[dim].values], name=dim))


def strictest_in_region(alpha: xr.DataArray, active: np.ndarray, additive: bool) -> np.ndarray:
    """For each region and draw, the effect of the NPIs on the day on which it is largest."""
    draws = alpha.transpose(..., "npi").values.reshape(-1, alpha.sizes["npi"])
    most = [(np.unique(days, axis=0) @ draws.T).max(axis=0) for days in active]
    return percent(xr.DataArray(np.array(most)), additive).values

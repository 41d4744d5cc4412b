"""The change in R from R0, split among the NPIs and the model's other terms."""

import numpy as np
import pandas as pd
import xarray as xr

from npistan._errors import NpistanError
from npistan._fit.forward import replay
from npistan._fit.storage import stored_setup

DRAWS = 100
LEVELS = {"lower95": 0.025, "upper95": 0.975}


def r_terms(tree: xr.DataTree) -> pd.DataFrame:
    """See :meth:`Fit.r_terms`."""
    setup, paths = stored_setup(tree), replay(tree, draws=DRAWS)
    header, panel = setup.model.header, setup.panel
    if header.effects == "additive":
        raise NpistanError("Additive effects do not split log R into terms. Fit another model.")
    posterior = (
        tree["posterior"].to_dataset().isel(chain=paths["from_chain"], draw=paths["from_draw"])
    )
    alpha = posterior.get("alpha_region", posterior["alpha"])
    npis = paths.get("npi_term")
    if npis is None:
        npis = -alpha * paths.get("strength", panel.dataset["active"])
    terms = {name: npis.sel(npi=name, drop=True) for name in panel.npis}
    for variable in header.r_terms:
        if variable not in paths:
            raise NpistanError(
                f"r_terms names {variable}, which the model does not declare by day."
            )
        name = variable.removesuffix("_term")
        if np.nan_to_num(paths[variable].values).any():
            terms[f"{name} (the term)" if name in terms else name] = paths[variable]
    if not header.r_terms:  # whatever else the model has
        rest = np.log(paths["R"] / posterior["r0"]) - npis.sum("npi")
        terms |= {"other terms": xr.DataArray(rest)} if abs(rest).max() > 1e-9 else {}
    tables = {}
    for name, draws in terms.items():
        draws = draws.where(paths["R"].notnull()).reset_coords(drop=True)
        own = {"mean": draws.mean("sample", skipna=False)}
        for column, level in LEVELS.items():
            own[column] = draws.quantile(level, "sample", skipna=False).drop_vars("quantile")
        tables[name] = xr.Dataset(own).to_dataframe(["region", "date"]).dropna()
    return pd.concat(tables, names=["term"])

"""What a fit learned beside the effects: the quantities that its model's header names."""

import numpy as np
import pandas as pd
import xarray as xr

from npistan._fit.effects import summary_row
from npistan._fit.labels import elements
from npistan._model.setup import Setup

COLUMNS = ["quantity", "of", "median", "lower95", "upper95", "meaning"]


def learned(setup: Setup, posterior: xr.Dataset) -> pd.DataFrame:
    """See :meth:`Fit.learned`."""
    panel, rows = setup.panel, []
    measures = [
        n for n in panel.npis if n not in (*panel.covariates, *setup.study.options.import_npis)
    ]
    for name, meaning in setup.model.header.learned.items():
        if name not in posterior:
            continue
        own = (
            posterior[name].sel(npi=measures) if "npi" in posterior[name].dims else posterior[name]
        )
        for label, draws in elements(own):
            if np.ptp(draws) > 0:
                rows.append(
                    {"quantity": name, "of": label, "meaning": meaning} | summary_row(draws)
                )
    return pd.DataFrame(rows, columns=COLUMNS).set_index(["quantity", "of"])

"""The StopptCOVID answer key and its tolerances, for the tests and the benchmark."""

import numpy as np
import pandas as pd

# Absolute for estimates, relative for standard errors
TOLERANCES = {
    **dict.fromkeys(["baseline", "dk", "dk_published", "ebisuzaki"], (1e-6, 1e-5)),
    **dict.fromkeys(["bt", "bt_async", "bt_cross", "2wfe", "pcr"], (1e-6, 0.2)),
    "elastic_net": (5e-4, 0.3),
    "arma": (1e-3, 0.06),
    "dyn": (1e-4, 0.5),
    "vac": (1e-4, 0.5),
    "rf1": (0.05, np.nan),
    "rf0": (0.12, np.nan),
}


def answer_key(folder):
    return pd.read_csv(folder / "expected_synthetic.csv", index_col=["method", "regressor"])


def worst_errors(effects, key):
    """By method, the largest error of an estimate and of a standard error, and if both pass."""
    rows = {}
    for method in effects.index.unique("method"):
        expected = key.loc[method]
        expected = expected[~expected.index.str.startswith("state_")]
        estimate = (effects.loc[method, "estimate"] - expected["estimate"]).abs().max(skipna=False)
        se = (effects.loc[method, "se"] / expected["se"] - 1).abs().max(skipna=False)
        most, most_se = TOLERANCES[method]
        rows[method] = (estimate, se, estimate <= most and (np.isnan(most_se) or se <= most_se))
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "passed"])

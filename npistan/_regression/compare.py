"""One table of all methods, Bayesian fits among them, with their disagreements marked."""

import logging
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import npistan
from npistan._errors import NpistanError, listing
from npistan._regression.result import Ensemble

logger = logging.getLogger("npistan")

COLUMNS = ["median", "lower95", "upper95"]


def compare_methods(ensemble: Ensemble | str | os.PathLike[str], *fits: Any) -> pd.DataFrame:
    """Set the methods of an ensemble, and any Bayesian fits of the same data, side by side.

    Parameters
    ----------
    ensemble
        A result of :func:`npistan.regress`, or its folder.
    *fits
        Results of :func:`npistan.fit`, or their files. Each is named ``stan:`` and its model.

    Returns
    -------
    pandas.DataFrame
        By ``effect`` and ``method``: the ``median`` and 95% interval of the percent reduction in R;
        ``sign_differs`` from the median of the distinct estimates; ``conflicts``, the methods whose
        interval does not overlap this one; and whether the fit ``converged``. One that has not is
        listed, but is compared with no other.

    Examples
    --------
    >>> import npistan
    >>> table = npistan.compare_methods(npistan.regress("example", methods=["dk", "arma"]))
    >>> list(table["median"].unstack().columns)
    ['arma', 'dk']
    """
    if not isinstance(ensemble, Ensemble):
        ensemble = Ensemble.load(ensemble)
    table = ensemble.effects()[COLUMNS].assign(converged=True).reset_index()
    effects = pd.Index(table["effect"].unique())
    for fit in fits:
        if isinstance(fit, str | os.PathLike):
            fit = npistan.load(fit)
        rows = fit.effects()[COLUMNS].reset_index()
        method = _label(fit, set(table["method"]))
        if len(effects) and not rows["effect"].isin(effects).any():
            raise NpistanError(
                f"{method} reports {listing(rows['effect'])}, and the ensemble reports none of "
                "these. Compare results of the same study."
            )
        if not fit.converged:
            logger.warning("%s has not converged: do not rely on its rows.", method)
        rows = rows.assign(method=method, converged=bool(fit.converged))
        table = pd.concat([table, rows], ignore_index=True)
    table.insert(5, "sign_differs", False)
    table.insert(6, "conflicts", "")
    for _, rows in table[table["converged"]].groupby("effect", sort=False):
        # Several methods share the baseline's estimate; it gets one vote.
        consensus = np.median(rows["median"].unique())
        table.loc[rows.index, "sign_differs"] = rows["median"] * consensus < 0
        above = rows["lower95"].to_numpy()[:, None] > rows["upper95"].to_numpy()
        table.loc[rows.index, "conflicts"] = [
            ", ".join(rows["method"][apart]) for apart in above | above.T
        ]
    order = np.argsort(pd.factorize(table["effect"])[0], kind="stable")
    return table.iloc[order].set_index(["effect", "method"])


def _label(fit: Any, taken: set[str]) -> str:
    label = first = f"stan:{Path(str(fit.study.model)).stem}" + " (approximate)" * fit.approximate
    number = 1
    while label in taken:
        number += 1
        label = f"{first}#{number}"
    return label

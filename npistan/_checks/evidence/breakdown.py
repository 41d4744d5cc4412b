"""How much hidden bias would erase an effect, against what the data show of such changes.

This is the bound on relative magnitudes of Rambachan and Roth (2023), with the fit's own
unexplained changes in R in place of the differences between pre-periods.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from npistan._checks.evidence.columns import switches
from npistan._checks.evidence.timing import REGIONS, identification
from npistan._errors import NpistanError
from npistan._fit.result import Fit
from npistan._interpret.averages import realised_r
from npistan._study.labels import labelled_as

DRAWS = 30
UNEXPLAINED = ("drift_term", "swings_term", "chance_term")  # the parts of log R that name no cause
WINDOW = 14  # days on each side, whose means of log R are compared
MOST_SHIFT = 182  # days by which the switches are moved
LEAST_KEPT = 0.5  # of the switches that the best shift keeps away from the real ones


def breakdown(fit: Fit) -> pd.DataFrame:
    """How large an unrecorded change in R at an effect's switches would bring its interval to 0.

    Parameters
    ----------
    fit
        With daily draws, of a model that has transmission noise. Nothing is refitted.

    Returns
    -------
    pandas.DataFrame
        By ``effect``: the change that is ``needed``; the ``largest_seen`` change that no term
        explains, when all its switches are moved to dates two weeks or more from any real one;
        and the ``breakdown`` value, which is their ratio. Changes are in log R. Below 1, the data
        themselves show changes that would erase the effect.

    Notes
    -----
    All of an effect's switches are moved together, by up to half a year. At each shift, the part of
    log R that no named cause explains is compared between the two weeks before and after. Where
    regions that differ identify the effect, what all regions share is taken off first. The largest
    mean change is taken in each of 30 draws, and then their median.

    Examples
    --------
    >>> import npistan
    >>> breakdown(npistan.fit("example"))  # doctest: +SKIP
    """
    if not isinstance(fit, Fit):
        raise NpistanError("A breakdown value needs a fit. Pass the result of npistan.fit or load.")
    table = breakdown_table(fit.effects(), largest_changes(fit, fit.complete_study.effects))
    return labelled_as(table.assign(approximate=fit.approximate), fit.study.labels)


def breakdown_table(ends: pd.DataFrame, largest: Mapping[str, float]) -> pd.DataFrame:
    ends = ends.loc[list(largest)]
    table = pd.DataFrame({"needed": needed(ends["lower95"], ends["upper95"])})
    table["largest_seen"] = list(largest.values())
    return table.assign(breakdown=table["needed"] / table["largest_seen"])


def needed(lower95: Any, upper95: Any) -> Any:
    """In log R, from the end of an interval that is nearer to 0; 0 if the interval holds 0."""
    return np.abs(np.log1p(-np.clip(0, lower95, upper95) / 100))


def largest_changes(fit: Fit, effects: Mapping[str, Sequence[str]]) -> dict[str, float]:
    """NaN for an effect whose switches leave no dates away from them."""
    rest = _unexplained(fit)
    padded = np.pad(rest, ((0, 0), (0, 0), (WINDOW, WINDOW - 1)), constant_values=np.nan)
    means = sliding_window_view(padded, WINDOW, axis=-1).mean(axis=-1)
    changes = means[..., WINDOW:] - means[..., :-WINDOW]
    own_changes = changes - np.ma.masked_invalid(changes).mean(axis=1, keepdims=True).filled(0)
    controls, found = identification(fit.panel), {}
    for effect, npis in effects.items():
        steps = switches(fit.panel)[..., np.isin(fit.panel.npis, npis)].mean(axis=2)
        if all(controls.get(npi) == REGIONS for npi in npis):  # what all regions share is no bias
            found[effect] = _largest(steps, steps * (steps - steps.mean(axis=0)), own_changes)
        else:
            found[effect] = _largest(steps, steps**2, changes)
    return found


def _largest(steps: np.ndarray, size: np.ndarray, changes: np.ndarray) -> float:
    """The regression of the ``changes`` on shifted ``steps``: its largest, in the median draw.

    ``size`` is what each step adds to the regression's denominator.
    """
    is_free = np.isfinite(changes).all(axis=0) & ~maximum_filter1d(steps != 0, 2 * WINDOW - 1)
    known, n_days = np.where(is_free, changes, 0), steps.shape[1]
    kept, sums = [], []
    for shift in range(-min(MOST_SHIFT, n_days - 1), min(MOST_SHIFT, n_days - 1) + 1):
        real, moved = (slice(max(own, 0), n_days + min(own, 0)) for own in (-shift, shift))
        kept.append((size[:, real] * is_free[:, moved]).sum())
        sums.append(np.einsum("rt,srt->s", steps[:, real], known[..., moved]))
    if not (enough := np.greater(kept, LEAST_KEPT * max(kept))).any():
        return np.nan
    return float(np.median(np.abs(np.array(sums)[enough].T / np.array(kept)[enough]).max(axis=1)))


def _unexplained(fit: Fit) -> np.ndarray:
    """Log R by draw, region and day, between a region's first count and its last."""
    header, panel = fit._setup.model.header, fit.panel
    if fit.additive or header.noise == "none":
        raise NpistanError(
            "A breakdown value needs a model with transmission noise, and effects that multiply R."
        )
    paths = fit.trajectories(DRAWS)
    if terms := [name for name in UNEXPLAINED if name in header.r_terms]:
        rest = sum((paths[name].values for name in terms), 0 * paths["R"].values)
    else:
        alpha = fit.alpha.isel(chain=paths["from_chain"], draw=paths["from_draw"]).values
        realised = xr.DataArray(np.log(realised_r(fit, paths))).mean("dim_1").values
        rest = realised + np.einsum("rtn,sn->srt", panel.active, alpha)
    seen = ~np.isnan(panel.counts).all(axis=0)
    between = (seen.cumsum(axis=1) > 0) & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    return np.where(between, rest, np.nan)

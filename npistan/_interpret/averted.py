"""Counts averted: the fitted epidemics against the same ones without some NPIs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from npistan._errors import NpistanError
from npistan._fit.impact import LEVELS, replays_without
from npistan._fit.result import Fit
from npistan._interpret.changes import window
from npistan._panel.preprocess import require
from npistan._source.panels import JOINT
from npistan._study.labels import labelled_as

TOGETHER, TOTAL = "together", "total"
SETTLED = 1e-3  # of what a run feeds back; far below the spread of the draws
PARTS = ("region", "season", "group")
COLUMNS = ["fitted", "averted", "lower95", "upper95"]
COLUMNS += ["percent", "percent_lower95", "percent_upper95"]


def averted(
    fit: Fit,
    *,
    start: Any = None,
    end: Any = None,
    by: str | Sequence[str] | None = None,
    draws: int | None = None,
) -> pd.DataFrame:
    """The counts that each effect's NPIs averted, and all NPIs ``together``.

    Each row is a :func:`npistan.scenario` in which those NPIs never came, and the others did.
    So the rows do not add up.

    Parameters
    ----------
    fit
        With daily draws. Unless its model runs out of susceptibles, epidemics without NPIs grow
        without limit, and the numbers are upper bounds.
    start, end
        The first and last day that is counted; by default all.
    by
        Any of ``"region"``, ``"season"`` and ``"group"``, to get rows for each beside the total.
        By default the seasons and groups, if the fit has any.
    draws
        As for :meth:`Fit.trajectories`.

    Returns
    -------
    pandas.DataFrame
        By ``effect``, ``outcome`` and what it is ``of``: the ``fitted`` count, the median number
        ``averted`` with its 95% interval, and that as a ``percent`` of the count without the
        NPIs. In a fit of seasons these are the epidemics' own counts, without the background.

    Examples
    --------
    >>> import npistan
    >>> averted(npistan.fit("example"), end="2020-04-30")  # doctest: +SKIP
    """
    if not isinstance(fit, Fit):
        raise NpistanError("Counts averted need a fit. Pass the result of npistan.fit or load.")
    if not (measures := frozenset(fit.panel.npis) - set(fit.panel.covariates)):
        raise NpistanError("The fit has only covariates. Change them with npistan.scenario.")
    sets = {name: frozenset(own) for name, own in fit.complete_study.effects.items()}
    sets = {name: own for name, own in sets.items() if own <= measures and name != JOINT}
    distinct = list({*sets.values(), measures})
    runs = replays_without(fit.tree, distinct, draws, SETTLED)
    parts = parts_of(fit, fitted := next(runs), start, end, by)
    tables = {npis: averted_table(fit, fitted, next(runs), parts) for npis in distinct}
    rows = [*sets.items(), (TOGETHER + " (all NPIs)" * (TOGETHER in sets), measures)]
    table = pd.concat({name: tables[npis] for name, npis in rows}, names=["effect"])
    return labelled_as(table.assign(approximate=fit.approximate), fit.study.labels)


def parts_of(
    fit: Fit, paths: xr.Dataset, start: Any, end: Any, by: str | Sequence[str] | None
) -> dict[str, np.ndarray]:
    """For the total and each part of it: the cells that count, by row and day."""
    panel, dates = fit.panel, pd.DatetimeIndex(paths["date"].values)
    inside = np.zeros((len(panel.regions), len(dates)), bool)
    inside[:, window("The window from start to end", (start, end), dates)] = True
    labels = {"region": panel.dataset.get("place", panel.dataset["region"]).values[:, None]}
    labels |= {"season": paths["season"].values} if "season" in paths.coords else {}
    labels |= {"group": panel.dataset["group"].values[:, None]} if panel.groups else {}
    wanted = list(labels)[1:] if by is None else [by] if isinstance(by, str) else list(by)
    require("part in by:", wanted, PARTS)
    if lacking := [kind for kind in wanted if kind not in labels]:
        raise NpistanError(f"This fit has no {lacking[0]}s. Leave it out of by.")
    parts = {TOTAL: inside}
    for kind in wanted:
        for label in map(str, pd.unique(labels[kind].ravel())):
            if (cells := inside & (labels[kind] == label)).any():
                parts[f"{label} ({kind})" if label in parts else label] = cells
    return parts


def averted_table(
    fit: Fit, fewer: xr.Dataset, more: xr.Dataset, parts: dict[str, np.ndarray]
) -> pd.DataFrame:
    """How far the counts of the trajectories ``fewer`` lie below those of ``more``."""
    rows, levels = {}, list(LEVELS.values())
    kept, every = (_counts(own, fit._setup.true_scale) for own in (fewer, more))
    for outcome in kept:
        for part, cells in parts.items():
            low, high = (np.nansum(own[outcome][:, cells], axis=1) for own in (kept, every))
            if high.all():
                ends = np.quantile([high - low, 100 * (1 - low / high)], levels, axis=1)
                rows[outcome, part] = np.median(low), *ends.T.ravel()
    index = pd.MultiIndex.from_tuples(rows, names=["outcome", "of"])
    return pd.DataFrame(rows.values(), index, COLUMNS)


def _counts(paths: xr.Dataset, true_scale: bool) -> dict[str, np.ndarray]:
    """By outcome, and then by sample, row and day."""
    own = paths["expected"] - paths.get("background", 0)
    counts = {str(name): own.sel(outcome=name).values for name in own["outcome"].values}
    return counts | ({"infections": paths["infections"].values[:, 0]} if true_scale else {})

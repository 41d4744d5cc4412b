"""What would have happened, or may happen, under other NPIs."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from npistan._errors import NpistanError, listing
from npistan._fit import effects
from npistan._fit.forward import held_variables, replay
from npistan._fit.impact import by_day, with_lead_in, with_total
from npistan._fit.result import Fit
from npistan._fit.storage import stored_setup
from npistan._interpret import context
from npistan._interpret.averted import averted_table, parts_of
from npistan._interpret.changes import (
    Changes,
    apply_changes,
    require_forecast_days,
    with_covariates,
)
from npistan._interpret.features import IN_FORCE, label, patterns
from npistan._panel.panel import Panel, changed

log = logging.getLogger("npistan")

QUANTITIES = ["R", "infections", "expected", "predicted"]


class Scenario:
    """The result of :func:`npistan.scenario`.

    Attributes
    ----------
    trajectories, fitted
        As from :meth:`Fit.trajectories`: under the scenario's NPIs, and under the real ones. They
        share their draws and their noise, so they can be subtracted.
    panel
        The data with the scenario's NPIs.
    """

    def __init__(
        self, fit: Fit, real: Panel, panel: Panel, fitted: xr.Dataset, trajectories: xr.Dataset
    ) -> None:
        self._fit, self._real = fit, real
        self.panel, self.fitted, self.trajectories = panel, fitted, trajectories

    def daily(self) -> pd.DataFrame:
        """As :meth:`Fit.daily`, by ``run``: ``fitted``, ``scenario`` and their ``difference``."""
        runs = self._runs(self.fitted[QUANTITIES], self.trajectories[QUANTITIES])
        tables = {run: by_day(own) for run, own in runs.items()}
        # Counts are drawn afresh in each run, so their difference would be mostly noise.
        tables["difference"] = tables["difference"].query("quantity != 'predicted'")
        return pd.concat(tables, names=["run"])

    def totals(self) -> pd.DataFrame:
        """Expected counts over all days and the last day's R, by quantity, run and region.

        Infections are included where the model has them on their true scale.
        """
        runs = self._runs(self._sums(self.fitted), self._sums(self.trajectories))
        tables = {}
        for name in runs["fitted"]:
            for run, sums in runs.items():
                own = sums[name] if name == "final_r" else with_total(sums[name])
                tables[name, run] = effects.summary(own, "region").dropna(subset="mean")
        return pd.concat(tables, names=["quantity", "run"])

    def averted(
        self, *, start: Any = None, end: Any = None, by: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The counts that the real NPIs averted, against the scenario's; negative if it has fewer.

        Arguments and columns are those of :func:`npistan.averted`.
        """
        parts = parts_of(self._fit, self.fitted, start, end, by)
        return averted_table(self._fit, self.fitted, self.trajectories, parts)

    def extrapolation(self) -> pd.DataFrame:
        """The combinations that the scenario brings about but that the fit never saw.

        By ``combination`` and ``region``: the number of ``days``, and the ``first_day``.
        """
        fitted = self._fit.panel
        npis, active = context.share_npis(fitted)
        used = context.days_in_use(fitted, self._fit.complete_study.preprocess)
        held = {row.tobytes() for row in patterns(active[used] >= IN_FORCE)}
        on = context.share_npis(self.panel)[1] >= IN_FORCE
        differs = (self.panel.active != self._real.active).any(axis=-1)
        regions, dates = self.panel.regions, self.panel.dates
        rows = [
            (label(npis, on[r, t]), regions[r], dates[t])
            for r, t in np.argwhere(differs)
            if on[r, t].tobytes() not in held
        ]
        table = pd.DataFrame(rows, columns=["combination", "region", "date"])
        days = table.groupby(["combination", "region"], sort=False)["date"]
        return days.agg(days="size", first_day="min")

    def _sums(self, paths: xr.Dataset) -> xr.Dataset:
        sums = paths["expected"].sum("date", min_count=1).to_dataset("outcome")
        if stored_setup(self._fit.tree).true_scale:
            sums["infections"] = (
                paths["infections"].isel(outcome=0, drop=True).sum("date", min_count=1)
            )
        return sums.assign(final_r=paths["R"].isel(date=-1, drop=True))

    @staticmethod
    def _runs(fitted: xr.Dataset, other: xr.Dataset) -> dict[str, xr.Dataset]:
        return {"fitted": fitted, "scenario": other, "difference": other - fitted}

    def _warning(self) -> str:
        table = self.extrapolation()
        if table.empty:
            return ""
        return (
            f"Extrapolation: on {table['days'].sum()} region-days the scenario has combinations "
            f"that the data never held, such as {table['days'].idxmax()[0]}. See extrapolation()."
        )

    def __repr__(self) -> str:
        totals = self.totals().query("quantity != 'final_r'")
        table = totals.groupby(["quantity", "run"], sort=False).tail(1).droplevel("region")
        shown = table[["median", "lower95", "upper95"]].to_string(float_format="{:.4g}".format)
        heading = f"Scenario to {self.panel.dates[-1]:%Y-%m-%d}, total of all regions"
        verdict = self._fit.verdict if self._fit.approximate or not self._fit.converged else ""
        return "\n".join(filter(None, [heading, verdict, self._warning(), shown]))


def scenario(
    fit: Fit,
    *,
    remove: Changes = None,
    add: Changes = None,
    shift: Changes = None,
    covariates: Mapping[str, Any] | None = None,
    regions: str | Sequence[str] | None = None,
    forecast_days: int = 0,
    draws: int | None = None,
    seed: int = 0,
) -> Scenario:
    """Rerun a fit's epidemics with other NPIs, and the same parameters, seeds and noise.

    Parameters
    ----------
    fit
        Of any Stan model.
    remove, add
        NPIs to switch off or on: their names, for all days of the data; or by name, a first day or
        a ``(first, last)`` pair.
    shift
        By NPI, the days by which its starts and lifts come later; negative for earlier. Shifts
        are applied first, and additions last.
    covariates
        By covariate or column of the side table: its value on the forecast's days, or a Series of
        values that each hold from their date; or a dictionary of either by region.
    regions
        Where the changes apply; by default everywhere. An NPI's date or shift may instead be a
        dictionary by region.
    forecast_days
        Days beyond the data. They keep the last day's NPIs unless these are changed.
    draws, seed
        As for :meth:`Fit.trajectories`.

    Notes
    -----
    The days that are modelled before the data begin keep the first day's real NPIs, unless a date
    or a shift reaches into them. A region's name stands for all of its groups. In ``general``,
    people respond to the reported counts, changed in the ratio of the scenario's expected counts to
    the fitted ones. Beyond the data they respond to the expected counts.

    Examples
    --------
    >>> import npistan
    >>> scenario(npistan.fit("example"), shift={"stay_home": -7}).totals()  # doctest: +SKIP
    """
    if not isinstance(fit, Fit):
        raise NpistanError("A scenario needs a fit. Pass the result of npistan.fit or load.")
    require_forecast_days(forecast_days)
    whole, begins = with_lead_in(stored_setup(fit.tree), forecast_days)
    where = whole.regions if regions is None else [regions] if isinstance(regions, str) else regions
    other = with_covariates(whole, covariates or {}, len(whole.dates) - forecast_days)
    other = apply_changes(other, remove, add, shift, list(where), begins)
    held = [n for n in held_variables(stored_setup(fit.tree)) if n not in (covariates or {})]
    if forecast_days and held:
        log.warning("The forecast holds %s at the last value. Set covariates=.", listing(held))
    fitted, paths = (replay(fit.tree, own, draws=draws, seed=seed) for own in (whole, other))
    shown = {"date": slice(fit.panel.dates[0], None)}
    real, panel = (changed(own, dataset=own.dataset.sel(shown)) for own in (whole, other))
    result = Scenario(fit, real, panel, fitted, paths)
    if warning := result._warning():
        log.warning("%s", warning)
    return result

"""The result of a regression ensemble: its tables, and its folder on disk."""

import json
import logging
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from npistan._errors import NpistanError, listing
from npistan._fit.folder import results
from npistan._fit.folder.layout import FIT_EFFECTS, files_of
from npistan._fit.result import Fit
from npistan._netcdf import netcdf_bytes, read_netcdf
from npistan._output import csv_text
from npistan._output.record import Record
from npistan._panel.panel import Panel
from npistan._regression.design import SEASONS, VACCINATION
from npistan._regression.ranking import Z95, rank
from npistan._source.study import Study, parse_toml
from npistan._study.regression import Regression

logger = logging.getLogger("npistan")

FILE_NAME, FORMAT, FORMAT_VERSION = "regression.nc", "npistan regression", 1
VIF_LIMIT = 10
INSEPARABLE = "The regressions give no estimate for what the data cannot separate"
TABLES = ("effects", "ranking", "regressors", "regions", "residuals", "autocorrelation")


class Ensemble:
    """What :func:`npistan.regress` found. ``Ensemble.load`` reopens a saved one.

    Every method returns a new DataFrame. The diagnostics are those of the baseline regression.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset
        self._raw: Panel | None = None  # the data before preprocessing; they are not stored

    @property
    def settings(self) -> Regression:
        """The settings that were used, including the methods that were asked for."""
        return Regression(**self._stored("settings"))

    @property
    def failures(self) -> dict[str, str]:
        """Why each method that failed did so."""
        return self._stored("failures")

    @property
    def details(self) -> dict[str, dict[str, Any]]:
        """By method, what it chose or found: block length, hyperparameters, ARMA coefficients."""
        return self._stored("details")

    @property
    def notes(self) -> tuple[str, ...]:
        """What was masked, left out or filled in on the way."""
        return tuple(self._stored("notes"))

    def effects(self) -> pd.DataFrame:
        """The effects by ``method`` and ``effect``.

        ``estimate`` and ``se`` are on ln R. The other columns are the percent reduction in R, as in
        ``Fit.effects``, of a normal distribution with these moments. For vaccination under ``vac``
        the estimate is the efficacy; its percentages, as under the other methods, are for half the
        population being vaccinated.
        """
        table = self._table("estimate", "se").dropna(subset="estimate")
        beta, se = table["estimate"], table["se"]
        with np.errstate(over="ignore", invalid="ignore"):
            table["mean"] = -100 * np.expm1(beta + se**2 / 2)
            table["median"] = -100 * np.expm1(beta)
            table["sd"] = 100 * np.exp(beta + se**2 / 2) * np.sqrt(np.expm1(se**2))
            table["lower95"] = -100 * np.expm1(beta + Z95 * se)
            table["upper95"] = -100 * np.expm1(beta - Z95 * se)
        if (row := ("vac", VACCINATION)) in table.index:
            cut, sd = 50 * beta[row], 50 * se[row]
            table.loc[row, "mean":] = [cut, cut, sd, cut - Z95 * sd, cut + Z95 * sd]
        return table

    def ranking(self) -> pd.DataFrame:
        """Both rankings by ``effect``, over those methods in ``settings.ranked`` that gave results.

        ``count_score`` adds the estimates of the other sign and the intervals that cover 0.
        ``false_positive_risk`` is the mean probability of the other sign. ``count_rank`` and
        ``risk_rank`` are missing beyond a score of 4 or a risk of 0.15, and if R rises.
        """
        estimate, se = (self._dataset[name].to_pandas().T.copy() for name in ("estimate", "se"))
        if "vac" in estimate:
            estimate.loc[VACCINATION, "vac"] *= -np.log(2)
            se.loc[VACCINATION, "vac"] *= np.log(2)
        methods = [method for method in self.settings.ranked if method in estimate]
        table = rank(estimate[methods], se[methods], self._dataset.attrs["residual_df"], SEASONS)
        return table[table["n_methods"] > 0]

    def regressors(self) -> pd.DataFrame:
        """By ``regressor``: variance inflation, whether it is above 10, and forest importance."""
        table = self._table("vif", "vif_uncentred", "rf_importance")
        table.insert(2, "collinear", table["vif"] > VIF_LIMIT)
        return table

    def regions(self) -> pd.DataFrame:
        """By ``region``: the intercept on ln R, its naive error, R0, and Durbin-Watson."""
        table = self._table("intercept", "intercept_se", "durbin_watson")
        table.insert(2, "r0", np.exp(table["intercept"]))
        return table

    def residuals(self) -> pd.DataFrame:
        """By fitted ``region`` and ``date``: response, weight, residual, and if interpolated."""
        table = self._table("response", "weight", "residual", "interpolated")
        return table.dropna(subset="response")

    def autocorrelation(self) -> pd.DataFrame:
        """Of the residuals, by ``region`` and ``lag`` (0 to 28 days)."""
        return self._table("autocorrelation").dropna()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write everything to ``regression.nc`` in a folder, and the tables as CSV beside it.

        An ``effects.csv`` of a Bayesian fit in that folder is kept as ``fit-effects.csv``.
        No file of your own is replaced.
        """
        self._save(Path(folder), {})

    def _save(self, folder: Path, more: Mapping[str, str]) -> None:
        study = Study(**parse_toml(self._stored("study")))
        with results.opened(folder, study) as record:
            require_folder(record, more)
            if self._raw is not None:
                results.make_way(record, "regression", self._raw)
            if "effects.csv" in files_of(folder, "fit"):
                record.write({FIT_EFFECTS: (folder / "effects.csv").read_bytes()})
                logger.info("Kept the fit's %s as %s.", folder / "effects.csv", FIT_EFFECTS)
            results.replace(record, "regression", {**self._files(), **more})

    def _is_comparable(self, fit: Fit) -> bool:
        """Whether a fit has effects on this scale, from the data of a fresh ensemble."""
        is_of_these = self._raw is None or results.is_made_from(fit.panel, fit.study, self._raw)
        return is_of_these and not fit.additive

    def _files(self) -> dict[str, str | bytes]:
        tables = {f"{name}.csv": csv_text(getattr(self, name)(), "%.10g") for name in TABLES}
        return {FILE_NAME: netcdf_bytes(self._dataset), **tables}

    def _without_inseparable(self, effects: Collection[str] = ()) -> Self:
        """Less the estimates of ``effects``, and of each NPI that the others can stand in for."""
        collinear = self.regressors().query("collinear").index
        dataset, hidden = self._dataset, self._dataset["effect"].isin([*effects, *collinear])
        names = dataset["effect"].values[hidden & dataset["estimate"].notnull().any("method")]
        if not names.size:
            return self
        note = f"{INSEPARABLE}: {listing(names, 50)}."
        dataset = dataset.assign(dataset[["estimate", "se"]].where(~hidden))
        return type(self)(dataset.assign_attrs(notes=json.dumps([*self.notes, note])))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reopen a result folder, or the ``regression.nc`` in it."""
        path = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
        remedy = "Name the folder that `npistan regress --out` wrote, or run that again."
        if not path.is_file():
            raise NpistanError(f"There is no {path}. {remedy}")
        dataset = read_netcdf(xr.open_dataset, path, FORMAT_VERSION, remedy)
        if dataset.attrs.get("format") != FORMAT:
            raise NpistanError(f"{path} is not a regression result. {remedy}")
        return cls(dataset)

    def __repr__(self) -> str:
        sizes = self._dataset.sizes
        failed = f"; failed: {', '.join(self.failures)}" if self.failures else ""
        return (
            f"Ensemble({sizes['effect']} effects in {sizes['region']} regions by "
            f"{sizes['method']} methods{failed})"
        )

    def _stored(self, name: str) -> Any:
        return json.loads(self._dataset.attrs[name])

    def _table(self, *names: str) -> pd.DataFrame:
        return self._dataset[list(names)].to_dataframe(self._dataset[names[0]].dims).copy()


def require_folder(record: Record, more: Iterable[str]) -> None:
    """Refuse to save where that would replace a file of the user's."""
    has_fit = "effects.csv" in files_of(record.folder, "fit")
    record.require(
        [FILE_NAME, *(f"{name}.csv" for name in TABLES), *more, *[FIT_EFFECTS] * has_fit]
    )

"""The result of holdouts: predictions, scores and calibration."""

from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from npistan._checks.jobs import restored, without_cuts
from npistan._checks.plans import Plan
from npistan._checks.predictive import BANDS, CELLS, SCORES
from npistan._checks.result import Result, Summaries
from npistan._panel.periods import summed
from npistan._panel.preprocess import require
from npistan._source.panels import split_panel

LEVELS = np.linspace(0, 1, 100)
ORDER = ["candidate", *CELLS]


class Validation(Result):
    """What :func:`npistan.validate` found. A *candidate* is a model, or one noise scale of it.

    Scores cover the cells that every candidate for that outcome has predicted, so that they can be
    compared. Fits that have not converged enter no score, and are counted in ``not_converged``.

    Attributes
    ----------
    dataset
        Counts, predictions and scores by ``candidate``, ``outcome``, ``region`` and ``date``.
    """

    _KIND = "validation"
    _TABLES = ("scores", "ranking", "calibration")

    def scores(self, by_region: bool = False) -> pd.DataFrame:
        """Means over the hidden cells, by ``candidate`` and ``outcome``.

        Higher is better for ``log_likelihood``; lower for ``crps``, which is in counts, and for
        ``crps_log``, which is on log(1 + count). The coverages are of central intervals.
        """
        cells = self._cells()
        for level in (50, 95):
            cells[f"coverage{level}"] = _needed(cells, midpoint=True) < level / 100
        groups = cells.groupby(ORDER[: 3 if by_region else 2], sort=False)
        table = groups[["log_likelihood", "crps", "crps_log", "coverage50", "coverage95"]].mean()
        table.insert(0, "cells", groups.size())
        return table.assign(not_converged=self._left_out(table.index.get_level_values("candidate")))

    def ranking(self) -> pd.DataFrame:
        """Candidates by mean log-likelihood on the cells that all predict, the best first.

        ``difference`` is from the best. Its standard error treats regions as independent.
        """
        wide = self._cells()["log_likelihood"].unstack("candidate").dropna()
        means = wide.mean().sort_values(ascending=False)
        table = pd.DataFrame({"cells": len(wide), "log_likelihood": means})
        gaps = wide.sub(wide[means.index[0]], axis=0) if len(means) else wide
        totals = (gaps - gaps.mean()).groupby("region").sum()
        return table.assign(
            difference=gaps.mean(),
            difference_se=totals.std() * np.sqrt(len(totals)) / len(wide),
            not_converged=self._left_out(table.index),
        )

    def calibration(self, regions: Sequence[str] | None = None) -> pd.DataFrame:
        """The share of hidden counts inside the central interval of each ``level``.

        ``coverage`` places a count in the middle of its own probability. ``coverage_published``
        places it at the top, as Brauner et al. do, which runs high for small counts.
        """
        cells, rows = self._cells(), []
        if regions is not None:
            require("held-out region", regions, list(self.dataset["region"].values))
            cells = cells[cells.index.isin(regions, level="region")]
        for candidate, own in cells.groupby("candidate", sort=False):
            middle, top = _needed(own, True), _needed(own, False)
            (marked,) = self._left_out([candidate])
            rows += [(candidate, p, (middle < p).mean(), (top < p).mean(), marked) for p in LEVELS]
        columns = ["candidate", "level", "coverage", "coverage_published", "not_converged"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:2])

    def predictions(self) -> pd.DataFrame:
        """Each day of each held-out series: its count, whether it was hidden, and the bands."""
        table = self._fitted[["observed", "hidden", *BANDS, "log_likelihood"]].to_dataframe(ORDER)
        return table.dropna(subset="median").astype({"hidden": bool})

    def converged_only(self) -> Self:
        """A copy without the fits that did not converge."""
        dataset = super().converged_only().dataset
        if "doubtful" in dataset:
            own = dataset[[name for name in dataset if "candidate" in dataset[name].dims]]
            dataset = dataset.assign(own.where(dataset["doubtful"].isnull()))
        return type(self)(dataset)

    def _left_out(self, candidates: Iterable[Hashable]) -> list[int]:
        """How many fits of each have not converged."""
        failed = self.dataset["fit_of"].values[self._is("state", "not converged")]
        return [int((failed == candidate).sum()) for candidate in candidates]

    def _cells(self) -> pd.DataFrame:
        dataset = self._fitted
        scored = dataset["log_likelihood"].notnull() & dataset["doubtful"].isnull()
        shared = (scored | ~scored.any(["region", "date"])).all("candidate")
        cells = dataset[list(SCORES)].where(scored & shared).to_dataframe(ORDER)
        return cells.dropna(subset="log_likelihood")

    def _filled(self, plan: Plan, folder: Path, summaries: Summaries) -> xr.Dataset:
        table, study = self.conditions(), restored(plan, folder)
        if (days := plan["settings"]["score_through"]) is not None:
            after = {"after": dict.fromkeys(without_cuts(study).outcomes, days + 1)}
            study = study.change(preprocess={"cuts": dict.fromkeys(study.preprocess.cuts, after)})
        whole = summed(split_panel(study)[0], plan["settings"].get("count_days", 1))
        observed = whole.dataset["counts"].reset_coords(drop=True)
        blank = (observed * np.nan).expand_dims(candidate=table["fit_of"].unique().tolist())
        found = xr.Dataset({name: blank.copy() for name in ("hidden", *BANDS, *SCORES)})
        found["doubtful"] = blank.isel(outcome=0, date=0, drop=True).copy()  # the fit's position
        for position, summary in summaries:
            if "hidden" not in summary:
                continue
            row = table.iloc[position]
            at = {"candidate": row["fit_of"], "region": summary["region"].values}
            if row["state"] == "not converged":
                found["doubtful"].loc[at] = position
            for name in ("hidden", *BANDS, *SCORES):
                found[name].loc[at | {"outcome": summary["outcome"].values}] = summary[name].values
        found = found.assign(found[list(SCORES)].where(observed.notnull())).assign(
            observed=observed
        )
        found = found.isel(region=found["hidden"].notnull().any(["candidate", "outcome", "date"]))
        return self.dataset.merge(found).assign_attrs(scheme=plan["settings"]["scheme"])

    def _shown(self) -> list[str]:
        if (scores := self.scores()).empty:
            return ["There are no scores: they need converged fits of the same counts."]
        shown = [scores.to_string(float_format="{:.2f}".format)]
        if self.dataset.sizes["candidate"] > 1:
            shown.append(self.ranking().to_string(float_format="{:.3f}".format))
        return shown


def _needed(cells: pd.DataFrame, midpoint: bool) -> pd.Series:
    """The level of the narrowest central interval that holds each count."""
    return 2 * (cells["cdf"] - midpoint * np.exp(cells["log_likelihood"]) / 2 - 0.5).abs()

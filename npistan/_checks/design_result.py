"""The result of a design check: how well each method recovers each known effect."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from npistan._checks.plans import Plan
from npistan._checks.result import Result, Summaries, frame

LEVELS = {"median": 0.5, "lower95": 0.025, "upper95": 0.975}
ENTANGLED = -0.7  # the posterior correlation below which two NPIs share half their variance
ERRORS, CHANCE = 0.1, 0.05  # intervals are flagged if they surely miss more often than this
INDEX = ["method", "behaviour", "effect"]


class DesignCheck(Result):
    """What :func:`npistan.check_design` found. Effects are percent reductions in R.

    Attributes
    ----------
    dataset
        The ``truth`` and its estimates by ``condition`` and ``effect``, and the posterior
        ``correlation`` between NPIs.
    """

    _KIND = "design"
    _TABLES = ("estimates", "summary")

    @property
    def passed(self) -> bool:
        """Whether every fit has finished, and there are no :meth:`problems`."""
        return self.complete and self.problems().empty

    def estimates(self) -> pd.DataFrame:
        """The truth, median and 95% interval of each effect in each simulation."""
        table = self._fitted[["truth", *LEVELS]].to_dataframe(["condition", "effect"]).reset_index()
        table = table.assign(converged=table["state"] == "done").dropna(subset="median")
        index = ["method", "behaviour", "simulation", "effect"]
        return table.set_index(index)[
            ["truth", *LEVELS, "converged", *table.filter(["approximate"])]
        ]

    def summary(self) -> pd.DataFrame:
        """Recovery by ``method``, ``behaviour`` and ``effect``.

        ``bias``, ``rmse`` and the ``width`` of the 95% interval are in percentage points, and
        ``truth`` is the mean of the effects that are not 0. ``power`` is how often their interval
        lies above 0, and ``false_positives`` how often it excludes 0 in the ``nulls``, where the
        effect is 0. ``partner`` is the NPI with the most negative posterior ``correlation``.
        Fits that have not converged are left out, and counted in ``not_converged``.
        """
        rows = {}
        dataset = self._fitted
        truths = self.dataset["truth"].sel(effect=dataset["other"].values)
        typical = float(truths.where(truths != 0).mean())
        for at, every in self.estimates().groupby(INDEX, sort=False):
            (method, behaviour, effect), own = at, every[every["converged"]]
            error, null = own["median"] - own["truth"], own["truth"] == 0
            covered = (own["lower95"] <= own["truth"]) & (own["truth"] <= own["upper95"])
            fits = ((dataset["method"] == method) & (dataset["behaviour"] == behaviour)).values
            fits = fits & (dataset["state"] == "done").values
            links = frame(dataset["correlation"].sel(effect=effect)[fits]).mean().dropna()
            row = {
                "simulations": len(own),
                "truth": own["truth"][~null].mean(),
                "bias": error.mean(),
                "rmse": np.sqrt((error**2).mean()),
                "width": (own["upper95"] - own["lower95"]).mean(),
                "coverage": covered.mean(),
                "power": (own["lower95"][~null] > 0).mean(),
                "false_positives": (~covered[null]).mean(),
                "nulls": null.sum(),
                "correlation": links.min(),
                "partner": links.idxmin() if len(links) else "",
            }
            rows[at] = row | {
                "problem": _problem(row, typical),
                "not_converged": len(every) - len(own),
            }
        return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=INDEX))

    def problems(self) -> pd.DataFrame:
        """The rows of :meth:`summary` that have a ``problem`` even without unobserved behaviour."""
        table = self.summary()
        return table[(table["problem"] != "") & table.index.isin(["none"], level="behaviour")]

    def _filled(self, plan: Plan, folder: Path, summaries: Summaries) -> xr.Dataset:
        effects, npis, truth = (plan["settings"][name] for name in ("effects", "npis", "truth"))
        shape = self.dataset.sizes["condition"], len(effects)
        found = {name: np.full(shape, np.nan) for name in LEVELS}
        found["truth"] = np.array(truth)[self.dataset["simulation"].values - 1]
        correlation = np.full((*shape, len(npis)), np.nan)
        for at, summary in summaries:
            if "draws" in summary:
                draws = frame(summary["draws"])
                table = pd.DataFrame({name: draws.quantile(q) for name, q in LEVELS.items()})
                links = draws[npis].corr().mask(np.eye(len(npis), dtype=bool))
                correlation[at] = links.reindex(effects)
            else:
                table = summary.to_dataframe()
            for name in LEVELS:
                found[name][at] = table[name].reindex(effects)
        coords = {"effect": np.array(effects, object), "other": np.array(npis, object)}
        return self.dataset.assign_coords(coords).assign(
            {name: (("condition", "effect"), values) for name, values in found.items()}
            | {"correlation": (("condition", "effect", "other"), correlation)}
        )

    def _shown(self) -> list[str]:
        columns = [
            "truth",
            "bias",
            "width",
            "coverage",
            "power",
            "false_positives",
            "not_converged",
        ]
        lines = [
            f"{method}, {effect}: {problem}."
            for (method, _, effect), problem in self.problems()["problem"].items()
        ]
        verdict = "\n".join(["Problems, even without unobserved behaviour:", *lines])
        table = self.summary().sort_index(level=[0, 1], sort_remaining=False, kind="stable")
        shown = table[columns].to_string(float_format="{:.2f}".format)
        return [shown, verdict if lines else "No problem was found without unobserved behaviour."]


def _problem(row: dict[str, Any], typical: float) -> str:
    size = typical if np.isnan(row["truth"]) else row["truth"]

    def too_often(share: float, trials: int) -> bool:
        return trials > 0 and special.bdtrc(round(share * trials) - 1, trials, ERRORS) < CHANCE

    found = {
        "no fit has converged": not row["simulations"],
        f"cannot be told from {row['partner']}": row["correlation"] < ENTANGLED
        and row["width"] > size,
        "intervals too wide to tell a typical effect from 0": row["width"] > 2 * size,
        "intervals miss the truth too often": too_often(1 - row["coverage"], row["simulations"]),
        "finds effects that are not there": too_often(row["false_positives"], row["nulls"]),
    }
    return "; ".join(text for text, present in found.items() if present)

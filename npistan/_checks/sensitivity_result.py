"""The result of sensitivity analyses, and its scores."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from npistan._checks.conclusions import holds
from npistan._checks.grids.changes import DELAYS
from npistan._checks.plans import Plan
from npistan._checks.predictive import BANDS
from npistan._checks.result import Result, Summaries, frame, not_converged
from npistan._fit.effects import of_sets

SMALL, MODERATE = 17.5, 35.0  # the upper ends of Brauner et al.'s categories, in percent
KEPT_DRAWS = 200  # of each condition, to pool over a grid of delays


class Sensitivity(Result):
    """What :func:`npistan.sensitivity` found. Effects are percent reductions in R.

    Shares and losses are over the converged conditions that are ``counted``, which leaves out the
    default fit. Fits that have not converged enter no score, and are counted in ``not_converged``.

    Attributes
    ----------
    dataset
        Summaries by ``condition`` and ``effect``, or ``marginal`` effect.
    """

    _KIND = "sensitivity"
    _TABLES = ("effects", "scores", "losses", "categories", "ranks", "conclusions", "marginalised")

    def effects(self) -> pd.DataFrame:
        """Each effect in each condition, and the ``change`` in its median from the default fit."""
        index = ["model", "analysis", "label", "effect"]
        columns = ["group", "counted", "converged", "median", "sd"]
        columns += ["lower95", "lower50", "upper50", "upper95", "change"]
        columns += ["approximate"] * ("approximate" in self.dataset.coords)
        return self._long().set_index(index)[columns]

    def scores(self) -> pd.DataFrame:
        """How far each ``analysis`` moves the effects, in percentage points.

        ``mean_sd`` is the sd of the medians over its conditions and the default fit, averaged over
        effects (Brauner et al.). ``mean_sd_marginal`` takes marginal effects and omits the default
        (Sharma et al., NeurIPS). The largest changes from the default are of marginal effects too.
        """
        rows = []
        for model, default, others in self._by_model(counted=False):
            for analysis in pd.unique(others["analysis"].values):
                own = others.isel(condition=(others["analysis"] == analysis).values)
                name = "marginal_median" if analysis == "leave-out" else "median"
                medians = pd.concat([frame(own[name]), frame(default[name])])
                rows.append(
                    (
                        *(model, analysis, own["group"].values[0], own["counted"].values[0]),
                        count := _converged(own).sizes["condition"],
                        medians.std(ddof=0).mean() if count else np.nan,
                        frame(own["marginal_median"]).std(ddof=0).mean(),
                        _change(own, default, "marginal_median").abs().max(axis=None),
                        _change(own, default, "marginal_sd").abs().max(axis=None),
                        not_converged(own) + not_converged(default),
                    )
                )
        names = "group counted conditions mean_sd mean_sd_marginal max_median_change max_sd_change"
        return _table(rows, "model analysis", f"{names} not_converged")

    def losses(self) -> pd.DataFrame:
        """L_med and L_sigma: the largest changes in a median and in an sd, summed over analyses."""
        scores, rows = self.scores().reset_index(), []
        for model, default, others in self._by_model():
            own = scores[(scores["model"] == model) & scores["counted"]]
            sums = own[["max_median_change", "max_sd_change"]].sum(min_count=1)
            marked = not_converged(others) + not_converged(default)
            rows.append((model, *sums, _converged(others).sizes["condition"], marked))
        return _table(rows, "model", "l_med l_sigma conditions not_converged")

    def categories(self) -> pd.DataFrame:
        """The range of each median, and how often it is small (to 17.5), moderate (35) or large."""
        rows = []
        for model, default, others in self._by_model():
            for effect, column in frame(others["median"]).items():
                own, usual = column.dropna(), frame(default["median"])[effect].mean()
                sizes = own <= SMALL, (own > SMALL) & (own <= MODERATE), own > MODERATE
                shares = [size.mean() for size in sizes]
                marked = not_converged(others)
                rows.append((model, effect, usual, own.min(), own.max(), *shares, len(own), marked))
        names = "default lowest highest small moderate large conditions not_converged"
        return _table(rows, "model effect", names)

    def ranks(self) -> pd.DataFrame:
        """How often each effect has each ``rank``, from the largest. One left out stays put."""
        rows = []
        for model, default, others in self._by_model():
            medians = frame(_converged(others)["median"]).fillna(frame(default["median"]).mean())
            ranks = medians.rank(axis=1, ascending=False, method="first")
            rows += [
                (model, effect, rank, (ranks[effect] == rank).mean(), not_converged(others))
                for effect in ranks
                for rank in range(1, ranks.shape[1] + 1)
            ]
        return _table(rows, "model effect rank", "share not_converged")

    def conclusions(self) -> pd.DataFrame:
        """The ``share`` of conditions in which each of the study's conclusions holds."""
        rows = []
        for model, default, others in self._by_model():
            for name in self.study.checks.conclusions:
                usual, own = (frame(d["holds"])[name].dropna() for d in (default, others))
                rows.append(
                    (model, name, usual.mean(), own.mean(), len(own), not_converged(others))
                )
        return _table(rows, "model conclusion", "default share conditions not_converged")

    def delay_grid(self) -> pd.DataFrame:
        """The medians on a grid of mean delays, in days; empty if none was run."""
        index, columns = ["model", *DELAYS, "effect"], ["median", "change", "converged"]
        table = self._long().reindex(columns=[*index, *columns])
        return table.dropna(subset=list(DELAYS)).set_index(index)

    def marginalised(self) -> pd.DataFrame:
        """Effects at each ``value`` of one ``delay``, pooling the grid's fits that share it."""
        rows = []
        for model, _, others in self._by_model(counted=False):
            for delay in (name for name in DELAYS if name in others.coords):
                for value in np.unique(others[delay].dropna("condition")):
                    own = others.isel(condition=(others[delay] == value).values)
                    if not len(draws := _converged(own)["draws"].values):
                        continue
                    levels = np.quantile(draws, [0.5, 0.025, 0.975], axis=(0, 1))
                    rows += [
                        (model, delay, value, effect, *row, not_converged(own))
                        for effect, row in zip(own["effect"].values, levels.T, strict=True)
                    ]
        return _table(rows, "model delay value effect", "median lower95 upper95 not_converged")

    def _by_model(self, counted: bool = True) -> Iterator[tuple[str, xr.Dataset, xr.Dataset]]:
        """The default fit, if it has finished, and the others; with the scored effects only.

        Fits that have not converged are there to be counted, and have no values.
        """
        dataset = self._fitted.isel(effect=self._fitted["scored"].values)
        dataset = dataset.drop_vars("scored").where(dataset["state"] == "done")
        default = (dataset["analysis"] == "default").values
        others = dataset["counted"].values if counted else ~default
        for model in pd.unique(dataset["model"].values):
            own = (dataset["model"] == model).values
            yield model, dataset.isel(condition=own & default), dataset.isel(condition=own & others)

    def _at_ends(self) -> set[str]:
        """With the default fits, from which every change is measured."""
        found: set[Any] = set()
        for _, default, others in self._by_model():
            medians = frame(others["median"]).dropna(axis=1, how="all")
            found |= {*default["condition"].values}
            found |= {*medians.idxmin(), *medians.idxmax()} if medians.size else set()
        return found

    def _long(self) -> pd.DataFrame:
        table = self._fitted[["sd", *BANDS]].to_dataframe(["condition", "effect"]).reset_index()
        usual = table["median"].where((table["analysis"] == "default") & (table["state"] == "done"))
        usual = usual.groupby([table["model"], table["effect"]]).transform("max")
        table = table.assign(change=table["median"] - usual, converged=table["state"] == "done")
        return table.dropna(subset="median")

    def _filled(self, plan: Plan, folder: Path, summaries: Summaries) -> xr.Dataset:
        settings, conclusions = plan["settings"], self.study.checks.conclusions
        effects, marginal = settings["effects"], list(settings["marginal"])
        coords = {"effect": effects, "marginal": marginal, "conclusion": list(conclusions)}
        dataset = self.dataset.assign_coords({n: np.array(v, object) for n, v in coords.items()})
        dims = dict.fromkeys(["sd", *BANDS], ("condition", "effect"))
        dims |= dict.fromkeys(["marginal_median", "marginal_sd"], ("condition", "marginal"))
        found: dict[str, Any] = dims | {"holds": ("condition", "conclusion")}
        for name, own in found.items():
            dataset[name] = own, np.full([dataset.sizes[dim] for dim in own], np.nan)
        kept = np.full((dataset.sizes["condition"], KEPT_DRAWS, len(effects)), np.nan, np.float32)
        for at, summary in summaries:
            draws, additive = frame(summary["draws"]), bool(summary.attrs["additive"])
            present = set(summary["npi"].values[~summary["left_out"].values])
            sets = {name: own for name, own in settings["marginal"].items() if set(own) <= present}
            alone = frame(of_sets(summary["alpha"], sets, additive)) if sets else draws[[]]
            every = draws.reindex(columns=effects)
            for name, level in BANDS.items():
                dataset[name][at] = every.quantile(level).to_numpy()
            dataset["sd"][at] = every.std().to_numpy()
            dataset["marginal_median"][at] = alone.median().reindex(marginal).to_numpy()
            dataset["marginal_sd"][at] = alone.std().reindex(marginal).to_numpy()
            kept[at] = every.iloc[np.linspace(0, len(every) - 1, KEPT_DRAWS).astype(int)]
            tables = {False: (draws, settings["scored"]), True: (alone, marginal)}
            dataset["holds"][at] = [
                np.min([holds(claim, *tables[claim.marginal], additive) for claim in claims])
                for claims in conclusions.values()
            ]
        return dataset.assign(
            draws=(("condition", "sample", "effect"), kept),
            scored=("effect", np.isin(effects, settings["scored"])),
        )

    def _shown(self) -> list[str]:
        tables = [self.scores().drop(columns="group"), self.categories(), self.conclusions()]
        if len(set(self.dataset["model"].values)) == 1:
            tables = [table.droplevel("model") for table in tables]
        return [table.to_string(float_format="{:.2f}".format) for table in tables if len(table)]


def _converged(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.isel(condition=(dataset["state"] == "done").values)


def _change(own: xr.Dataset, default: xr.Dataset, name: str) -> pd.DataFrame:
    return frame(own[name]) - frame(default[name]).mean()


def _table(rows: list[Any], index: str, columns: str) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=f"{index} {columns}".split()).set_index(index.split())

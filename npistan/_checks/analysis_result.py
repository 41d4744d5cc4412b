"""The result of a whole analysis: each effect in each fit, and the verdict on it."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from npistan._checks.plans import Plan
from npistan._checks.result import Result, Summaries, frame
from npistan._checks.timing import switched_once
from npistan._checks.verdicts import Estimate, Evidence, judge, whole
from npistan._errors import NpistanError
from npistan._fit.result import Fit, load
from npistan._fit.trust.run import flagged_effects
from npistan._runner.folder import FINISHED, Task

MAIN, HOLDOUT, SENSITIVITY, ONE_OUTCOME = "main", "holdout", "sensitivity", "one outcome"
PLACEBO, DESIGN = "placebo", "design"
VARIED = (HOLDOUT, SENSITIVITY, ONE_OUTCOME)  # the checks that estimate the real effects again
ENDS, LEVELS = list(Estimate._fields), [0.5, 0.025, 0.975]


class Analysis(Result):
    """What :func:`npistan.analyse` found. Effects are percent reductions in R.

    Its folder also opens with :func:`npistan.load`, for the main fit, and with the ``load`` of
    :class:`Validation`, :class:`Sensitivity` and :class:`DesignCheck`.

    Attributes
    ----------
    dataset
        The ``estimate`` of each ``effect``, and the ``false_effect`` of each ``null``, by
        ``condition``.
    report
        The :class:`Report`, if the call that returned this result wrote one; else None.
    """

    _KIND = "analysis"
    _TABLES = ("verdicts", "estimates", "false_effects")
    report: Any = None

    @property
    def notes(self) -> tuple[str, ...]:
        """The main fit's warnings, what was assumed, and what could not be checked."""
        return tuple(json.loads(self.dataset.attrs.get("notes", "[]")))

    def verdicts(self) -> pd.DataFrame:
        """By ``effect``: the main fit's estimate, its ``verdict``, and the ``reason``.

        ``lowest`` and ``highest`` are the ends of its medians over the ``checks`` that count for
        it. A verdict is robust, fragile, cannot be told from these data, or not judged.
        """
        rows = {}
        for effect, evidence in self._evidence().items():
            medians = pd.Series([own.median for own in evidence.counted().values()], dtype=float)
            spread = medians.min(), medians.max(), len(medians)
            rows[effect] = (*evidence.estimate, *spread, *judge(evidence))
        columns = [*ENDS, "lowest", "highest", "checks", "verdict", "reason"]
        return pd.DataFrame(rows.values(), pd.Index(list(rows), name="effect"), columns)

    def estimates(self) -> pd.DataFrame:
        """Each effect in the main fit, and in each usable holdout and sensitivity ``check``."""
        return self._long("estimate", "effect")

    def false_effects(self) -> pd.DataFrame:
        """Estimates of each ``null``: a placebo, or an NPI without effect in a simulation."""
        return self._long("false_effect", "null")

    def __repr__(self) -> str:
        if not self._has_fits:
            return f"{super().__repr__()}\nThere are no verdicts without the main fit."
        lines = self._lines()
        sizes = [max(len(line[column]) for line in lines) for column in range(3)]
        shown = [
            "  ".join([*map(str.ljust, line, sizes), f"{line[3].upper()}: {line[4]}."])
            for line in lines
        ]
        return "\n".join([self._heading(), *shown, "", self._basis(), *self.notes])

    def _heading(self) -> str:
        rough = ", APPROXIMATE" * bool(self._main["approximate"])
        checks = ", APPROXIMATE" * bool((self._is("check", *VARIED) & self._rough).any())
        return (
            f"Reduction in R (median and 95% interval{rough}), and its range over the checks "
            f"(medians{checks}):"
        )

    def _lines(self) -> list[tuple[str, str, str, str, str]]:
        """For each effect: its name, estimate, range, verdict and reason, as text."""
        truth, lines = self.study.truth, []
        for name, row in self.verdicts().iterrows():
            estimate = str(Estimate(*row[ENDS]))
            estimate += f", truth {whole(truth[name])}" if name in truth else ""
            spread = f"checks {whole(row['lowest'])} to {whole(row['highest'])}"
            spread = spread if row["checks"] else "no checks"
            lines.append((str(name), estimate, spread, row["verdict"], row["reason"]))
        return lines

    def _basis(self) -> str:
        """Which fits stand behind the verdicts."""
        table = self.conditions().query("check != @MAIN")
        used, main = table[table["state"] == "done"], self._main
        rough, refitted = used["approximate"].sum(), used["refitted"].sum()
        kinds = {
            "APPROXIMATE and passed their diagnostic": rough,
            "short exact fits in place of approximations that failed": refitted,
            "exact": len(used) - rough - refitted,
        }
        text = f"Main fit, of the model {self.study.model}: {main['message']}\n"
        text += f"Of {len(table)} fits for the checks, "
        text += ", ".join(f"{n} are {kind}" for kind, n in kinds.items() if n) or "none is usable"
        lost = table.loc[table["state"] != "done", "state"].value_counts()
        if len(lost):
            text += f". NOT COUNTED: {', '.join(f'{n} {state}' for state, n in lost.items())}"
            text += ". `npistan status` says why"
            if table.loc[table["state"] != "done", "approximate"].any():
                text += "; --refits N fits more of them exactly"
        placebos = self.false_effects().query("check == @PLACEBO")
        if len(placebos):
            found = ((placebos["lower95"] > 0) | (placebos["upper95"] < 0)).sum()
            text += f".\n{found} of {len(placebos)} placebos have an interval that excludes 0"
        return text + "."

    def _evidence(self) -> dict[str, Evidence]:
        if not self._has_fits:
            raise NpistanError("The main fit has not finished. See `npistan status`.")
        table, design = self.conditions(), json.loads(self.dataset.attrs["design"])
        lost = table.loc[table["state"] != "done", "check"]
        n_placebos = (table["check"] == PLACEBO).sum()
        estimates, false = self.estimates().reset_index(), self.false_effects().reset_index()
        false["what"] = np.where(
            false["check"] == PLACEBO,
            false["null"].astype(str) + ", an invented NPI",
            false["null"].astype(str) + ' where it has no effect, in "' + false["condition"] + '"',
        )

        def by(name: str, rows: pd.DataFrame, *checks: str) -> dict[str, Estimate]:
            rows = rows[rows["check"].isin(checks)]
            return dict(zip(rows[name], map(Estimate._make, rows[ENDS].to_numpy()), strict=True))

        found = {}
        for effect, facts in design.items():
            own = estimates[estimates["effect"] == effect]
            simulated = false[false["null"].isin(facts["npis"])]
            found[effect] = Evidence(
                estimate=by("check", own, MAIN)[MAIN],
                converged=self._main["state"] == "done",
                unchanging=tuple(facts["unchanging"]),
                coinciding=tuple(facts["coinciding"]),
                joint=Estimate(*facts["joint"]),
                partner=facts["partner"],
                correlation=facts["correlation"],
                with_partner=Estimate(*facts["with_partner"]),
                one_switch=facts.get("one_switch", False),
                flags=tuple(facts.get("flags", ())),
                checks=by("condition", own, HOLDOUT, SENSITIVITY),
                single_outcomes=by("condition", own, ONE_OUTCOME),
                unusable=int(lost.isin(VARIED).sum()),
                false_effects=by("what", false, PLACEBO) | by("what", simulated, DESIGN),
                lacks_placebos=0 < n_placebos == (lost == PLACEBO).sum(),
            )
        return found

    def _inseparable(self) -> list[str]:
        """The effects that cannot be told from those of other NPIs, or from R0."""
        found = self._evidence().items()
        return [name for name, own in found if own.unchanging or own.coinciding or own.is_entangled]

    def _judges(self, fit: Fit) -> bool:
        """Whether that is its main fit. Without one it has no verdicts that could mislead."""
        if not self._has_fits:
            return True
        own = self.estimates().query("check == @MAIN")["median"].droplevel("condition")
        return bool(np.allclose(own, fit.effects()["median"].reindex(own.index), atol=1e-3))

    def _long(self, name: str, dim: str) -> pd.DataFrame:
        values = self._fitted[name]
        index = pd.MultiIndex.from_product(
            [values["condition"].values, values[dim].values], names=["condition", dim]
        )
        table = pd.DataFrame(values.values.reshape(-1, len(ENDS)), index, ENDS).dropna()
        labels = self.conditions().loc[table.index.get_level_values("condition")]
        return table.assign(**{key: labels[key].to_numpy() for key in ("check", "approximate")})

    def _filled(self, plan: Plan, folder: Path, summaries: Summaries) -> xr.Dataset:
        settings, table = plan["settings"], self.conditions()
        effects = list(settings["effects"])
        nulls = list(dict.fromkeys(n for own in settings["nulls"].values() for n in own))
        real = np.full((len(table), len(effects), len(ENDS)), np.nan)
        false = np.full((len(table), len(nulls), len(ENDS)), np.nan)
        attrs = {"notes": json.dumps(settings["notes"])}
        for at, summary in summaries:
            row = table.iloc[at]
            ends = frame(summary["draws"]).quantile(LEVELS).T
            if row["check"] == MAIN:
                design = _design(frame(summary["alpha"]), settings)
                doubts = _doubts(load(Task.within(folder, row["key"]).path), settings["effects"])
                attrs["design"] = json.dumps({name: design[name] | doubts[name] for name in design})
            elif row["state"] != "done":
                continue
            if row["check"] in (MAIN, *VARIED):
                real[at] = ends.reindex(effects)
            else:
                false[at] = ends.loc[settings["nulls"][row.name]].reindex(nulls)
        labels = {"effect": effects, "null": nulls, "end": ENDS}
        return (
            self.dataset.assign_coords(
                {n: np.array(v, object if v else str) for n, v in labels.items()}
            )
            .assign(estimate=(("condition", "effect", "end"), real))
            .assign(false_effect=(("condition", "null", "end"), false))
            .assign_attrs(attrs)
        )

    @property
    def _main(self) -> pd.Series:
        return self.conditions().query("check == @MAIN").iloc[0]

    @property
    def _rough(self) -> Any:
        """Whether each fit is a usable approximation."""
        return self.dataset["approximate"].values & self._is("state", "done")

    @property
    def _has_fits(self) -> bool:
        return bool((self._is("check", MAIN) & self._is("state", *FINISHED)).any())

    def _approximation(self) -> str:
        return f"APPROXIMATE fits: {int(self.dataset['approximate'].sum())}."


def _doubts(fit: Fit, effects: dict[str, list[str]]) -> dict[str, dict[str, Any]]:
    """For each effect, what the main fit itself holds against it."""
    flagged = list(fit.model_checks().query("state == 'flagged'").index)
    flags, once = flagged_effects(fit.tree, flagged, effects), set(switched_once(fit.panel))
    return {
        effect: {"flags": flags[effect], "one_switch": once.issuperset(npis)}
        for effect, npis in effects.items()
    }


def _design(alpha: pd.DataFrame, settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """For each effect, what keeps it from being told from the NPIs outside it."""

    def together(npis: list[str]) -> list[float]:
        return np.quantile(-100 * np.expm1(-alpha[npis].sum(axis=1)), LEVELS).tolist()

    found = {}
    for effect, npis in settings["effects"].items():
        others, total = alpha.drop(columns=npis), alpha[npis].sum(axis=1)
        alike = {other for npi in npis for other in settings["coinciding"].get(npi, ())}
        coinciding = [npi for npi in others if npi in alike]
        with np.errstate(invalid="ignore", divide="ignore"):  # an effect may be fixed
            links = others.corrwith(total).dropna()
        partner = [links.idxmin()] if len(links) else []
        found[effect] = {
            "npis": npis,
            "unchanging": [npi for npi in npis if npi in settings["unchanging"]],
            "coinciding": coinciding,
            "joint": together([*npis, *coinciding]),
            "partner": "".join(map(str, partner)),
            "correlation": float(links.min()) if partner else 0.0,
            "with_partner": together([*npis, *partner]),
        }
    return found

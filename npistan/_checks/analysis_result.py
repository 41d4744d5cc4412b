"""The result of a whole analysis: each effect in each fit, and the verdict on it."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from npistan._checks import analysis_dataset as kinds
from npistan._checks.analysis_dataset import ENDS, MAIN, PLACEBO, PLANTED, VARIED
from npistan._checks.evidence.agreement import disagreement
from npistan._checks.evidence.assumptions import path_table
from npistan._checks.evidence.breakdown import breakdown_table
from npistan._checks.evidence.timing import BEFORE_AFTER
from npistan._checks.findings import Finding, identified_by, in_all, screen
from npistan._checks.plans import Plan
from npistan._checks.result import Result, Summaries
from npistan._checks.verdicts import Estimate, Evidence, judge
from npistan._errors import NpistanError, listing
from npistan._fit.result import Fit
from npistan._output import csv_text
from npistan._runner.folder import FINISHED
from npistan._study.labels import label, labelled_as


class Analysis(Result):
    """What :func:`npistan.analyse` found. Effects are percent reductions in R.

    Its folder also opens with :func:`npistan.load`, for the main fit, and with the ``load`` of
    :class:`Validation` and :class:`Sensitivity`. The table of a check that gave no usable fit is
    empty.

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
        return tuple(self._stored("notes", []))

    def verdicts(self) -> pd.DataFrame:
        """By ``effect``: the main fit's estimate, its ``verdict``, and the ``reason``.

        A verdict is robust, fragile, little or no effect, cannot be told from these data, or not
        judged. ``lowest`` and ``highest`` are the ends of its medians over the ``checks`` that
        count for it, and ``path_lowest`` and ``path_highest`` those over :meth:`assumptions`.
        The other columns say what it is ``identified_by``, whether it has a ``pre_trend``, its
        ``breakdown`` value, and its ``npis``.
        """
        rows = {}
        for own in self._findings():
            evidence, medians = own.evidence, own.medians
            rows[own.effect] = evidence.estimate._asdict() | {
                "lowest": medians.min(),
                "highest": medians.max(),
                "checks": len(medians),
                "verdict": own.verdict,
                "reason": own.reason,
                "identified_by": identified_by(evidence),
                "pre_trend": evidence.pre_trend is not None,
                "breakdown": evidence.breakdown,
                "path_lowest": own.path["median"].min(),
                "path_highest": own.path["median"].max(),
                "npis": ", ".join(own.npis),
            }
        return pd.DataFrame(rows.values(), pd.Index(list(rows), name="effect"))

    def estimates(self) -> pd.DataFrame:
        """Each effect in the main fit, and in each usable holdout and sensitivity ``check``."""
        table = self._long("estimate", "effect")
        return table[table["check"].isin([MAIN, *VARIED])]

    def false_effects(self) -> pd.DataFrame:
        """Estimates of each invented NPI, or ``null``: the placebos, and the planted effect."""
        table, truth = self._long("false_effect", "null"), self._stored("truth", {})
        return table.assign(truth=[truth.get(null, 0.0) for _, null in table.index])

    def event_study(self) -> pd.DataFrame:
        """As :func:`npistan.event_study` gives it."""
        return self._table("event_study")

    def assumptions(self) -> pd.DataFrame:
        """As :func:`npistan.assumptions` gives it, for the steps that gave a usable fit."""
        table = self._long("estimate", "effect").drop(columns="check")
        effects = self.dataset["effect"].values
        ends = {
            step: table.reindex(pd.MultiIndex.from_product([[own], effects])).droplevel(0)
            for step, own in self._stored("path", [])
        }
        path = path_table(ends).astype({"approximate": bool}) if ends else pd.DataFrame()
        return labelled_as(path, self.study.labels)

    def breakdown(self) -> pd.DataFrame:
        """As :func:`npistan.breakdown` gives it."""
        largest = {name: own.largest_change for name, own in self._evidence().items()}
        table = breakdown_table(self.estimates().xs(self._main.name), largest)
        return labelled_as(table.assign(approximate=self._main["approximate"]), self.study.labels)

    def averted(self) -> pd.DataFrame:
        """As :func:`npistan.averted` gives it for all days."""
        return self._table("averted")

    def methods(self) -> str:
        """What was done, in Markdown and with references, for the methods section of a paper."""
        return str(self.dataset.attrs.get("methods", ""))

    def __repr__(self) -> str:
        if not self._has_fits:
            return f"{super().__repr__()}\nThere are no verdicts without the main fit."
        findings = self._findings()
        notes = [in_all(findings, self.averted()), *self._basis(), *self.notes]
        return screen(self._heading(), findings, notes)

    def _heading(self) -> str:
        rough = ", APPROXIMATE" * bool(self._main["approximate"])
        return f"Reduction in R (median and 95% interval{rough}):"

    def _findings(self) -> list[Finding]:
        evidence = self._evidence()
        path, averted, facts = self.assumptions(), self.averted(), self._stored("design", {})
        return [
            Finding(name, facts[name]["npis"], own, *judge(own), path, averted, self.study)
            for name, own in evidence.items()
        ]

    def _basis(self) -> list[str]:
        """Which fits stand behind the verdicts."""
        table = self.conditions().query("check != @MAIN")
        used, lost = table[table["state"] == "done"], table[table["state"] != "done"]
        rough, refitted = used["approximate"].sum(), used["refitted"].sum()
        counts = {
            "APPROXIMATE": rough,
            "short exact fits in place of approximations": refitted,
            "exact": len(used) - rough - refitted,
        }
        text = f"Of {len(table)} fits for the checks, "
        text += ", ".join(f"{n} are {kind}" for kind, n in counts.items() if n) or "none is usable"
        if len(lost):
            text += f". NOT COUNTED: {listing(lost.index)}. `npistan status` says why"
            text += "; --refits N fits more of them exactly" * bool(lost["approximate"].any())
        lines = [f"Main fit, of the model {self.study.model}: {self._main['message']}", text + "."]
        return [*lines, *self._agreement(), *self._invented()]

    def _agreement(self) -> list[str]:
        table = self._long("estimate", "effect").droplevel("condition")
        exact, rough = (table.loc[table["check"] == k, ENDS] for k in (MAIN, kinds.APPROXIMATION))
        if rough.empty or self._main["state"] != "done":
            return []
        if why := disagreement(exact, rough, self._stored("compared", [])):
            return [why]
        most = (rough["median"] - exact["median"]).abs().max()
        if not disagreement(exact, rough, list(exact.index)):
            return [f"The approximation agrees with the exact main fit, to {most:.1f} points."]
        return [
            f"The approximation differs from the exact main fit, by up to {most:.1f} points or in "
            "its intervals, but not for an effect that has a control."
        ]

    def _invented(self) -> list[str]:
        table, lines = self.false_effects(), []
        if len(placebos := table[table["check"] == PLACEBO]):
            found = ((placebos["lower95"] > 0) | (placebos["upper95"] < 0)).sum()
            lines.append(f"{found} of {len(placebos)} placebos have an interval that excludes 0.")
        for _, row in table[table["check"] == PLANTED].iterrows():
            lines.append(
                f"A planted effect of {row['truth']:g}% came back as {Estimate(*row[ENDS])}."
            )
        return lines

    def _evidence(self) -> dict[str, Evidence]:
        if not self._has_fits:
            raise NpistanError("The main fit has not finished. See `npistan status`.")
        table, estimates = self.conditions(), self.estimates().reset_index()
        lost = table.loc[table["state"] != "done", "check"]
        needs = {"the event study": kinds.EVENTS, "the placebos": PLACEBO}
        lacking = [
            what
            for what, check in needs.items()
            if 0 < (table["check"] == check).sum() == (lost == check).sum()
        ]
        false, weeks = self.false_effects().reset_index(), self.event_study()
        early = weeks[weeks["pre_trend"]]["early_change"] if len(weeks) else {}
        trends = {effect: change for (effect, *_), change in early.items()}

        def by(name: str, rows: pd.DataFrame, *checks: str) -> dict[Any, Estimate]:
            rows = rows[rows["check"].isin(checks)]
            return dict(zip(rows[name], map(Estimate._make, rows[ENDS].to_numpy()), strict=True))

        def named(*npis: str) -> tuple[str, ...]:
            return tuple(label(npi, self.study.labels) for npi in npis)

        found = {}
        for effect, facts in self._stored("design", {}).items():
            own = estimates[estimates["effect"] == effect]
            # Stored analyses know only whether it was one switch in one region.
            once = dict.fromkeys(facts["npis"] * facts.get("one_switch", False), BEFORE_AFTER)
            controls = facts.get("controls", once)
            found[effect] = Evidence(
                estimate=by("check", own, MAIN)[MAIN],
                converged=self._main["state"] == "done",
                unchanging=named(*facts["unchanging"]),
                never_together=facts.get("never_together", False),
                coinciding=named(*facts["coinciding"]),
                joint=Estimate(*facts["joint"]),
                partner=named(facts["partner"])[0],
                correlation=facts["correlation"],
                with_partner=Estimate(*facts["with_partner"]),
                controls=dict(zip(named(*controls), controls.values(), strict=True)),
                is_measure=facts.get("is_measure", True),
                pre_trend=trends.get(effect),
                largest_change=facts.get("largest_change", np.nan),
                flags=tuple(facts.get("flags", ())),
                checks=by("condition", own, kinds.HOLDOUT, kinds.SENSITIVITY),
                single_outcomes=by("condition", own, kinds.ONE_OUTCOME),
                unusable=int(lost.isin(VARIED).sum()),
                placebos=by("null", false, PLACEBO),
                planted=by("truth", false, PLANTED),
                lacking=tuple(lacking),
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
        own = self.estimates().xs(self._main.name)["median"].drop(kinds.STRICTEST, errors="ignore")
        return bool(np.allclose(own, fit.effects()["median"].reindex(own.index), atol=1e-3))

    def _long(self, name: str, dim: str) -> pd.DataFrame:
        values = self._fitted[name]
        index = pd.MultiIndex.from_product(
            [values["condition"].values, values[dim].values], names=["condition", dim]
        )
        table = pd.DataFrame(values.values.reshape(-1, len(ENDS)), index, ENDS).dropna()
        labels = self.conditions().loc[table.index.get_level_values("condition")]
        return table.assign(**{key: labels[key].to_numpy() for key in ("check", "approximate")})

    def _stored(self, name: str, otherwise: Any) -> Any:
        return json.loads(self.dataset.attrs[name]) if name in self.dataset.attrs else otherwise

    def _table(self, name: str) -> pd.DataFrame:
        stored = self._stored(name, None)
        table = pd.DataFrame.from_dict(stored, "tight") if stored else pd.DataFrame()
        return labelled_as(table, self.study.labels)

    def _keep(self, name: str, table: pd.DataFrame) -> None:
        self.dataset.attrs[name] = json.dumps(table.to_dict("tight"))

    def _files(self) -> dict[str, str | bytes]:
        files = super()._files()
        for name in ("event_study", "assumptions", "averted") * self._has_fits:
            if len(table := getattr(self, name)()):
                files[f"{name}.csv"] = csv_text(table)
        return files | ({"methods.md": self.methods()} if self.methods() else {})

    def _filled(self, plan: Plan, folder: Path, summaries: Summaries) -> xr.Dataset:
        return kinds.filled(self.dataset, self.conditions(), plan["settings"], folder, summaries)

    @property
    def _main(self) -> pd.Series:
        return self.conditions().query("check == @MAIN").iloc[0]

    @property
    def _has_fits(self) -> bool:
        return bool((self._is("check", MAIN) & self._is("state", *FINISHED)).any())

    def _approximation(self) -> str:
        return f"APPROXIMATE fits: {int(self.dataset['approximate'].sum())}."

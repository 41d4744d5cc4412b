"""From the finished fits of an analysis to the numbers that it keeps."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from npistan._checks.evidence.breakdown import largest_changes
from npistan._checks.evidence.events import event_table
from npistan._checks.evidence.timing import combinations_in_force, identification
from npistan._checks.result import Summaries, frame
from npistan._errors import NpistanError
from npistan._fit.impact import LEVELS
from npistan._fit.result import Fit, load
from npistan._fit.trust.run import flagged_effects
from npistan._runner.folder import Task
from npistan._source.panels import JOINT
from npistan._study.labels import split_group

# The kinds of fits. Only stored plans have those of the design check.
MAIN, HOLDOUT, SENSITIVITY, ONE_OUTCOME = "main", "holdout", "sensitivity", "one outcome"
PLACEBO, PLANTED, DESIGN = "placebo", "planted", "design"
EVENTS, ASSUMPTION, APPROXIMATION = "event study", "assumption", "approximation"
VARIED = (HOLDOUT, SENSITIVITY, ONE_OUTCOME)  # the checks that estimate the real effects again
STRICTEST = "strictest"  # stands in for all NPIs together, if they never were
ENDS = list(LEVELS)

Sets = dict[str, list[str]]


def filled(
    dataset: xr.Dataset, table: pd.DataFrame, settings: Any, folder: Path, summaries: Summaries
) -> xr.Dataset:
    """``table`` has the conditions, of which the main fit is the first."""
    fit = load(Task.within(folder, table["key"].iloc[0]).path)
    done = {at: own for at, own in summaries if not at or table["state"].iloc[at] == "done"}
    alpha = frame(done[0]["alpha"])
    effects = _judged(fit, alpha, settings["effects"])
    # Stored plans list the names alone, as all of their invented NPIs are without effect.
    truth = {
        n: own[n] if isinstance(own, dict) else 0.0
        for own in settings["nulls"].values()
        for n in own
    }
    real, false = (np.full((len(table), len(own), len(ENDS)), np.nan) for own in (effects, truth))
    attrs = {name: settings.get(name, []) for name in ("notes", "path", "compared")}
    attrs["truth"] = truth
    for at, summary in done.items():
        name, check = table.index[at], table["check"].iloc[at]
        if check == EVENTS:
            weeks = event_table(frame(summary["alpha"]), settings["event_columns"], effects)
            weeks["approximate"] = table["approximate"].iloc[at]
            attrs["event_study"] = weeks.to_dict("tight")
        elif name in settings["nulls"]:
            false[at] = ends(summary).loc[list(settings["nulls"][name])].reindex(list(truth))
        else:
            real[at] = ends(summary, effects).reindex(list(effects))
    links, doubts = _links(alpha, effects, settings), _doubts(fit, effects)
    attrs["design"] = {name: links[name] | doubts[name] for name in effects}
    labels = {"effect": list(effects), "null": list(truth), "end": ENDS}
    return (
        dataset.assign_coords({n: np.array(v, object if v else str) for n, v in labels.items()})
        .assign(estimate=(("condition", "effect", "end"), real))
        .assign(false_effect=(("condition", "null", "end"), false))
        .assign_attrs({name: json.dumps(value) for name, value in attrs.items()})
    )


def ends(summary: xr.Dataset, effects: Sets | None = None) -> pd.DataFrame:
    """Medians and 95% intervals by effect: the fit's own, and any other ``effects`` that it has."""
    draws, alpha = frame(summary["draws"]), frame(summary["alpha"])
    fitted = set(alpha.columns[~summary["left_out"].values])
    if effects and STRICTEST not in draws and fitted.issuperset(effects.get(STRICTEST, [""])):
        draws[STRICTEST] = _together(alpha, effects[STRICTEST])
    return draws.quantile(list(LEVELS.values())).T.set_axis(ENDS, axis=1)


def _together(alpha: pd.DataFrame, npis: list[str]) -> Any:
    return -100 * np.expm1(-alpha[npis].sum(axis=1))


def _judged(fit: Fit, alpha: pd.DataFrame, planned: Sets) -> Sets:
    """The study's effects, with those on each group, and with no product that never was."""
    effects, held = dict(planned), combinations_in_force(fit.panel)
    if JOINT in effects and not _were_together(fit, effects[JOINT], held):
        joint = effects.pop(JOINT)
        parts = [[npi for npi in own if npi in joint] for own in held]
        most = max(parts, key=lambda own: _together(alpha, own).median(), default=[])
        if len(most) > 1 and set(most) not in map(set, effects.values()):
            effects.setdefault(STRICTEST, most)
    reported = fit.effect_draws()["effect"].values
    by_group = {f"{name}[{own}]": effects[name] for name in effects for own in fit.panel.groups}
    return effects | {name: npis for name, npis in by_group.items() if name in reported}


def _were_together(fit: Fit, npis: list[str], held: list[list[str]]) -> bool:
    measures = set(npis) - set(fit.panel.covariates)
    return len(measures) < 2 or any(map(measures.issubset, held))


def _doubts(fit: Fit, effects: Sets) -> dict[str, dict[str, Any]]:
    """For each effect, what the main fit itself holds for and against it."""
    flagged = list(fit.model_checks().query("state == 'flagged'").index)
    flags, controls = flagged_effects(fit.tree, flagged, effects), identification(fit.panel)
    held, changes = combinations_in_force(fit.panel), {}
    with suppress(NpistanError):  # a model without noise has no breakdown values
        changes = largest_changes(fit, effects)
    return {
        effect: {
            "flags": flags[split_group(effect, effects)[0]],
            "controls": {npi: controls[npi] for npi in npis if npi in controls},
            "never_together": not _were_together(fit, npis, held),
            "is_measure": set(npis).isdisjoint(fit.panel.covariates),
            "largest_change": changes.get(effect, np.nan),
        }
        for effect, npis in effects.items()
    }


def _links(alpha: pd.DataFrame, effects: Sets, settings: Any) -> dict[str, dict[str, Any]]:
    """For each effect, what keeps it from being told from the NPIs outside it."""

    def together(npis: list[str]) -> list[float]:
        return np.quantile(_together(alpha, npis), list(LEVELS.values())).tolist()

    found = {}
    for effect, npis in effects.items():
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

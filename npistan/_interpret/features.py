"""The NPIs as a decision maker switches them: some only together, some only on top of others."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from npistan._errors import NpistanError
from npistan._panel.panel import Panel

IN_FORCE = 0.5  # in a combination, a partly active NPI counts from this share on
MOST_COMBINATIONS = 20_000


@dataclass(frozen=True)
class Feature:
    """One switch. ``needs`` names every feature that must be on with it."""

    name: str
    npis: tuple[str, ...]
    needs: tuple[str, ...]


def find_features(panel: Panel, sets: Mapping[str, Sequence[str]]) -> list[Feature]:
    """The features that follow from a study's effect sets and its data.

    Covariates, NPIs that are never active and NPIs in no effect set are not among them.
    """
    column = dict(zip(panel.npis, patterns(panel.active).T, strict=True))
    reported = {npi for own in sets.values() for npi in own} - set(panel.covariates)
    npis = [npi for npi in panel.npis if npi in reported and column[npi].any()]
    telling = [set(own) for own in sets.values() if not reported <= set(own)]
    if all(len(own) == 1 for own in telling):  # as by default, so they say nothing of nesting
        telling = []
    within = {npi: {i for i, own in enumerate(telling) if npi in own} for npi in npis}

    def together(a: str, b: str) -> bool:
        return bool(within[a] and within[a] == within[b]) or np.array_equal(column[a], column[b])

    def nested(upper: Sequence[str], lower: Sequence[str]) -> bool:
        return all(
            within[a] <= within[b] and (column[a] <= column[b]).all() for a in upper for b in lower
        )

    groups: list[list[str]] = []
    for npi in npis:
        if match := next((group for group in groups if together(npi, group[0])), None):
            match.append(npi)
        else:
            groups.append([npi])
    below = [[i for i, g in enumerate(groups) if g is not own and nested(own, g)] for own in groups]
    names: list[str] = []
    for group, needed in zip(groups, below, strict=True):
        whole = set(group).union(*(groups[i] for i in needed))
        fitting = (
            n for n, own in sets.items() if set(own) == whole and n not in column.keys() - whole
        )
        names.append(next(fitting, " & ".join(group)) if telling else " & ".join(group))
    return [
        Feature(name, tuple(group), tuple(names[i] for i in needed))
        for name, group, needed in zip(names, groups, below, strict=True)
    ]


def patterns(active: np.ndarray) -> np.ndarray:
    """The distinct rows of an array whose last axis is the NPIs."""
    return np.unique(active.reshape(-1, active.shape[-1]), axis=0)


def membership(features: Sequence[Feature], npis: Sequence[str]) -> np.ndarray:
    """Feature by NPI: 1 where the feature switches it."""
    rows = [[npi in feature.npis for npi in npis] for feature in features]
    return np.array(rows, dtype=float).reshape(len(features), len(npis))


def activity(features: Sequence[Feature], panel: Panel) -> np.ndarray:
    """Region by day by feature: the share to which all of its NPIs are active."""
    own = membership(features, panel.npis) > 0
    return np.stack([panel.active[..., row].min(axis=-1) for row in own], axis=-1)


def days_held(features: Sequence[Feature], panel: Panel, days: np.ndarray) -> dict[tuple, int]:
    """How many of the region-days ``days`` had each combination, with no feature half on."""
    own = membership(features, panel.npis)
    on = (panel.active[days] >= IN_FORCE) @ own.T
    whole = ((on == 0) | (on == own.sum(axis=1))).all(axis=1)
    rows, counts = np.unique(on[whole] > 0, axis=0, return_counts=True)
    return {tuple(row): count for row, count in zip(rows.tolist(), counts.tolist(), strict=True)}


def valid_combinations(features: Sequence[Feature]) -> list[tuple[bool, ...]]:
    """Every combination that respects the nesting, the empty one first."""
    chosen: list[frozenset[str]] = [frozenset()]
    for feature in sorted(features, key=lambda own: len(own.needs)):
        chosen += [own | {feature.name} for own in chosen if own.issuperset(feature.needs)]
        if len(chosen) > MOST_COMBINATIONS:
            raise NpistanError(
                f"The {len(features)} NPIs have over {MOST_COMBINATIONS:,} valid combinations. "
                "Pass observed=True for those in the data, or name your own in fit.effects(sets)."
            )
    return [tuple(feature.name in own for feature in features) for own in chosen]


def label(names: Sequence[str], on: Iterable[object]) -> str:
    """A combination in words."""
    return " + ".join(name for name, flag in zip(names, on, strict=True) if flag) or "none"

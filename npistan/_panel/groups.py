"""The rows of a panel that has groups, such as ages, within its regions."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import xarray as xr

from npistan._errors import NpistanError, unknown
from npistan._panel.panel import Panel


def row_labels(pairs: Sequence[tuple[str, str]], taken: Collection[str] = ()) -> list[str]:
    """``region: group`` for each pair; numbered where that is another row's or a region's name."""
    used = {*taken, *(place for place, _ in pairs)}
    return [_unused(f"{place}: {group}", used) for place, group in pairs]


def _unused(name: str, used: set[str]) -> str:
    """The name, or else the first of ``name (2)`` and so on that is free. It joins ``used``."""
    free, number = name, 1
    while free in used:
        number += 1
        free = f"{name} ({number})"
    used.add(free)
    return free


def rows_of(panel: Panel, names: Iterable[str]) -> list[str]:
    """The labels of the rows that some names stand for: all of a region's, or the one so named."""
    labels, size = panel.regions, len(panel.groups) or 1
    rows = {label: [label] for label in labels}
    rows |= {place: labels[i * size : (i + 1) * size] for i, place in enumerate(panel.places)}
    found = []
    for name in names:
        if name not in rows:
            raise unknown("region", name, panel.places)
        found += rows[name]
    return found


def earliest_in_region(panel: Panel, days: np.ndarray) -> np.ndarray:
    """For each row, the earliest of the days that the rows of its region have."""
    size = len(panel.groups) or 1
    return days.reshape(-1, size).min(axis=1).repeat(size)


def whole_regions(panel: Panel, names: Sequence[str]) -> tuple[xr.Dataset, list[str]]:
    """The data of some regions, and their names. One that is named again is a further region."""
    groups, labels = panel.groups, panel.regions
    size, places = len(groups) or 1, panel.places
    place_of = {label: places[i // size] for i, label in enumerate(labels)}
    rows = rows_of(panel, names)
    times: Counter[str] = Counter()
    copies: dict[tuple[str, int], list[str]] = {}
    for row in rows:
        times[row] += 1
        copies.setdefault((place_of[row], times[row]), []).append(row)
    if partial := [own[0] for own in copies.values() if len(own) < size]:
        raise NpistanError(
            f"preprocess.regions keeps whole regions, and {partial[0]!r} is one group. Name "
            f"{place_of[partial[0]]!r}; to leave out a group, use data.exclude."
        )
    used = {place for place, _ in copies} | set(rows)
    kept = [place if copy == 1 else _unused(place, used) for place, copy in copies]
    rows = rows_of(panel, (place for place, _ in copies))
    dataset, new = panel.dataset.sel(region=rows), kept
    if groups:
        pairs = [(place, group) for place in kept for group in groups]
        again = np.repeat([copy > 1 for _, copy in copies], size)
        # A first copy keeps its labels, by which its neighbours know it.
        new = list(np.where(again, row_labels(pairs, labels), rows).tolist())
        dataset = dataset.assign_coords(place=("region", np.array(kept, dtype=object).repeat(size)))
    return dataset.assign_coords(region=np.array(new, dtype=object)), kept

"""What the dates of the NPIs allow and rule out, whatever the counts are."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from npistan._checks.evidence.columns import by_place, informs, switches
from npistan._interpret.features import IN_FORCE
from npistan._panel.panel import Panel

MOST_DAYS_APART = 3  # dates of NPIs and mean delays are seldom known better than this
REGIONS, REPEATS, BEFORE_AFTER = "regions that differ", "repeated switches", "before against after"
SAME_WEEK = 6  # days within which two regions' switches are one
LEAST_CONTROLS = 0.2  # the share of the other regions that do not switch with a region
IN_FORCE_DAYS = 7  # region-days, from which a combination counts as having been in force


def timing(panel: Panel) -> tuple[list[str], dict[str, list[str]]]:
    """The NPIs that never change within a region; and for each other, those it coincides with.

    Two coincide if they never differ for more than MOST_DAYS_APART days in a row. Days that cannot
    inform an effect are not looked at.
    """
    days_used, steps = informs(panel), np.abs(switches(panel)).sum(axis=(0, 1))
    columns = dict(zip(panel.npis, np.moveaxis(panel.active, -1, 0), strict=True))
    unchanging = [npi for npi, changes in zip(panel.npis, steps, strict=True) if not changes]
    changing = [npi for npi in columns if npi not in unchanging]

    def coincide(one: str, other: str) -> bool:
        days = np.pad((columns[one] != columns[other]) & days_used, ((0, 0), (1, 0))).cumsum(axis=1)
        run = MOST_DAYS_APART + 1
        return one != other and not (days[:, run:] - days[:, :-run] == run).any()

    return unchanging, {one: [n for n in changing if coincide(one, n)] for one in changing}


def identification(panel: Panel) -> dict[str, str]:
    """For each NPI that changes: the strongest control that its switches have."""
    used, found = by_place(panel, informs(panel)).any(axis=1), {}
    active = by_place(panel, panel.active).max(axis=1)
    for npi, level in zip(panel.npis, np.moveaxis(active, -1, 0), strict=True):
        steps = np.diff(level, prepend=level[:, :1])
        if not (steps * used).any():
            continue
        found[npi] = REPEATS if _repeats(steps * used) else BEFORE_AFTER
        if _controls(steps, used) >= LEAST_CONTROLS:
            found[npi] = REGIONS
    return found


def combinations_in_force(panel: Panel) -> list[list[str]]:
    """The sets of measures that were in force at once, and not only within a larger such set."""
    measures = np.isin(panel.npis, panel.covariates, invert=True)
    on = (panel.active >= IN_FORCE) & measures
    on = by_place(panel, on).any(axis=1)[by_place(panel, informs(panel)).any(axis=1)]
    rows, days = np.unique(on, axis=0, return_counts=True)
    covers = np.asarray((rows[:, None] >= rows).all(axis=2))  # whether one set holds another
    held = days @ covers >= IN_FORCE_DAYS
    largest = held & (covers[held].sum(axis=0) == 1)
    return [np.array(panel.npis)[row].tolist() for row in rows[largest]]


def _controls(steps: np.ndarray, used: np.ndarray) -> float:
    """Over all switches: the mean share of the other regions that made none like it that week."""
    alone, others = 0.0, (used.sum(axis=0) - 1).clip(1)
    for size in (steps.clip(0), -steps.clip(max=0)):
        alike = maximum_filter1d(size, 2 * SAME_WEEK + 1, axis=1) > 0
        alone += (size * used * (used & ~alike).sum(axis=0) / others).sum()
    return float(alone / np.abs(steps * used).sum())


def _repeats(steps: np.ndarray) -> bool:
    """Whether it comes in or is lifted twice in most regions. Steps one way are one switch."""
    turns = [np.count_nonzero(np.diff(np.sign(own[own != 0]))) for own in steps if own.any()]
    return bool(np.median(turns) > 1.5)

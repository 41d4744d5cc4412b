"""Whether the approximation of a study agrees with its exact fit."""

from collections.abc import Mapping, Sequence

import pandas as pd

from npistan._checks.evidence.timing import BEFORE_AFTER, identification
from npistan._panel.panel import Panel

MOST_SHIFT, LEAST_POINTS = 0.75, 1.0  # of a median: in posterior sds, and in percentage points
MOST_RATIO = 1.5  # between the widths of the intervals
SDS_IN_INTERVAL = 3.92


def compared_effects(panel: Panel, effects: Mapping[str, Sequence[str]]) -> list[str]:
    """Those whose verdict a check could change: each of their NPIs has a control."""
    controlled = {npi for npi, own in identification(panel).items() if own != BEFORE_AFTER}
    return [name for name, npis in effects.items() if controlled.issuperset(npis)]


def disagreement(exact: pd.DataFrame, rough: pd.DataFrame, effects: Sequence[str]) -> str:
    """In words, or nothing. Each table has medians and 95% intervals by effect."""
    exact, rough = exact.reindex(effects), rough.reindex(effects)
    width, other = (own["upper95"] - own["lower95"] for own in (exact, rough))
    shift = (rough["median"] - exact["median"]).abs()
    is_off = (shift > MOST_SHIFT * width / SDS_IN_INTERVAL) & (shift > LEAST_POINTS)
    is_off |= ((other - width).abs() > 2 * LEAST_POINTS) & ~(other / width).between(
        1 / MOST_RATIO, MOST_RATIO
    )
    if not is_off.any():
        return ""
    effect = shift[is_off].idxmax()
    ends = ("{:.0f}% ({:.0f} to {:.0f})".format(*own.loc[effect]) for own in (rough, exact))
    return (
        "The approximation disagrees with the exact main fit: for {} it gives {}, and not {}. So "
        "the checks are fitted exactly.".format(effect, *ends)
    )

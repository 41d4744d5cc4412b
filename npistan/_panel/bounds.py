"""Counts that were made at capacity, and so are only lower bounds."""

from collections.abc import Mapping

import numpy as np

from npistan._errors import NpistanError
from npistan._panel.panel import Panel, changed
from npistan._panel.preprocess import variable


def with_lower_bounds(panel: Panel, marks: Mapping[str, str]) -> Panel:
    """Moves a count to ``<outcome>_bound`` if its outcome's column is 1 on any of its days."""
    marked = np.zeros(panel.counts.shape, bool)
    day = np.arange(len(panel.dates))
    for index, outcome in enumerate(panel.outcomes):
        if outcome not in marks:
            continue
        values = np.nan_to_num(variable(panel, marks[outcome]))
        for region, at in np.argwhere(~np.isin(values, (0, 1)))[:1]:
            raise NpistanError(
                f"{marks[outcome]} is {values[region, at]:g} for {panel.regions[region]} on "
                f"{panel.dates[at]:%Y-%m-%d}. Write 1 on the days at capacity, and 0 on others."
            )
        latest = np.maximum.accumulate(np.where(values > 0, day, -(2**30)), axis=1)
        marked[index] = day - latest < panel.span[index]
    marked &= ~np.isnan(panel.counts)
    bounds = {
        f"{outcome}_bound": (("region", "date"), np.where(own, counts, np.nan))
        for outcome, own, counts in zip(panel.outcomes, marked, panel.counts, strict=True)
    }
    return changed(
        panel,
        f"Took {marked.sum()} counts at capacity as lower bounds (options.lower_bounds).",
        panel.dataset.assign(bounds),
        counts=np.where(marked, np.nan, panel.counts),
    )

"""What moved R, region by region."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from npistan._fit.result import Fit
from npistan.plot import _canvas as canvas
from npistan.plot._data import chosen_regions, date_axis

HATCHES = ("", "////", "....", "xxxx")


@canvas.labelled
def r_terms(fit: Fit, regions: str | Sequence[str] | None = None) -> np.ndarray:
    """Each term's mean change in log R, stacked above and below 0, and their sum as a line.

    Returns one axes for each region.
    """
    regions = chosen_regions(regions, fit.panel)
    table = fit.r_terms()
    table = table[table.index.isin(regions, level="region")]
    regions, terms = list(table.index.unique("region")), table.index.unique("term")
    axes = canvas.panels(len(regions), 3, (3.0, 2.0), margin=2.2, sharex=True, sharey=True)
    for region, ax in zip(regions, axes, strict=True):
        means = table["mean"].xs(region, level="region").unstack("term")[terms]
        for side in (means.clip(lower=0), means.clip(upper=0)):
            areas = ax.stackplot(means.index, side.to_numpy().T, linewidth=0)
            for number, area in enumerate(areas):
                turn, colour = divmod(number, len(canvas.COLOURS) - 1)
                area.set(facecolor=canvas.COLOURS[colour], edgecolor="white")
                area.set_hatch(HATCHES[turn % len(HATCHES)])
        (total,) = ax.plot(means.index, means.sum(axis=1), color=canvas.INK, linewidth=1)
        ax.set_title(canvas.text(region), size=canvas.SMALL + 1, loc="left")
        date_axis(ax, pd.DatetimeIndex(means.index), 5)
    figure = axes[0].figure
    figure.supylabel("Change in log R from R0", size=canvas.SMALL + 1)
    labels = [*map(canvas.text, terms), "sum"]
    figure.legend(
        [*areas, total], labels, loc="outside right center", fontsize=canvas.SMALL, frameon=False
    )
    return canvas.attach(axes, table, fit.converged, fit.approximate)

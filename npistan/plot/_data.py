"""Figures of the NPI data. They need no fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates as mdates
from matplotlib.axes import Axes

from npistan._interpret.context import share_npis
from npistan._interpret.interpretation import interpret
from npistan._panel.groups import rows_of
from npistan._panel.panel import Panel
from npistan._panel.preprocess import require
from npistan.plot import _canvas as canvas


@canvas.labelled
def timeline(source: Any, regions: str | Sequence[str] | None = None) -> np.ndarray:
    """A panel for each NPI, with a bar from start to lift in each region; paler if partly in force.

    ``source`` is a fit, or anything that :func:`npistan.fit` takes.
    """
    meaning = interpret(source)
    panel, table = meaning._panel, meaning.timeline()
    regions, npis = chosen_regions(regions, panel), share_npis(panel)[0]
    table = table[table.index.isin(regions, "region")]
    bands = -(-len(npis) // 10)
    columns = -(-len(npis) // bands)
    size = max(1.15, 5.5 / columns), 0.9 + 0.115 * len(regions)
    axes = canvas.panels(len(npis), columns, size, canvas.room(regions))
    for number, (ax, npi) in enumerate(zip(axes, npis, strict=True)):
        rows = table[table.index.get_level_values("npi") == npi]
        y = pd.Index(regions).get_indexer(rows.index.get_level_values("region"))
        if len(rows):
            first, last = mdates.date2num(rows["first_day"]), mdates.date2num(rows["last_day"])
            ax.hlines(
                y,
                first - 0.5,
                last + 0.5,
                canvas.BLUE,
                alpha=0.15 + 0.85 * rows["level"].to_numpy(),
                linewidth=5,
            )
        canvas.label_rows(ax, regions if number % columns == 0 else [""])
        ax.set_ylim(len(regions) - 0.5, -0.5)
        ax.hlines(
            np.arange(4.5, len(regions) - 1, 5),
            0,
            1,
            canvas.FAINT,
            linewidth=0.6,
            transform=ax.get_yaxis_transform(),
        )
        date_axis(ax, panel.dates, 3)
        ax.tick_params(labelsize=7)
        ax.grid(axis="x", color=canvas.FAINT)
        ax.set_title(canvas.text(npi, wrap=int(13 * size[0])), size=canvas.SMALL)
    axes[0].figure.supxlabel(period(panel.dates), size=canvas.SMALL)
    return canvas.attach(axes, table)


@canvas.labelled
def context(source: Any) -> np.ndarray:
    """Which NPIs were in force together, and on how many region-days each was.

    ``source`` is a fit, or anything that :func:`npistan.fit` takes.
    """
    meaning = interpret(source)
    shares, days = meaning.activation(), meaning.days_active()
    side, labels = max(canvas.cell_size(shares) * len(shares), 2), canvas.room(shares.index)
    figure = canvas.new_figure(labels + side + 2.8, side + 0.85 * labels + 0.5)
    axes = figure.subplots(1, 2, sharey=True, width_ratios=[side, 1.5])
    image = canvas.heat_map(canvas.plain(axes[0]), 100 * shares, "Blues", (0, 100), 0)
    axes[0].set_title("On the days with the row's NPI…", loc="left", size=canvas.SMALL + 1)
    canvas.colour_bar(image, axes[1], "…the column's was in force (%)")
    canvas.plain(axes[1]).barh(np.arange(len(days)), days, color=canvas.GREY)
    axes[1].tick_params(axis="y", length=0)
    axes[1].locator_params(axis="x", nbins=3)
    axes[1].set_title("Region-days active", loc="left", size=canvas.SMALL + 1)
    return canvas.attach(axes, pd.concat([shares, days], axis=1).rename_axis("given"))


def chosen_regions(regions: str | Sequence[str] | None, known: Panel | Sequence[str]) -> list[str]:
    """In a panel, a region's name stands for all of its groups."""
    chosen = [regions] if isinstance(regions, str) else [] if regions is None else list(regions)
    if isinstance(known, Panel):
        chosen, known = rows_of(known, chosen), known.regions
    require("region", chosen, known)
    canvas.few_regions(chosen or known)
    return list(dict.fromkeys(chosen or known))


def date_axis(ax: Axes, dates: pd.DatetimeIndex, most: int) -> None:
    """At most about ``most`` ticks, at the starts of months or years where the period allows."""
    ticks, form = dates[dates.day == 1], "%b" if len(dates) <= 366 else "%b %y"
    if len(ticks) < 2:
        ticks, form = dates, "%d %b"
    ticks = ticks[:: -(-len(ticks) // most)]
    ax.set_xticks(mdates.date2num(ticks), ticks.strftime(form))
    ax.set_xlim(*mdates.date2num(dates[[0, -1]]) + np.array([-0.5, 0.5]))


def period(dates: pd.DatetimeIndex) -> str:
    return f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"

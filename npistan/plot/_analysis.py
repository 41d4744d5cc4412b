"""The figures of a whole analysis."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from npistan._checks.analysis_dataset import MAIN, PLACEBO
from npistan._checks.analysis_result import Analysis
from npistan._checks.verdicts import FRAGILE, LITTLE, ROBUST
from npistan.plot import _canvas as canvas

COLOURS = {ROBUST: canvas.GREEN, FRAGILE: canvas.ORANGE, LITTLE: canvas.BLUE}


def verdicts(analysis: Analysis, *, ax: Axes | None = None) -> Axes:
    """A forest plot of the main fit's effects, in the colours and markers of their verdicts."""
    labels = {own.effect: own.label for own in analysis._findings() if not own.group}
    table, key = analysis.verdicts().loc[list(labels)], {}
    ax = canvas.rows_panel(ax, list(labels.values()), 2.9, 0.45)
    for verdict, rows in table.groupby("verdict", sort=False):
        look: dict[str, Any] = {"color": canvas.GREY, "marker": "v"}
        if verdict in COLOURS:
            look = {"color": COLOURS[verdict], "marker": "osD"[list(COLOURS).index(verdict)]}
        key[verdict] = canvas.intervals(ax, rows, table.index.get_indexer(rows.index), **look)
    look = {"fontsize": canvas.SMALL, "frameon": False, "ncols": 2, "handletextpad": 0.2}
    ax.legend(key.values(), key, loc="lower right", bbox_to_anchor=(1, 1.1), **look)
    ax.set_xlabel("Cut in transmission (%)", size=canvas.SMALL + 1)
    main = analysis._main
    return canvas.attach(ax, table, main["state"] == "done", bool(main["approximate"]))


@canvas.labelled
def checks(analysis: Analysis, *, ax: Axes | None = None) -> Axes:
    """Each effect in the main fit, above its medians in the checks; and those of the placebos."""
    table, false = analysis.estimates(), analysis.false_effects()
    placebos = false[false["check"] == PLACEBO].drop(columns="truth").rename_axis(table.index.names)
    main = table[table["check"] == MAIN].droplevel("condition")
    others, names = table[table["check"] != MAIN], main.index
    rows = [*names, *["(placebos)"] * bool(len(placebos))]
    ax = canvas.rows_panel(ax, rows, 5.6)
    key: dict[str, Any] = {"main fit": canvas.intervals(ax, main, np.arange(len(names)) - 0.15)}
    look: dict[str, Any] = {"color": canvas.RED, "markersize": 7, "alpha": 0.8}
    y = names.get_indexer(others.index.get_level_values("effect")) + 0.2
    key["a check"] = ax.plot(others["median"], y, "|", **look)[0]
    ax.plot(placebos["median"], np.full(len(placebos), len(names)), "|", **look)
    if known := [name for name in names if name in analysis.study.truth]:
        x = [analysis.study.truth[name] for name in known]
        key["truth"] = ax.plot(x, names.get_indexer(known) - 0.15, "x", color=canvas.INK)[0]
    canvas.legend(ax, list(key.values()), key)
    ax.set_xlabel(canvas.effect_label(False, "medians, and 95% interval"), size=canvas.SMALL)
    drawn = pd.concat([table, placebos])
    canvas.attach(ax, drawn, analysis._main["state"] == "done", bool(drawn["approximate"].any()))
    if drawn["approximate"].any() and not analysis._main["approximate"]:
        state = "NOT CONVERGED; " * (analysis._main["state"] != "done")
        ax.set_title(f"{state}APPROXIMATE checks", loc="right", size=canvas.SMALL, weight="bold")
    return ax

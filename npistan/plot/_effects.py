"""Figures of a fit's effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from npistan._errors import NpistanError
from npistan._fit.effects import Sets
from npistan._fit.result import Fit
from npistan._interpret.features import label
from npistan._interpret.interpretation import interpret
from npistan._study.labels import ordinal_levels
from npistan.plot import _canvas as canvas


@canvas.labelled
def effects(
    fit: Fit | Mapping[str, Fit], sets: Sets | None = None, *, ax: Axes | None = None
) -> Axes:
    """Percent reductions in R: medians with central 50% and 95% intervals.

    ``fit`` may be several fits by name. ``sets`` is as for :meth:`npistan.Fit.effects`. A simulated
    study's true effects are marked.
    """
    fits = dict(fit) if isinstance(fit, Mapping) else {"": fit}
    if not fits or not all(isinstance(own, Fit) for own in fits.values()):
        raise NpistanError("Pass a result of npistan.fit or load, or a dictionary of them.")
    if len({own.additive for own in fits.values()}) > 1:
        raise NpistanError("Additive effects are shares of R0, not of R. Plot those fits apart.")
    tables = {name: _with_quartiles(own, sets) for name, own in fits.items()}
    table, first = pd.concat(tables, names=["fit"]), next(iter(fits.values()))
    ax = side_by_side(table, ax, first.study.truth if sets is None else {})
    ax.set_xlabel(canvas.effect_label(first.additive), size=canvas.SMALL)
    drawn = table if isinstance(fit, Mapping) else tables[""]
    approximate = any(own.approximate for own in fits.values())
    return canvas.attach(ax, drawn, all(own.converged for own in fits.values()), approximate)


def side_by_side(table: pd.DataFrame, ax: Axes | None, truth: Mapping[str, float]) -> Axes:
    """Intervals by source and effect, the levels of the index: a row for each effect."""
    sources, names = table.index.unique(0), table.index.unique(1)
    keyed = len(sources) > 1
    width = canvas.room(names) + 4.3 + keyed * canvas.room(sources) + 0.7 * bool(truth or keyed)
    ax = canvas.one_panel(ax, width, 1.2 + len(names) * (0.14 + 0.11 * len(sources)))
    key: dict[str, Any] = {}
    for number, source in enumerate(sources):
        rows = table[table.index.get_level_values(0) == source].droplevel(0)
        y = names.get_indexer(rows.index) + 0.8 * ((number + 0.5) / len(sources) - 0.5)
        hollow = ~rows["converged"].to_numpy(bool) if "converged" in rows else False
        handle = canvas.intervals(ax, rows, y, hollow=hollow, **canvas.style(number))
        key |= {source: handle} if keyed else {}
    if known := [name for name in names if name in truth]:
        x, y = [truth[name] for name in known], names.get_indexer(known)
        key["truth"] = ax.plot(x, y, "x", color=canvas.INK)[0]
    if key:
        canvas.legend(ax, list(key.values()), key)
    canvas.label_rows(ax, names)
    canvas.stripes(ax, len(names))
    canvas.zero_line(ax)
    return ax


@canvas.labelled
def combinations(fit: Fit, *, r0: float = 3.3) -> np.ndarray:
    """For each number of features, the combination that the data held most often.

    Three panels show its features, the largest R0 that it brings below 1, and the R left of ``r0``.
    """
    meaning = interpret(fit)
    table = meaning.combinations(r0=r0, observed=True).drop_duplicates("size")
    names = meaning.features().index
    members = {label(list(names), own): own for own in meaning._held}
    on = np.array([members[name] for name in table.index]).reshape(len(table), len(names))
    heights = [1.7, 1.7, 0.2 + 0.17 * len(names)]
    figure = canvas.new_figure(canvas.room(names) + max(4.5, 0.22 * len(table)), sum(heights) + 0.8)
    axes = figure.subplots(3, sharex=True, height_ratios=heights)
    x = np.arange(len(table))
    titles = {
        "largest_r0": "Largest R0 brought below 1 (median, 95% interval)",
        "remaining_r": f"R that remains of R0 = {r0:g} (median, 95% interval)",
    }
    for ax, (name, title) in zip(map(canvas.plain, axes), titles.items(), strict=False):
        ax.vlines(x, table[f"{name}_lower95"], table[f"{name}_upper95"], color=canvas.BLUE)
        ax.plot(x, table[f"{name}_median"], "o", color=canvas.BLUE, markersize=5)
        ax.axhline(1, color=canvas.GREY, linewidth=0.8)
        ax.grid(axis="y", color=canvas.FAINT)
        ax.set_ylim(bottom=0)
        ax.set_title(title, loc="left", size=canvas.SMALL + 1)
    ax = canvas.plain(axes[2])
    ax.plot(*np.nonzero(on), "s", color=canvas.INK, markersize=5)
    canvas.label_rows(ax, names)
    canvas.stripes(ax, len(names))
    ax.set_xticks(x, table["size"])
    ax.set_xlabel("Number in force: the most frequent combination of each size", size=canvas.SMALL)
    return canvas.attach(axes, table, fit.converged, fit.approximate)


@canvas.labelled
def regional_effects(fit: Fit) -> np.ndarray:
    """A panel for each effect: the regions in order of their estimate, where these differ.

    Shading gives the mean number of other NPIs in force; regions without the NPI are left out.
    """
    table = interpret(fit).by_region().query("days_active > 0")
    if table.empty:
        raise NpistanError("No region has all the NPIs of a reported effect. Check [effects].")
    names, longest = table.index.unique("effect"), table.groupby("effect").size().max()
    width = 1.9 + canvas.room(table.index.unique("region"))
    axes = canvas.panels(len(names), max(int(11 / width), 1), (width, 0.9 + 0.125 * longest), 0.8)
    most = max(table["others_active"].max(), 1)
    for ax, (name, rows) in zip(axes, table.groupby("effect", sort=False), strict=True):
        rows = rows.droplevel("effect").sort_values("median", ascending=False)
        y = np.arange(len(rows))
        ax.hlines(y, rows["lower95"], rows["upper95"], color=canvas.GREY, linewidth=0.8)
        look: dict[str, Any] = {"cmap": "viridis", "vmin": 0, "vmax": most, "zorder": 3}
        dots = ax.scatter(rows["median"], y, 18, rows["others_active"], **look)
        canvas.label_rows(ax, rows.index)
        canvas.zero_line(ax)
        ax.tick_params(axis="y", labelsize=7)
        ax.set_title(canvas.text(name, wrap=26), loc="left", size=canvas.SMALL + 1)
        ax.set_xlabel(canvas.effect_label(fit.additive, "median, 95% interval"), size=canvas.SMALL)
    canvas.colour_bar(
        dots, axes[min(len(axes), max(int(11 / width), 1)) - 1], "Other NPIs in force, on average"
    )
    return canvas.attach(axes, table, fit.converged, fit.approximate)


@canvas.labelled
def doses(fit: Fit) -> np.ndarray:
    """A panel for each ordinal NPI: the effect of each level, against having none of it."""
    if not (levels := ordinal_levels(fit.panel.npis)):
        raise NpistanError("The fit has no ordinal NPI. Name its column in data.levels.")
    axes, tables = canvas.panels(len(levels), 3, (3.2, 2.2), sharey=True), {}
    for ax, (name, own) in zip(axes, levels.items(), strict=True):
        sets = {npi: list(own.values())[: at + 1] for at, npi in enumerate(own.values())}
        tables[name] = rows = fit.effects(sets).set_axis(pd.Index(list(own), name="level"))
        ax.plot([0, *own], [0, *rows["median"]], "o-", color=canvas.BLUE, markersize=5, lw=1)
        ax.vlines(rows.index, rows["lower95"], rows["upper95"], color=canvas.BLUE)
        ax.axhline(0, color=canvas.GREY, linewidth=0.8)
        ax.set_xticks([0, *own])
        ax.set_xlabel(f"Level of {canvas.text(name)}", size=canvas.SMALL)
    axes[0].set_ylabel(canvas.effect_label(fit.additive, "median, 95% interval"), size=canvas.SMALL)
    return canvas.attach(axes, pd.concat(tables, names=["npi"]), fit.converged, fit.approximate)


def _with_quartiles(fit: Fit, sets: Sets | None) -> pd.DataFrame:
    """Effects that are not sets of NPIs have no 50% interval."""
    quartiles = fit.effect_draws(sets).quantile([0.25, 0.75], ["chain", "draw"]).to_pandas()
    table = fit.effects(sets).assign(lower50=quartiles.iloc[0], upper50=quartiles.iloc[1])
    return table[["median", "lower50", "upper50", "lower95", "upper95"]]

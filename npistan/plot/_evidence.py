"""Figures of the evidence for each effect. Each takes its function's table, or an analysis."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from npistan._checks.analysis_result import Analysis
from npistan._checks.evidence.events import EARLY, WEEKS
from npistan._errors import NpistanError
from npistan._interpret.averted import TOTAL
from npistan.plot import _canvas as canvas

Table: TypeAlias = pd.DataFrame | Analysis


@canvas.labelled
def event_study(table: Table) -> np.ndarray:
    """A panel for each effect: the change in log R by week, around its starts and its lifts.

    The shaded weeks are those of the test for a pre-trend.
    """
    table = _table(table, "event_study")
    effects, key = table.groupby("effect", sort=False), {}
    axes = canvas.panels(len(effects), 3, (2.7, 2.0), sharex=True, sharey=True)
    for ax, (effect, rows) in zip(axes, effects, strict=True):
        for switch, own in rows.groupby("switch", sort=False):
            look = canvas.style(int(switch == "lift"))
            x = own.index.get_level_values("week") + 0.5
            ax.fill_between(x, own["lower95"], own["upper95"], color=look["color"], alpha=0.2, lw=0)
            key[f"{switch}s"] = ax.plot(x, own["median"], markersize=3, linewidth=1, **look)[0]
        ax.axvspan(min(EARLY), min(EARLY) + 1 / EARLY[min(EARLY)], color=canvas.FAINT, zorder=0)
        ax.axhline(0, color=canvas.GREY, linewidth=0.8)
        ax.axvline(0, color=canvas.GREY, linewidth=0.8)
        ax.set_xticks(WEEKS[::2])
        ax.set_title(canvas.text(effect, 34), loc="left", size=canvas.SMALL + 1)
        if rows["pre_trend"].any():
            ax.text(0.98, 0.92, "pre-trend", transform=ax.transAxes, ha="right", color=canvas.RED)
    axes[0].figure.supxlabel("Weeks since the switch", size=canvas.SMALL + 1)
    for ax in axes[::3]:
        ax.set_ylabel("Change in log R\nmedian, 95% interval", size=canvas.SMALL)
    canvas.legend(axes, list(key.values()), key)
    return _attach(axes, table)


@canvas.labelled
def assumptions(table: Table) -> np.ndarray:
    """A panel for each effect: its estimate as the assumptions change, from the top down."""
    table = _table(table, "assumptions")
    effects, steps = table.groupby("effect", sort=False), table.index.unique("step")
    names = [steps[0], *(f"+ {step}" for step in steps[1:])]
    size = 2.2, 0.7 + canvas.ROW * len(steps)
    axes = canvas.panels(len(effects), 3, size, canvas.room(names), sharex=True, sharey=True)
    for ax, (effect, rows) in zip(axes, effects, strict=True):
        y = steps.get_indexer(rows.index.get_level_values("step"))
        ax.plot(rows["median"], y, color=canvas.GREY, linewidth=0.8)
        canvas.intervals(ax, rows, y, hollow=~rows.get("converged", np.True_))
        canvas.label_rows(ax, names)
        canvas.zero_line(ax)
        ax.set_title(canvas.text(effect, 28), loc="left", size=canvas.SMALL + 1)
    axes[0].figure.supxlabel("Reduction in R (%): median and 95% interval", size=canvas.SMALL + 1)
    return _attach(axes, table)


@canvas.labelled
def breakdown(table: Table, *, ax: Axes | None = None) -> Axes:
    """The hidden change that would erase each effect, beside the largest that the data show."""
    table = _table(table, "breakdown")
    ax, y = canvas.rows_panel(ax, table.index, 6.2), np.arange(len(table))
    key = {
        "needed to erase it": ax.barh(y - 0.18, table["needed"], 0.34, color=canvas.BLUE),
        "largest seen elsewhere": ax.barh(y + 0.18, table["largest_seen"], 0.34, color=canvas.RED),
    }
    canvas.legend(ax, list(key.values()), key)
    ax.set_xlabel("Unrecorded change in log R", size=canvas.SMALL)
    return _attach(ax, table)


def placebos(table: Table, *, ax: Axes | None = None) -> Axes:
    """What the model found for each invented NPI, beside its true effect."""
    table = _table(table, "false_effects")
    ax, y = canvas.rows_panel(ax, table.index.get_level_values("null"), 5.2), range(len(table))
    key = {"estimate": canvas.intervals(ax, table, y)}
    key["truth"] = ax.plot(table["truth"], y, "x", color=canvas.INK)[0]
    canvas.legend(ax, list(key.values()), key)
    ax.set_xlabel(canvas.effect_label(False, "median and 95% interval"), size=canvas.SMALL)
    return _attach(ax, table)


@canvas.labelled
def averted(table: Table, outcome: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The percent of an outcome that each effect averted, in total; by default of the first."""
    table = _table(table, "averted")
    outcome = canvas.choose("outcome", outcome, table.index.unique("outcome"))
    table = pd.DataFrame(table.xs((outcome, TOTAL), level=("outcome", "of")))
    ends = table.filter(like="percent").set_axis(["median", "lower95", "upper95"], axis=1)
    ax = canvas.rows_panel(ax, table.index, 4.6)
    canvas.intervals(ax, ends, range(len(table)))
    what = canvas.text(outcome)
    ax.set_xlabel(f"Averted {what} (%)\nmedian and 95% interval", size=canvas.SMALL)
    return _attach(ax, table)


def _table(given: Table, method: str) -> pd.DataFrame:
    table = getattr(given, method)() if isinstance(given, Analysis) else given
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise NpistanError("There is nothing to draw. Pass the check's table, or its analysis.")
    return table


def _attach(axes: Any, table: pd.DataFrame) -> Any:
    converged, approximate = table.get("converged", True), table.get("approximate", False)
    return canvas.attach(axes, table, bool(np.all(converged)), bool(np.any(approximate)))

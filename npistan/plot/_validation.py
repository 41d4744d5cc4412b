"""Figures of holdouts, and of models compared."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from npistan._checks.sensitivity_result import Sensitivity
from npistan._checks.validation_result import Validation
from npistan._errors import NpistanError
from npistan.plot import _canvas as canvas
from npistan.plot._data import chosen_regions
from npistan.plot._series import INDEX, draw_regions


def holdout(
    validation: Validation,
    regions: str | Sequence[str] | None = None,
    *,
    candidate: str | None = None,
) -> np.ndarray:
    """Each held-out region's counts with 50% and 95% predictive bands; hidden ones are hollow.

    ``candidate`` is by default the first.
    """
    table = holdout_table(validation, candidate)
    regions = chosen_regions(regions, list(table.index.unique("region")))
    table = table[table.index.isin(regions, "region")]
    return draw_regions(table, None, canvas.all_converged(validation), validation.approximate)[:, 0]


def holdout_table(validation: Validation, candidate: str | None) -> pd.DataFrame:
    table = validation.predictions()
    table = table.xs(canvas.choose("candidate", candidate, table.index.unique("candidate")))
    return table.rename_axis(index={"outcome": "quantity"}).reorder_levels(INDEX)


def calibration(
    validation: Validation, regions: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The share of hidden counts inside each central interval. Ideal is the diagonal."""
    table = validation.calibration(regions)
    names = table.index.unique("candidate")
    ax = canvas.one_panel(ax, 4.4 + canvas.room(names), 3.7)
    lines = ax.plot([0, 100], [0, 100], "--", color=canvas.GREY, linewidth=1)
    for number, (_, rows) in enumerate(table.groupby("candidate", sort=False)):
        x, look = 100 * rows.index.get_level_values("level"), canvas.style(number)
        lines += ax.plot(
            x, 100 * rows["coverage"], markevery=(number % 10, 10), markersize=4, **look
        )
    ax.set(xlim=(0, 100), ylim=(0, 100))
    ax.set_xlabel("Central predictive interval (%)", size=canvas.SMALL)
    ax.set_ylabel("Hidden counts inside it (%)", size=canvas.SMALL)
    canvas.legend(ax, lines, ["ideal", *names])
    return canvas.attach(ax, table, approximate=validation.approximate)


def models(*results: Validation | Sensitivity) -> np.ndarray:
    """Models side by side: holdout loss by outcome, and sensitivity by analysis. Lower is better.

    The loss is the negative log-likelihood of a hidden count; sensitivity is ``mean_sd``.
    """
    columns: dict[str, pd.Series] = {}
    for result in results:
        if isinstance(result, Validation):
            loss = -result.scores()["log_likelihood"]
            columns |= {
                f"Holdout loss: {n}": v.droplevel(1) for n, v in loss.groupby("outcome", sort=False)
            }
        else:
            scores = result.scores().query("counted")["mean_sd"]
            columns |= {
                f"Sensitivity: {n}": v.droplevel(1)
                for n, v in scores.groupby("analysis", sort=False)
            }
    if not columns:
        raise NpistanError("There are no scores. Pass a Validation or a Sensitivity, or both.")
    table = pd.concat(columns, axis=1).rename_axis("model")
    axes = canvas.panels(
        len(columns), 4, (2.2, 0.7 + canvas.ROW * len(table)), canvas.room(table.index), sharey=True
    )
    for ax, (name, values) in zip(axes, table.items(), strict=True):
        colour = canvas.BLUE if str(name).startswith("Holdout") else canvas.ORANGE
        bars = ax.barh(np.arange(len(table)), values.fillna(0), color=colour)
        ax.bar_label(bars, ["" if np.isnan(v) else f"{v:.2f}" for v in values], size=7, padding=2)
        ax.margins(x=0.25)
        ax.tick_params(axis="y", length=0)
        ax.set_title(canvas.text(name, wrap=30), loc="left", size=canvas.SMALL + 1)
    canvas.label_rows(axes[0], table.index)
    approximate = any(result.approximate for result in results)
    return canvas.attach(axes, table, approximate=approximate)

"""Figures of sensitivity analyses. ``model`` is by default the first that was run."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from npistan._checks.sensitivity_result import MODERATE, SMALL, Sensitivity
from npistan._errors import NpistanError
from npistan._model.catalog import find_model
from npistan.plot import _canvas as canvas
from npistan.plot._effects import side_by_side

MOST_NAMED = 10  # conditions that are told apart by a legend
FEWEST_FOR_VIOLIN = 8


@canvas.labelled
def analysis(
    sensitivity: Sensitivity, name: str, *, model: str | None = None, ax: Axes | None = None
) -> Axes:
    """The effects under each condition of one analysis, beside the default fit, with its score.

    Of more than ten conditions only the medians are shown. Hollow ones have not converged.
    """
    model, table = _of_model(sensitivity.effects(), model)
    canvas.choose("analysis", name, table.index.unique("analysis").difference(["default"], False))
    table = table[table.index.isin(["default", name], "analysis")].droplevel("analysis")
    default = table.index.get_level_values("label") == "default"
    count = len(table[~default].index.unique("label"))
    if count <= MOST_NAMED:
        ax = side_by_side(table.drop(columns=["lower50", "upper50"]), ax, {})
    else:
        names = table.index.unique("effect")
        ax = canvas.one_panel(ax, canvas.room(names) + 6, 1 + 0.36 * len(names))
        y = names.get_indexer(table.index.get_level_values("effect"))
        usual = canvas.intervals(ax, table[default].drop(columns="lower50"), y[default] - 0.2)
        dots = _dots(ax, table[~default], y[~default] + 0.15, canvas.RED)
        canvas.legend(ax, [usual, dots], ["default", f"medians of {count} conditions"])
        canvas.label_rows(ax, names)
        canvas.stripes(ax, len(names))
        canvas.zero_line(ax)
    label = canvas.effect_label(_is_additive(model), "median and 95% interval")
    score = f": mean sd of medians {sensitivity.scores()['mean_sd'][model, name]:.1f} points"
    if name == "additive":
        label, score = label + "; additive effects are shares of R0", ""
    ax.set_title(canvas.text(name) + score, loc="left", size=canvas.SMALL + 1)
    ax.set_xlabel(label, size=canvas.SMALL)
    return canvas.attach(ax, table, approximate=sensitivity.approximate)


@canvas.labelled
def conditions(sensitivity: Sensitivity, *, model: str | None = None) -> np.ndarray:
    """Violins of the medians under all counted, converged conditions, overall and by group.

    With several models and no ``model``, there is a panel for each model instead. Lines mark 0 and
    the borders between small, moderate and large effects.
    """
    table = sensitivity.effects()
    scored = table.index.isin(sensitivity.categories().index.unique("effect"), "effect")
    table = table[scored & table["converged"] & (table["counted"] | (table["group"] == "default"))]
    if not table["counted"].any():
        raise NpistanError("No counted condition has a result yet. See the result's conditions().")
    if model is None and len(table.index.unique("model")) > 1:
        parts = {name: (name, rows) for name, rows in table.groupby("model", sort=False)}
    else:
        model, table = _of_model(table, model)
        groups = table["group"][table["counted"]].unique()
        parts = {"all": (model, table)} | {
            group: (model, table[table["group"].isin([group, "default"])])
            for group in (groups if len(groups) > 1 else ())
        }
    names = table.index.unique("effect")
    size = max(2.0, 5 / len(parts)), 0.8 + 0.26 * len(names)
    axes = canvas.panels(len(parts), 5, size, canvas.room(names), sharex=True, sharey=True)
    for ax, (title, (own_model, rows)) in zip(axes, parts.items(), strict=True):
        y, counted = (
            names.get_indexer(rows.index.get_level_values("effect")),
            rows["counted"].to_numpy(bool),
        )
        for place in range(len(names)):
            medians = rows["median"][counted & (y == place)].to_numpy()
            if len(medians) >= FEWEST_FOR_VIOLIN and np.ptp(medians) > 0:
                _violin(ax, medians, place)
        dots = _dots(ax, rows[counted], y[counted], canvas.BLUE)
        usual = ax.plot(
            rows["median"][~counted], y[~counted], "|", color=canvas.INK, ms=13, mew=1.5
        )
        for border in (0, SMALL, MODERATE):
            ax.axvline(border, color=canvas.GREY, linewidth=0.7, linestyle=":" if border else "-")
        count = rows[counted].index.droplevel("effect").nunique()
        ax.set_title(f"{canvas.text(title, 24)} ({count})", loc="left", size=canvas.SMALL + 1)
        ax.set_xlabel(canvas.effect_label(_is_additive(own_model), "").strip(), size=canvas.SMALL)
        ax.tick_params(axis="y", length=0)
    canvas.label_rows(axes[0], names)
    canvas.legend(axes, [dots, *usual], ["a condition", "default"])
    return canvas.attach(axes, table, approximate=sensitivity.approximate)


@canvas.labelled
def delay_grid(sensitivity: Sensitivity, *, model: str | None = None) -> np.ndarray:
    """The change in each median over a grid of mean delays: a row of heat maps for each effect."""
    table = sensitivity.delay_grid()
    if table.empty:
        raise NpistanError("No grid of delays was run. Run the analysis delay-grid.")
    table = _of_model(table, model)[1]
    names = table.index.unique("effect")
    intervals, cases, deaths = (table.index.unique(level).sort_values() for level in range(3))
    change = table["change"].reindex(pd.MultiIndex.from_product([intervals, cases, deaths, names]))
    values = change.to_numpy().reshape(len(intervals), len(cases), len(deaths), len(names))
    limit = max(np.nan_to_num(np.abs(values)).max(), 1)
    axes = canvas.panels(len(names) * len(intervals), len(intervals), (1.25, 0.95), 3)
    axes = axes.reshape(len(names), len(intervals))
    for (row, column), ax in np.ndenumerate(axes):
        image = ax.pcolormesh(values[column, ..., row], cmap="RdBu", vmin=-limit, vmax=limit)
        x, y = (deaths if row == len(names) - 1 else []), (cases if column == 0 else [])
        ax.set_xticks(np.arange(len(x)) + 0.5, [f"{own:.1f}" for own in x], size=6.5)
        ax.set_yticks(np.arange(len(y)) + 0.5, [f"{own:.1f}" for own in y], size=6.5)
        ax.spines[:].set(visible=True, color=canvas.FAINT)
        ax.set_facecolor("#BBBBBB")  # where a fit is missing
    for ax, name in zip(axes[:, 0], names, strict=True):
        ax.set_ylabel(
            canvas.text(name, wrap=22), size=canvas.SMALL, rotation=0, ha="right", va="center"
        )
    for ax, days in zip(axes[0], intervals, strict=True):
        ax.set_title(f"Generation\ninterval {days:g}", size=canvas.SMALL)
    axes[0, 0].figure.supxlabel(
        "Across: mean days to death. Up: mean days to a case.", size=canvas.SMALL
    )
    canvas.colour_bar(image, axes[:4].ravel().tolist(), "Change in the median (points)")
    return canvas.attach(axes, table, bool(table["converged"].all()), sensitivity.approximate)


@canvas.labelled
def ranks(sensitivity: Sensitivity, *, model: str | None = None, ax: Axes | None = None) -> Axes:
    """How often each effect has each rank over the counted conditions; 1 is the largest."""
    table = _of_model(sensitivity.ranks(), model)[1]
    shares = table["share"].unstack("rank")
    shares = shares.iloc[np.argsort(shares.to_numpy() @ shares.columns.to_numpy(), kind="stable")]
    side = max(canvas.cell_size(shares) * len(shares), 2)
    ax = canvas.one_panel(ax, canvas.room(shares.index) + side + 1.1, side + 0.6)
    canvas.colour_bar(canvas.heat_map(ax, 100 * shares, "Blues", (0, 100), 0), ax, "Conditions (%)")
    ax.set_xlabel("Rank; 1 is the largest effect", size=canvas.SMALL)
    return canvas.attach(ax, table, approximate=sensitivity.approximate)


def _of_model(table: pd.DataFrame, model: str | None) -> tuple[str, pd.DataFrame]:
    model = canvas.choose("model", model, table.index.unique("model"))
    return model, table[table.index.get_level_values("model") == model].droplevel("model")


def _is_additive(model: str) -> bool:
    try:
        return find_model(model).header.effects == "additive"
    except NpistanError:  # a user's file that is no longer there
        return False


def _dots(ax: Axes, rows: pd.DataFrame, y: np.ndarray, colour: str) -> object:
    y = y + np.random.default_rng(0).uniform(-0.15, 0.15, len(y))
    faces = [colour if converged else "white" for converged in rows["converged"]]
    size = 14 if len(rows) < 20 * len(np.unique(y.round())) else 4
    ax.scatter(
        rows["median"],
        y,
        size,
        facecolors=faces,
        edgecolors=colour,
        linewidths=0.5,
        alpha=0.7,
        zorder=2,
    )
    return ax.plot([], [], "o", color=colour, markersize=3)[0]


def _violin(ax: Axes, values: np.ndarray, y: int) -> None:
    from scipy.stats import gaussian_kde

    x = np.linspace(values.min(), values.max(), 60)
    half = gaussian_kde(values)(x)
    half *= 0.42 / half.max()
    ax.fill_between(x, y - half, y + half, color=canvas.SKY, alpha=0.6, linewidth=0)

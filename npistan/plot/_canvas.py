"""What all figures share: colours, panels, labels, and the table behind each."""

import functools
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from npistan._errors import NpistanError
from npistan._panel.preprocess import require
from npistan._study.labels import label

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers repeat the difference.
BLUE, RED, GREEN, ORANGE, PINK, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
INK, GREY, FAINT = "#222222", "#777777", "#E4E4E4"
COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY, INK)
MARKERS = "os^Dv<>PX*"
SMALL = 8  # points
ROW = 0.2  # inches for one labelled row
LONGEST_LABEL = 44
MOST_REGIONS = 200

_detached = ContextVar("detached", default=False)
_labels = ContextVar[Mapping[str, str] | None]("labels", default=None)
Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")


def labelled(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """A figure that shows the labels of its first argument's study in place of the names."""

    @functools.wraps(draw)
    def with_labels(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Drawn:
        token = _labels.set(_labels_of(next(iter([*args, *kwargs.values()]), None)))
        try:
            return draw(*args, **kwargs)
        finally:
            _labels.reset(token)

    return with_labels


def _labels_of(source: Any) -> Mapping[str, str] | None:
    if isinstance(source, pd.DataFrame):
        return source.attrs.get("labels")
    source = next(iter(source.values()), None) if isinstance(source, Mapping) else source
    return getattr(getattr(source, "study", source), "labels", None)


@contextmanager
def detached() -> Iterator[None]:
    """Figures made within are unknown to pyplot: they need no screen, and no closing."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def new_figure(width: float, height: float, layout: Any = "constrained") -> Figure:
    if _detached.get():
        return Figure((width, height), layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout)


def one_panel(ax: Axes | None, width: float, height: float) -> Axes:
    return plain(new_figure(width, height).subplots() if ax is None else ax)


def rows_panel(
    ax: Axes | None, names: Sequence[object] | pd.Index, width: float, row: float = 0.32
) -> Axes:
    """One panel with ``row`` inches for each name, and ``width`` inches beside the names."""
    ax = one_panel(ax, room(names) + width, 1.0 + row * len(names))
    label_rows(ax, names)
    stripes(ax, len(names))
    zero_line(ax)
    return ax


def panels(
    count: int, columns: int, size: tuple[float, float], margin: float = 0.5, **share: Any
) -> np.ndarray:
    """``count`` axes in rows, each ``size`` inches, with a ``margin`` on the left."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = new_figure(margin + columns * size[0], rows * size[1] + 0.7)
    axes = figure.subplots(rows, columns, squeeze=False, **share).ravel()
    for spare in range(count, len(axes)):
        axes[spare].remove()
        axes[spare - columns].tick_params(labelbottom=True)
    return np.array([plain(ax) for ax in axes[:count]], dtype=object)


def plain(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL)
    ax.set_axisbelow(True)
    return ax


def style(number: int) -> dict[str, Any]:
    """A colour and a marker; no two of the first 70 have both in common."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}


def text(name: object, longest: int = LONGEST_LABEL, wrap: int = 0) -> str:
    """A user's name as a label that matplotlib shows as it is, shortened in the middle."""
    shown = label(str(name), _labels.get() or {})
    shown = " ".join("".join(c if c.isprintable() else " " for c in shown).split())
    if len(shown) > longest:
        shown = f"{shown[: longest // 2]}…{shown[-(longest // 2 - 1) :]}"
    if wrap:  # also after an underscore
        shown = textwrap.fill(shown.replace("_", "_ "), wrap).replace("_ ", "_")
    shown = " " + shown if shown.startswith("_") else shown  # or a legend would drop it
    return shown.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else shown


def room(names: Iterable[object]) -> float:
    """Inches that these labels need."""
    return 0.3 + 0.066 * max((len(text(name)) for name in names), default=0)


def label_rows(ax: Axes, names: Sequence[object] | pd.Index) -> None:
    """The first name at the top, at y = 0."""
    ax.set_yticks(range(len(names)), [text(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def stripes(ax: Axes, count: int) -> None:
    for row in range(0, count, 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#F4F4F4", linewidth=0, zorder=0)


def zero_line(ax: Axes) -> None:
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=1)
    ax.grid(axis="x", color=FAINT, linewidth=0.6)


def intervals(ax: Axes, rows: pd.DataFrame, y: Any, *, hollow: Any = False, **look: Any) -> Any:
    """Medians with 95% intervals, and 50% ones if the table has them. Returns a legend handle."""
    look = {"markersize": 5, "linestyle": "", **style(0), **look}
    y, hollow = np.asarray(y, float), np.broadcast_to(hollow, len(rows))
    ax.hlines(y, rows["lower95"], rows["upper95"], color=look["color"], linewidth=1)
    if "lower50" in rows:
        ax.hlines(y, rows["lower50"], rows["upper50"], color=look["color"], linewidth=3)
    x = rows["median"].to_numpy()
    if hollow.any():
        ax.plot(x[hollow], y[hollow], markerfacecolor="white", **look)
    return ax.plot(x[~hollow], y[~hollow], **look)[0]


def legend(axes: Any, handles: Sequence[Any], names: Iterable[object], columns: int = 4) -> None:
    """Beside one panel, or above an array of them."""
    labels, look = [text(name) for name in names], {"fontsize": SMALL, "frameon": False}
    if isinstance(axes, Axes):
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), **look)
    else:
        axes.flat[0].figure.legend(
            handles, labels, loc="outside upper center", ncols=columns, **look
        )


def heat_map(
    ax: Axes, table: pd.DataFrame, cmap: str, limits: tuple[float, float], digits: int
) -> Any:
    """Cells carry their values while there is room for them."""
    values = table.to_numpy(float)
    image = ax.pcolormesh(
        np.arange(values.shape[1] + 1) - 0.5, np.arange(len(values) + 1) - 0.5, values,
        cmap=cmap, vmin=limits[0], vmax=limits[1],
    )  # fmt: skip
    label_rows(ax, table.index)
    ax.set_xticks(range(table.shape[1]), [text(name) for name in table.columns])
    if max((len(str(name)) for name in table.columns), default=0) > 5:
        for tick in ax.get_xticklabels():
            tick.set(rotation=60, horizontalalignment="right", rotation_mode="anchor")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    for (row, column), value in np.ndenumerate(values if cell_size(table) > ROW else []):
        if np.isfinite(value):
            dark = np.dot(image.cmap(image.norm(value))[:3], [0.3, 0.59, 0.11]) < 0.5
            shown = f"{round(value, digits) + 0:.{digits}f}"
            ax.text(
                column,
                row,
                shown,
                ha="center",
                va="center",
                size=7,
                color="white" if dark else INK,
                in_layout=False,
            )
    return image


def cell_size(table: pd.DataFrame) -> float:
    """Inches for one cell of a heat map."""
    return 0.42 if max(table.shape) <= 20 else 0.15


def colour_bar(image: Any, ax: Any, title: str) -> None:
    bar = image.axes.figure.colorbar(image, ax=ax, shrink=0.7, aspect=30)
    bar.set_label(title, size=SMALL)
    bar.ax.tick_params(labelsize=SMALL)


def effect_label(additive: bool, interval: str = "median, 50% and 95% intervals") -> str:
    return f"Reduction in {'R0' if additive else 'R'} (%)\n{interval}"


def choose(kind: str, name: str | None, choices: Sequence[str] | pd.Index) -> str:
    """The one asked for, or else the first."""
    if not len(choices):
        raise NpistanError(f"No {kind} has a result yet. See the result's conditions().")
    require(kind, [] if name is None else [name], list(choices))
    return choices[0] if name is None else name


def few_regions(regions: Sequence[str]) -> None:
    if len(regions) > MOST_REGIONS:
        raise NpistanError(
            f"{len(regions)} regions do not fit in one figure. "
            f"Choose up to {MOST_REGIONS} with the argument regions."
        )


def all_converged(result: Any) -> bool:
    """Of a suite of fits."""
    return not (result.conditions()["state"] == "not converged").any()


def attach(
    axes: Any, drawn: pd.DataFrame, converged: bool = True, approximate: bool = False
) -> Any:
    """Keep the table with the axes that show it; mark a fit that is approximate or unconverged."""
    for ax in np.ravel(axes):
        ax._npistan_table, ax._npistan_approximate = drawn, approximate
    if approximate or not converged:
        mark = "APPROXIMATE" + ", FAILED" * (not converged) if approximate else "NOT CONVERGED"
        look: dict[str, Any] = {"color": INK if converged else RED, "size": SMALL, "weight": "bold"}
        figure = np.ravel(axes)[0].figure
        if isinstance(axes, Axes):
            axes.set_title(mark, loc="right", **look)
        elif figure.get_layout_engine():
            figure.supylabel(mark, **look)
        else:
            figure.text(
                0.995, 1 - 0.25 / figure.get_figheight(), mark, ha="right", va="top", **look
            )
    return axes


def shows_approximation(axes: Any) -> bool:
    return bool(np.ravel(axes)[0]._npistan_approximate)


def table(axes: Any) -> pd.DataFrame:
    """The numbers behind a figure, from the axes that its function returned."""
    drawn = getattr(np.ravel(axes)[0], "_npistan_table", None)
    if drawn is None:
        raise NpistanError("npistan.plot drew nothing there. Pass the axes that it returned.")
    return drawn.copy()

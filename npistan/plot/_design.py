"""The figure of a design check."""

import numpy as np

from npistan._checks.design_result import DesignCheck
from npistan.plot import _canvas as canvas

# By column: its title, its factor, and its ideal value.
MEASURES = {
    "bias": ("Bias (points)", 1, 0),
    "width": ("Width of the 95% interval (points)", 1, 0),
    "coverage": ("Coverage (%)", 100, 95),
    "false_positives": ("False positives (%)", 100, 5),
}


@canvas.labelled
def design(check: DesignCheck) -> np.ndarray:
    """Bias, interval width, coverage and false positives of each effect, by method.

    Hollow points had an unobserved change in behaviour. Dashed lines mark the nominal values.
    """
    table = check.summary()
    names, methods = table.index.unique("effect"), table.index.unique("method")
    size = 2.3, 0.5 + len(names) * (0.14 + 0.08 * len(methods))
    axes = canvas.panels(len(MEASURES), len(MEASURES), size, canvas.room(names), sharey=True)
    key = {}
    for ax, (column, (title, factor, ideal)) in zip(axes, MEASURES.items(), strict=True):
        ax.axvline(ideal, color=canvas.GREY, linewidth=0.8, linestyle="--")
        for (method, behaviour), rows in table.groupby(["method", "behaviour"], sort=False):
            number, quiet = methods.get_loc(method), behaviour == "none"
            y = names.get_indexer(rows.index.get_level_values("effect"))
            y = y + 0.8 * ((number + 0.5) / len(methods) - 0.5)
            look = canvas.style(number) | ({"ms": 4} if quiet else {"ms": 6.5, "mfc": "none"})
            label = method if quiet else f"{method}, unobserved change"
            key[label] = ax.plot(factor * rows[column], y, linestyle="", **look)[0]
        if factor == 100:
            ax.set_xlim(-5, 105)
        ax.set_title(title, loc="left", size=canvas.SMALL + 1)
        ax.tick_params(axis="y", length=0)
        canvas.stripes(ax, len(names))
    canvas.label_rows(axes[0], names)
    canvas.legend(axes, list(key.values()), key)
    return canvas.attach(axes, table, canvas.all_converged(check), check.approximate)

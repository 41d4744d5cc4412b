"""Figures of the posterior beyond the effects."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from npistan._errors import NpistanError
from npistan._fit.labels import scalars
from npistan._fit.result import Fit
from npistan._fit.storage import stored_setup
from npistan._interpret.interpretation import interpret
from npistan._model.prior_data import prior_data
from npistan._study.prior_maths import is_fixed, quantile
from npistan.plot import _canvas as canvas

BINS = 30
DELAYS = {
    "gi_mean": "Generation interval: mean (days)",
    "gi_sd": "Generation interval: sd (days)",
    "delay_mean": "Delay to {}: mean (days)",
    "delay_dispersion": "Delay to {}: dispersion",
}


@canvas.labelled
def correlation(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The posterior correlation of the features' effects, each without those that it needs."""
    table = interpret(fit).correlation()
    side, labels = max(canvas.cell_size(table) * len(table), 2), canvas.room(table.index)
    ax = canvas.one_panel(ax, labels + side + 1.1, side + 0.85 * labels + 0.3)
    canvas.colour_bar(canvas.heat_map(ax, table, "RdBu", (-1, 1), 2), ax, "Posterior correlation")
    return canvas.attach(ax, table, fit.converged, fit.approximate)


def delays(fit: Fit) -> np.ndarray:
    """Prior and posterior density of each delay parameter that has a prior."""
    priors = uncertain_delays(fit)
    if not priors:
        raise NpistanError("This study's delays are all fixed. Give their parameters priors.")
    draws = scalars(fit.posterior, list(DELAYS))
    axes, tables = canvas.panels(len(priors), 2, (3.4, 1.7), 0), {}
    for ax, (name, (title, prior)) in zip(axes, priors.items(), strict=True):
        levels = np.linspace(0.0005, 0.9995, 2000)
        points, own = quantile(prior, levels), draws[name].ravel()
        edges = np.linspace(min(points[10], own.min()), max(points[-11], own.max()), BINS + 1)
        x, below = (edges[1:] + edges[:-1]) / 2, np.interp(edges, points, levels)
        tables[name] = rows = pd.DataFrame(
            {
                "prior": np.diff(below) / np.diff(edges),
                "posterior": np.histogram(own, edges, density=True)[0],
            },
            pd.Index(x, name="value"),
        )
        bars = ax.stairs(rows["posterior"], edges, fill=True, color=canvas.SKY)
        line = ax.plot(x, rows["prior"], color=canvas.INK)[0]
        ax.set_xlabel(title, size=canvas.SMALL)
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    canvas.legend(axes, [line, bars], ["prior", "posterior"])
    return canvas.attach(
        axes, pd.concat(tables, names=["parameter"]), fit.converged, fit.approximate
    )


def convergence(fit: Fit) -> np.ndarray:
    """Histograms of R-hat and of the bulk ESS per draw, over all parameters that are not daily.

    An approximate fit has no R-hat.
    """
    table, sizes = fit.diagnostics(), fit.posterior.sizes
    table["relative_ess"] = table["ess_bulk"] / (sizes["chain"] * sizes["draw"])
    titles = {"r_hat": "R-hat", "relative_ess": "Bulk ESS per draw"}
    if fit.approximate:
        del titles["r_hat"]
    axes = canvas.panels(len(titles), 2, (3.4, 2.0), 0)
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        finite = table[np.isfinite(table[name])]
        parts = [finite[name][finite["is_effect"] == wanted] for wanted in (True, False)]
        bars = ax.hist(parts, 20, stacked=True, color=[canvas.BLUE, canvas.ORANGE])[2]
        ax.set_xlabel(title, size=canvas.SMALL)
        ax.locator_params(axis="x", nbins=6)
        ax.locator_params(axis="y", integer=True)
    key: dict[str, Any] = {"effects": bars[0][0], "other parameters": bars[1][0]}
    if not fit.approximate:
        limit = fit.complete_study.sampler.max_rhat
        key["limit for effects"] = axes[0].axvline(limit, color=canvas.INK, linestyle="--")
    axes[0].set_ylabel("Quantities", size=canvas.SMALL)
    canvas.legend(axes, list(key.values()), key)
    return canvas.attach(axes, table, fit.converged, fit.approximate)


def uncertain_delays(fit: Fit) -> dict[str, tuple[str, np.ndarray]]:
    """By parameter: its title and its encoded prior."""
    data = prior_data(stored_setup(fit.tree))
    found = {name: (DELAYS[name], data[f"prior_{name}"]) for name in ("gi_mean", "gi_sd")}
    for index, outcome in enumerate(fit.panel.outcomes):
        for name in ("delay_mean", "delay_dispersion"):
            title = DELAYS[name].format(canvas.text(outcome))
            found[f"{name}[{outcome}]"] = title, data[f"prior_{name}"][:, index]
    return {name: own for name, own in found.items() if not is_fixed(own[1])}

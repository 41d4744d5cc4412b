"""A model's parameters: the values that are given, and draws of the rest from their priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from npistan._engine.stan.density import Density, Values
from npistan._errors import NpistanError
from npistan._fit.labels import SWITCH, series_labels
from npistan._fit.program_run import FED, ProgramRun
from npistan._model.grid import Grid
from npistan._model.setup import Setup
from npistan._model.start import fixed_values
from npistan._panel.preprocess import require
from npistan._study.prior_maths import POOLED, POOLED_LOG, quantile

MOST_TRIES = 10_000


def _shapes(grid: Grid, density: Density) -> dict[str, tuple[int, ...]]:
    """The parameters, with the log seed in place of the latent nodes."""
    shapes = {name: v.shape for name, v in density.constrain(np.zeros(density.size)).items()}
    shapes = {name: shape for name, shape in shapes.items() if name not in FED}
    if shapes.pop("latent", None):
        shapes["log_seed"] = (grid.n_series,)
    return shapes


def given_values(
    setup: Setup, grid: Grid, density: Density, parameters: Mapping[str, Any]
) -> Values:
    """Values at their full shapes, NaN where they are left to the prior."""
    shapes, parameters = _shapes(grid, density), dict(parameters)
    if "log_seed" in shapes:
        shapes["noise"] = grid.n_series, grid.n_days
    labels = {"alpha": setup.rows.npis, "log_seed": series_labels(setup, grid)}
    by_size = {"n_regions": setup.rows.regions, "n_npis": setup.rows.npis}
    by_size |= dict.fromkeys(["n_outcomes", "n_dispersions"], setup.rows.outcomes)
    for name, own in density.program.declared("parameters").items():
        if len(own.sizes) == 1 and (size := SWITCH.sub("", own.sizes[0])) in by_size:
            labels[name] = by_size[size]
    additive = (
        setup.model.header.effects == "additive" and "share" in shapes and "alpha" in parameters
    )
    if additive:
        shapes["alpha"] = (len(setup.rows.npis),)
    require("parameter", parameters, list(shapes))
    given = {
        n: np.broadcast_to(v.squeeze(), shapes[n]) for n, v in fixed_values(setup, density).items()
    }
    for name, value in parameters.items():
        if isinstance(value, Mapping | pd.Series):
            require(f"label of {name}", value.keys(), labels.get(name, []))
            value = [value.get(label, np.nan) for label in labels[name]]
        try:
            given[name] = np.broadcast_to(np.asarray(value, float), shapes[name])
        except (TypeError, ValueError) as error:
            raise NpistanError(f"{name} must be a number or have shape {shapes[name]}.") from error
    if additive:
        alpha = given.pop("alpha")
        given["share"] = np.r_[alpha, 1 - alpha.sum()]
        if not (given["share"] > 0).all():
            raise NpistanError("Additive effects must all be given, positive, and sum to below 1.")
    return given


def from_prior(grid: Grid, run: ProgramRun, given: Values, rng: np.random.Generator) -> Values:
    """NaN where the prior is written in the Stan file."""
    density = run.density
    shapes = _shapes(grid, density)

    def draw(name: str, values: Values) -> np.ndarray:
        shape = shapes[name]
        if f"prior_{name}" not in density.data:
            is_plain = run.drawing.is_standard_normal(name)
            own = rng.normal(size=shape) if is_plain else np.full(shape, np.nan)
        elif (rows := np.transpose(density.data[f"prior_{name}"])).ndim == 2:
            own = np.array([_within(row, rng.random()) for row in rows])
        elif rows[2] >= POOLED and name == "r0":
            own = rng.normal(values["r0_mean"], values["r0_sd"], shape)
            own = np.exp(own) if rows[2] == POOLED_LOG else own
        else:
            own = _within(rows, rng.random(shape))
        return np.where(np.isnan(given.get(name, np.nan)), own, given.get(name, np.nan))

    # The pooled prior has no truncation term, so a negative R0 rejects its spread as well.
    for _ in range(MOST_TRIES):
        values = {name: draw(name, {}) for name in ("r0_mean", "r0_sd")}
        values["r0"] = draw("r0", values)
        if (values["r0"] > 0).all():
            for name in (name for name in shapes if name not in values):
                values[name] = draw(name, values)
            return given | values
    raise NpistanError("r0 must be positive. Change its value, r0_mean or r0_sd.")


def _within(row: np.ndarray, level: Any) -> np.ndarray:
    """A prior's quantile. One that rounds to its bound would have no unconstrained value."""
    return quantile(row, level).clip(row[0] + 1e-12, row[1] - 1e-12)

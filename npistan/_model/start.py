"""What the engine needs to know of a model's parameters: where to start, and how they group."""

import re
from typing import Any

import numpy as np

from npistan._engine.preconditioning.structure import Hints
from npistan._engine.stan.density import Density, Values
from npistan._errors import NpistanError
from npistan._model.grid import Grid
from npistan._model.guesses import early_nodes, first_guesses
from npistan._model.rewriting import declared_bounds
from npistan._model.setup import Setup
from npistan._study.prior_maths import (
    GAMMA,
    has_density_at_zero,
    is_fixed,
)

EFFECT_CURVATURE = 50.0  # the asymmetric Laplace prior has none
# Parts are drawn from the highest level down: paths of R, the latent nodes, paths of the counts,
# and last their noise by week. What is drawn after the nodes does not depend on the nodes' scale.
LEVEL = 500
# Every term of log R is gi_mean times a growth rate. Above a power of 1, shared ones follow it too.
GI_POWER = 1.01
SCALES = "r0_sd", "gi_sd", "dispersion", "delay_dispersion"  # positive by their priors alone


def prior_rows(density: Density) -> dict[str, np.ndarray]:
    """For each parameter with a prior in the data: one encoded prior, or one per element."""
    names = [name for name in density.coordinates if f"prior_{name}" in density.data]
    return {name: np.transpose(density.data[f"prior_{name}"]).reshape(-1, 6) for name in names}


def fixed_values(setup: Setup, density: Density) -> Values:
    """For each parameter that is partly or wholly fixed: its values, and NaN where it is free."""
    fixed = {
        name: np.array([row[3] if is_fixed(row) else np.nan for row in rows])
        for name, rows in prior_rows(density).items()
        if any(map(is_fixed, rows))
    }
    if effects := setup.study.options.fixed_effects:
        given = np.array([effects.get(npi, np.nan) for npi in setup.panel.npis])
        lower, upper = density.data.get("prior_alpha", (0, 0))[:2]
        if ((given <= lower) | (given >= upper)).any():
            raise NpistanError("options.fixed_effects must lie inside the range of priors.alpha.")
        fixed["alpha"] = np.where(np.isnan(given), fixed.get("alpha", np.nan), given)
    return fixed


def hints(setup: Setup, grid: Grid, density: Density) -> Hints:
    """Regions are the frame's groups, and the latent nodes of each series its sequences."""
    fixed = fixed_values(setup, density)
    shapes = {name: v.shape for name, v in density.constrain(np.zeros(density.size)).items()}
    guesses = first_guesses(setup, grid, density, prior_rows(density), fixed)
    q = density.unconstrain(
        {name: _shaped(v, shapes[name]) for name, v in guesses.items() if name in shapes}
    )
    hints, rows, header = Hints.of(q), prior_rows(density), setup.model.header
    for name, declared in density.program.declared("parameters").items():
        if (place := density.coordinates.get(name)) is None:
            continue
        if name in fixed:
            hints.fixed[place] = ~np.isnan(fixed[name])
        index = np.indices(shapes[name] or (1,)).reshape(len(shapes[name]) or 1, -1, order="F")
        if name == "latent":
            series = np.nonzero(grid.has_node)[0]
            hints.sequence[place] = -1 if header.noise == "weekly" else series
            hints.group[place] = grid.series_region[series]
            hints.part[place] = 2 * LEVEL * (header.noise == "weekly")
            hints.walk[place] = True
            hints.loose[place] = early_nodes(setup, grid)[grid.has_node]
        elif {"n_days", "n_patterns", "n_counts", "n_noise"} & set(declared.sizes):
            hints.loose[place] = True
        elif "n_regions" in declared.sizes and index[0].size == place.stop - place.start:
            hints.group[place] = index[declared.sizes.index("n_regions")]
        elif "n_series" in declared.sizes and index[0].size == place.stop - place.start:
            hints.group[place] = grid.series_region[index[declared.sizes.index("n_series")]]
        elif name == "alpha" or (header.effects == "additive" and "n_npis + 1" in declared.sizes):
            hints.curvature[place] = EFFECT_CURVATURE
        if (hints.group[place] >= 0).all() and name != "latent":
            hints.part[place] = 0
            if re.search("_knots|n_weeks", declared.sizes[-1]):  # a path has a scale of its own
                of_counts = "n_outcomes" in declared.sizes[-1]
                level = 0 if "n_weeks" in declared.sizes[-1] else LEVEL if of_counts else 2 * LEVEL
                before = hints.part[hints.part < level + LEVEL].max(initial=level)
                n_paths = len(setup.panel.outcomes) if of_counts else 1
                hints.part[place] = before + 1 + index[-1] % n_paths
        elif declared.sizes and "_knots" in declared.sizes[-1]:
            hints.part[place] = 1
        hints.power[place] = header.powers.get(name, 0)
        if header.noise == "weekly" and name == "gi_mean":
            hints.fast[place], hints.power[place] = True, GI_POWER
        elif header.noise == "weekly":  # scales and rates: the positive ones
            hints.slow[place] = declared_bounds(declared)[0] == 0 or name in SCALES
        if name == "delay_mean" and name in rows:  # counts do not follow the distance from a floor
            hints.power[place] = (rows[name][:, 0] > 0) & np.isinf(rows[name][:, 1])
        if name == "gi_sd" and setup.renews and header.noise == "daily":
            hints.held[place] = True  # rough infections bias the steps towards too small a value
        elif name == "gi_sd":
            hints.power[place] = 2  # growth responds to the variance
        if name == "alpha" and name in rows:
            lower, upper, family, shape = rows[name][:, :4].T
            # R responds to an effect itself, not to the log of its distance from a bound.
            hints.power[place] = np.isfinite(lower) & np.isinf(upper)
            hints.tail[place] = np.where((family == GAMMA) & (shape < 1), shape, 0)
        if name in header.spreads and name in rows:
            hints.power[place] = 0.5  # the rest follows it at first, but far less once it is large
            hints.tail[place] = [has_density_at_zero(row) for row in rows[name]]
    if (hints.part > 0).any() and not hints.fixed[place := density.coordinates["r0"]].any():
        hints.part[place] = hints.part.max() + 1
    return hints


def _shaped(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    return value if np.shape(value) == shape else np.broadcast_to(np.squeeze(value), shape)

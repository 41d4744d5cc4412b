"""What the engine needs to know of a model's parameters: where to start, and how they group."""

from typing import Any

import numpy as np

from npistan._engine.preconditioning.structure import Hints
from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.program import Declaration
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
# A region's processes are drawn from the highest level down: those of R, the latent nodes, those of
# the shares, and last the counts' noise. What follows the nodes does not depend on their scale.
LEVELS = {"transmission": 1001, "infections": 1000, "share": 501, "counts": 1}
# Every term of log R is gi_mean times a growth rate. Above a power of 1, shared ones follow it too.
GI_POWER = 1.01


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
    levels = dict(LEVELS)
    for name, declared in density.program.declared("parameters").items():
        if (place := density.coordinates.get(name)) is None:
            continue
        if name in fixed:
            hints.fixed[place] = ~np.isnan(fixed[name])
        index = np.indices(shapes[name] or (1,)).reshape(len(shapes[name]) or 1, -1, order="F")
        _place(hints, place, setup, grid, declared, index)
        if process := header.role(name).process:  # each outcome's has a scale of its own
            n_paths = len(setup.panel.outcomes) if "n_outcomes" in declared.sizes[-1] else 1
            hints.part[place] = levels[process] + index[-1] % n_paths
            levels[process] += n_paths
        _shape(hints, place, setup, declared, rows.get(name))
    hints.group[:] //= len(setup.panel.groups) or 1  # a region's groups depend on each other
    place = density.coordinates.get(header.with_role("r0") or "")
    if place and (hints.part > 0).any() and not hints.fixed[place].any():
        hints.part[place] = hints.part.max() + 1
    return hints


def _place(
    hints: Hints, place: slice, setup: Setup, grid: Grid, declared: Declaration, index: np.ndarray
) -> None:
    """The region and series that a parameter's elements belong to, from its sizes."""
    sizes, is_whole = declared.sizes, index[0].size == place.stop - place.start
    if "n_latent" in sizes:
        series = np.nonzero(grid.has_node)[0]
        hints.sequence[place] = -1 if setup.model.header.role(declared.name).process else series
        hints.group[place], hints.part[place], hints.walk[place] = (
            grid.series_region[series],
            0,
            True,
        )
        hints.loose[place] = early_nodes(setup, grid)[grid.has_node]
    elif {"n_days", "n_patterns", "n_counts", "n_noise"} & set(sizes):
        hints.loose[place] = True
    elif "n_regions" in sizes and is_whole:
        hints.group[place], hints.part[place] = index[sizes.index("n_regions")], 0
    elif "n_places" in sizes and is_whole:
        hints.group[place] = index[sizes.index("n_places")] * (len(setup.panel.groups) or 1)
        hints.part[place] = 0
    elif "n_series" in sizes and is_whole:
        hints.group[place] = grid.series_region[index[sizes.index("n_series")]]
        hints.part[place] = 0
    elif declared.name == "alpha" or (
        setup.model.header.effects == "additive" and "n_npis + 1" in sizes
    ):
        hints.curvature[place] = EFFECT_CURVATURE


def _shape(
    hints: Hints, place: slice, setup: Setup, declared: Declaration, rows: np.ndarray | None
) -> None:
    """How the rest follows a parameter, and how fast it may move. ``rows`` are its priors."""
    header = setup.model.header
    own, has_processes = header.role(declared.name), bool(header.role("latent").process)
    hints.power[place] = own.power
    if has_processes and own.role == "generation_mean":
        hints.factor[place] = hints.fast[place] = True
        hints.power[place] = GI_POWER
    elif has_processes:  # scales and rates: the positive ones
        is_scale = own.role in ("scale", "generation_sd")  # positive by its prior alone
        hints.slow[place] = declared_bounds(declared)[0] == 0 or is_scale
        hints.fast[place] = own.role == "noisy_effect"
        hints.location[place] = ~hints.slow[place] & ~hints.fast[place] & (not own.power)
        hints.nuisance[place] = own.nuisance  # its width does not grow with gi_mean
        hints.rough[place] = hints.slow[place] | (own.role == "delay_mean")
    if own.role == "generation_sd" and setup.renews and header.noise == "daily":
        hints.held[place] = True  # rough infections bias the steps towards too small a value
    elif own.role == "generation_sd":
        hints.power[place] = 2  # growth responds to the variance
    if rows is None:
        return
    lower, upper, family, shape = rows[:, :4].T
    if own.role == "delay_mean":  # counts do not follow the distance from a floor
        hints.power[place] = (lower > 0) & np.isinf(upper)
    elif own.role == "spread":
        hints.power[place] = 0.5  # the rest follows it at first, but far less once it is large
        hints.tail[place] = [has_density_at_zero(row) for row in rows]
    elif declared.name == "alpha":
        # R responds to an effect itself, not to the log of its distance from a bound.
        hints.power[place] = np.isfinite(lower) & np.isinf(upper)
        hints.tail[place] = np.where((family == GAMMA) & (shape < 1), shape, 0)


def _shaped(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    return value if np.shape(value) == shape else np.broadcast_to(np.squeeze(value), shape)

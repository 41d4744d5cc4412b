"""What the engine needs to know of a model's parameters: first guesses, and how they group."""

from typing import Any

import numpy as np

from npistan._engine.density import Density, Values
from npistan._engine.structure import Hints
from npistan._errors import NpistanError
from npistan._model.grid import Grid
from npistan._model.setup import Setup
from npistan._study.prior_maths import (
    GAMMA,
    POOLED,
    POOLED_LOG,
    has_density_at_zero,
    is_fixed,
    quantile,
)

EFFECT_CURVATURE = 50.0  # the asymmetric Laplace prior has none
SMOOTHING_DAYS = 4.0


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
        lower, upper = density.data.get("prior_alpha", (0, 0))[:2]
        if not all(lower < value < upper for value in effects.values()):
            raise NpistanError("options.fixed_effects must lie inside the range of priors.alpha.")
        rest = fixed.get("alpha", [np.nan])[0]
        fixed["alpha"] = np.array([effects.get(npi, rest) for npi in setup.panel.npis])
    return fixed


def hints(setup: Setup, grid: Grid, density: Density) -> Hints:
    """Regions are the frame's groups, and the latent nodes of each series its sequences."""
    fixed = fixed_values(setup, density)
    shapes = {name: v.shape for name, v in density.constrain(np.zeros(density.size)).items()}
    guesses = _guesses(setup, grid, density, fixed)
    q = density.unconstrain(
        {name: _shaped(v, shapes[name]) for name, v in guesses.items() if name in shapes}
    )
    hints, rows = Hints.of(q), prior_rows(density)
    for name, declared in density.program.declared("parameters").items():
        if (place := density.coordinates.get(name)) is None:
            continue
        if name in fixed:
            hints.fixed[place] = ~np.isnan(fixed[name])
        index = np.indices(shapes[name] or (1,)).reshape(len(shapes[name]) or 1, -1, order="F")
        if name == "latent":
            hints.sequence[place] = np.nonzero(grid.has_node)[0]
            hints.group[place] = grid.series_region[hints.sequence[place]]
            hints.loose[place] = _early_nodes(grid, density)[grid.has_node]
        elif {"n_days", "n_patterns", "n_counts", "n_noise"} & set(declared.sizes):
            hints.loose[place] = True
        elif "n_regions" in declared.sizes and index[0].size == place.stop - place.start:
            hints.group[place] = index[declared.sizes.index("n_regions")]
        elif "n_series" in declared.sizes and index[0].size == place.stop - place.start:
            hints.group[place] = grid.series_region[index[declared.sizes.index("n_series")]]
        elif name in ("alpha", "share"):
            hints.curvature[place] = EFFECT_CURVATURE
        if name == "gi_sd" and setup.renews and setup.model.header.noise == "daily":
            hints.held[place] = True  # rough infections bias the steps towards too small a value
        elif name == "gi_sd":
            hints.power[place] = 2  # growth responds to the variance
        if name == "alpha" and name in rows:
            lower, upper, family, shape = rows[name][0, :4]
            # R responds to an effect itself, not to the log of its distance from a bound.
            hints.power[place] = np.isfinite(lower) and np.isinf(upper)
            hints.tail[place] = shape if family == GAMMA and shape < 1 else 0
        if name == "effect_sd" and "alpha_z" in shapes and name in rows:
            hints.power[place] = 0.5  # the rest follows it at first, but far less once it is large
            hints.tail[place] = [has_density_at_zero(row) for row in rows[name]]
    return hints


def _shaped(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    return value if np.shape(value) == shape else np.broadcast_to(np.squeeze(value), shape)


def _guesses(setup: Setup, grid: Grid, density: Density, fixed: Values) -> Values:
    rows = prior_rows(density)
    pooled = rows["r0"][0, 2] if "r0" in rows else 0
    guesses = {
        name: np.array([quantile(row, 0.5) for row in own])
        for name, own in rows.items()
        if name != "r0" or pooled < POOLED
    }
    if pooled >= POOLED:
        guesses["r0"] = np.exp(guesses["r0_mean"]) if pooled == POOLED_LOG else guesses["r0_mean"]
    if "alpha" in rows:  # a skewed prior's median is too small a start
        guesses["alpha"] = quantile(rows["alpha"][0], np.linspace(0.1, 0.9, 9)).mean(keepdims=True)
    for name, values in fixed.items():
        guesses[name] = np.where(np.isnan(values), guesses[name], values)
    if "seed_mean" in guesses:
        guesses["seed"] = guesses["seed_mean"]
    if "fatality_ratio" in rows and "fatality_ratio" not in fixed:
        guesses["fatality_ratio"] = _ratios(setup, grid, rows["fatality_ratio"][0])
    if "latent" in density.coordinates:
        guesses["latent"] = _latent(setup, grid, guesses, _early_nodes(grid, density))
    return guesses


def _early_nodes(grid: Grid, density: Density) -> np.ndarray:
    """By series and node: whether it is standardised noise. See ``guided_r_path``."""
    early = np.zeros(grid.has_node.shape, bool)
    if "early_day" in density.data:
        early[:, 1:] = density.data["early_day"]
    return early


def _ratios(setup: Setup, grid: Grid, prior: np.ndarray) -> np.ndarray:
    """Region by outcome other than cases: its total over that of the first outcome."""
    totals = np.nansum(grid.counts, axis=2) + 0.5
    ratios = (totals / totals[0])[[name != "cases" for name in setup.panel.outcomes]]
    return ratios.T.clip(*quantile(prior, [0.001, 0.9]))


def _latent(setup: Setup, grid: Grid, guesses: Values, early: np.ndarray) -> np.ndarray:
    level = _log_infections(setup, grid)
    if setup.model.header.noise != "walk":
        nodes = level[:, np.r_[max(grid.first_noisy - 1, 0), grid.node_days]]
        nodes[:, 0] = nodes[np.arange(grid.n_series), early.sum(axis=1)]
        return np.where(early, 0, nodes)[grid.has_node]
    edges = np.r_[grid.node_days, grid.n_days - 1]
    growth = np.diff(level[:, edges]) / np.diff(edges).clip(1)
    effect = grid.from_panel(setup.panel.active)[grid.series_region][:, grid.node_days]
    log_r = np.log(guesses["r0"]) - (effect * guesses["alpha"]).sum(axis=-1)
    interval = setup.study.generation_interval.moments()[0]
    return np.c_[level[:, grid.anchor], growth * interval - log_r][grid.has_node]


def _log_infections(setup: Setup, grid: Grid) -> np.ndarray:
    """Smoothed counts, moved back by their mean delay; from the first outcome that has any."""
    from scipy.ndimage import gaussian_filter1d

    day = np.arange(grid.n_days)
    level = np.zeros((grid.n_series, grid.n_days))
    for outcome in reversed(range(len(grid.counts))):
        delay = setup.study.delay(setup.panel.outcomes[outcome]).moments()[0]
        for region in np.flatnonzero(~np.isnan(grid.counts[outcome]).all(axis=1)):
            seen = ~np.isnan(grid.counts[outcome, region])
            span = grid.span[outcome, region, seen]
            daily = np.interp(
                day, day[seen] - (span - 1) / 2, grid.counts[outcome, region, seen] / span
            )
            smooth = np.log(gaussian_filter1d(daily, SMOOTHING_DAYS, mode="nearest") + 0.2)
            level[grid.series_of[outcome, region]] = np.interp(day + delay, day, smooth)
    return level

"""First guesses of a model's parameters, from its priors and the counts. They cost only speed."""

import numpy as np

from npistan._engine.stan.density import Density, Values
from npistan._model.grid import Grid
from npistan._model.setup import Setup
from npistan._model.stan_data import early_days
from npistan._model.weekly_data import quiet_levels
from npistan._study.prior_maths import POOLED, POOLED_LOG, quantile

SMOOTHING_DAYS = 4.0
MOST_ATTACK_RATE = 0.5
FLOOR_SHARE = 0.5  # of the lowest counts, as a background
NOISY_START = {
    "weekly_sd": 0.9,
    "dispersion": 0.02,
    "start_up_sd": 0.9,
    "clumping": 0.95,
    "share_drift_sd": 0.99,
}  # quantiles of their priors


def first_guesses(
    setup: Setup, grid: Grid, density: Density, rows: Values, fixed: Values
) -> Values:
    """``rows`` are the encoded priors, and ``fixed`` the values that are held."""
    pooled = rows["r0"][0, 2] if "r0" in rows else 0
    guesses = {
        name: np.array([quantile(row, 0.5) for row in own])
        for name, own in rows.items()
        if name != "r0" or pooled < POOLED
    }
    if pooled >= POOLED:
        guesses["r0"] = np.exp(guesses["r0_mean"]) if pooled == POOLED_LOG else guesses["r0_mean"]
    if "alpha" in rows:  # a skewed prior's median is too small a start
        levels = np.linspace(0.1, 0.9, 9)
        guesses["alpha"] = np.array([quantile(row, levels).mean() for row in rows["alpha"]])
    if setup.model.header.noise == "weekly":  # the search for the scales is safer from above
        guesses |= {n: quantile(rows[n][0], level) for n, level in NOISY_START.items() if n in rows}
    for name, values in fixed.items():
        guesses[name] = np.where(np.isnan(values), guesses[name], values)
    if "seed_mean" in guesses:
        guesses["seed"] = guesses["seed_mean"]
    if "imports" in guesses:  # every region starts as a typical one
        guesses["log_imports"] = np.log(guesses["imports"][0])
    if "background" in rows and "background" not in fixed:  # from far below it has no gradient
        lowest = np.nan_to_num(np.fmin.reduce(setup.panel.counts / setup.panel.span, axis=2))
        seen = FLOOR_SHARE * np.quantile(lowest / quiet_levels(setup), 0.25, axis=1)
        guesses["background"] = seen.clip(*quantile(rows["background"][0], [0.5, 1 - 1e-6]))
    if "fatality_ratio" in rows and "fatality_ratio" not in fixed:
        guesses["fatality_ratio"] = _ratios(setup, grid, rows["fatality_ratio"][0])
    level = _log_infections(setup, grid)
    if "outcome_share" in guesses:
        level = _on_true_scale(setup, grid, density, level, guesses)
    if "latent" in density.coordinates:
        guesses["latent"] = _latent(setup, grid, level, guesses)
    return guesses


def early_nodes(setup: Setup, grid: Grid) -> np.ndarray:
    """By series and node: whether it is standardised noise. See ``guided_r_path``."""
    early = np.zeros(grid.has_node.shape, bool)
    if setup.model.header.early_nodes:
        early[:, 1:] = early_days(setup, grid)
    return early


def _ratios(setup: Setup, grid: Grid, prior: np.ndarray) -> np.ndarray:
    """Region by outcome other than cases: its total over that of the first outcome."""
    totals = np.nansum(grid.counts, axis=2) + 0.5
    ratios = (totals / totals[0])[[name != "cases" for name in setup.panel.outcomes]]
    return ratios.T.clip(*quantile(prior, [0.001, 0.9]))


def _on_true_scale(
    setup: Setup, grid: Grid, density: Density, level: np.ndarray, guesses: Values
) -> np.ndarray:
    """Log infections, given each outcome's share of them. Also guesses the shares by region."""
    seen = ~np.isnan(grid.counts[:, grid.series_region])
    counts = np.nansum(grid.counts[:, grid.series_region], axis=2) + 0.5
    log_share = np.log(guesses["outcome_share"])[:, None]
    level = level - log_share[seen.any(axis=2).argmax(axis=0)]
    if len(population := density.data.get("series_population", ())):
        attack = np.exp(level).sum(axis=1) / population
        level -= np.log((attack / MOST_ATTACK_RATE).clip(1))[:, None]
    delays = [round(setup.study.delay(name).moments()[0]) for name in setup.panel.outcomes]
    earlier = np.exp(level)[:, (np.arange(grid.n_days) - np.c_[delays]).clip(0)].swapaxes(0, 1)
    covered = (earlier * seen * grid.span[:, grid.series_region]).sum(axis=2)
    own = np.where(covered > 0, np.log(counts / covered.clip(1e-9)), log_share)
    if "share_sd" in guesses:
        guesses["share_z"] = ((own - log_share) / guesses["share_sd"]).T
    return level


def _latent(setup: Setup, grid: Grid, level: np.ndarray, guesses: Values) -> np.ndarray:
    header, early = setup.model.header, early_nodes(setup, grid)
    if header.noise in ("walk", "weekly") and header.contract > 1:
        # An epidemic's size is that of its infections about half a generation earlier.
        lag = round(setup.study.generation_interval.moments()[0] / 2)
        return level[:, (np.r_[grid.node_days, grid.n_days] - 1 - lag).clip(0)][grid.has_node]
    if header.noise != "walk":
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

"""First guesses of a model's parameters, from its priors and the counts. They cost only speed."""

import numpy as np

from npistan._engine.stan.density import Density, Values
from npistan._model.grid import Grid
from npistan._model.setup import Setup
from npistan._model.stan_data import early_days
from npistan._study.prior_maths import POOLED, POOLED_LOG, quantile

SMOOTHING_DAYS = 4.0
MOST_ATTACK_RATE = 0.5
EPIDEMIC_SHARE = 0.25  # of a count above a yearly baseline, at least
FLOOR_SHARE = 0.5  # of the lowest counts, as a background


def first_guesses(
    setup: Setup, grid: Grid, density: Density, rows: Values, fixed: Values
) -> Values:
    """``rows`` are the encoded priors, and ``fixed`` the values that are held."""
    header = setup.model.header
    guesses = {
        name: np.array([quantile(row, header.role(name).start) for row in own])
        for name, own in rows.items()
        if own[0, 2] < POOLED
    }
    if "alpha" in rows:  # a skewed prior's median is too small a start
        levels = np.linspace(0.1, 0.9, 9)
        guesses["alpha"] = np.array([quantile(row, levels).mean() for row in rows["alpha"]])
    for name, values in fixed.items():
        guesses[name] = np.where(np.isnan(values), guesses[name], values)
    level = _log_infections(setup, grid)
    if header.with_role("share") in guesses:
        level = _on_true_scale(setup, grid, density, level, guesses)
    for name, own in header.roles.items():
        if name not in density.coordinates or name in fixed:
            continue
        if own.role == "r0" and name not in guesses and (mean := header.with_role("r0_mean")):
            guesses[name] = (
                np.exp(guesses[mean]) if rows[name][0, 2] == POOLED_LOG else guesses[mean]
            )
        elif own.like in guesses:
            guesses[name] = guesses[own.like]
        elif own.log_of in guesses:
            guesses[name] = np.log(guesses[own.log_of][0])
        elif own.role == "background":
            guesses[name] = _background(setup, density, rows[name][0])
        elif own.role == "ratio":
            guesses[name] = _ratios(setup, grid, rows[name][0])
        elif own.role == "sizes":
            guesses[name] = _sizes(setup, grid, level)
        elif own.role == "nodes":
            guesses[name] = _nodes(setup, grid, level)
    return guesses


def early_nodes(setup: Setup, grid: Grid) -> np.ndarray:
    """By series and node: whether it is standardised noise. See ``guided_r_path``."""
    early = np.zeros(grid.has_node.shape, bool)
    if setup.model.header.early_nodes:
        early[:, 1:] = early_days(setup, grid)
    return early


def _background(setup: Setup, density: Density, prior: np.ndarray) -> np.ndarray:
    """Near the lowest counts, since from far below it has no gradient."""
    lowest = np.nan_to_num(np.fmin.reduce(setup.rows.counts / setup.rows.span, axis=2))
    quiet = np.transpose(density.data["quiet_count"]) + 1 / 7
    typical = np.exp(np.log(quiet).mean(axis=1, keepdims=True))
    seen = FLOOR_SHARE * np.quantile(lowest * typical / quiet, 0.25, axis=1)
    return seen.clip(*quantile(prior, [0.5, 1 - 1e-6]))


def _ratios(setup: Setup, grid: Grid, prior: np.ndarray) -> np.ndarray:
    """Region by outcome other than cases: its total over that of the first outcome."""
    totals = np.nansum(grid.counts, axis=2) + 0.5
    ratios = (totals / totals[0])[[name != "cases" for name in setup.rows.outcomes]]
    return ratios.T.clip(*quantile(prior, [0.001, 0.9]))


def _on_true_scale(
    setup: Setup, grid: Grid, density: Density, level: np.ndarray, guesses: Values
) -> np.ndarray:
    """Log infections, given each outcome's share of them. Also guesses the shares by region."""
    seen = ~np.isnan(grid.counts[:, grid.series_region])
    counts = np.nansum(_above_baseline(setup, grid)[:, grid.series_region], axis=2) + 0.5
    header = setup.model.header
    share, sd, z, by_group = map(header.with_role, ("share", "share_sd", "share_z", "group_share"))
    log_share = np.log(guesses[str(share)])[:, None]
    level = level - log_share[seen.any(axis=2).argmax(axis=0)]
    if (n_groups := len(setup.rows.groups)) > 1:  # at first, they are infected alike
        sizes = np.log(density.data["series_size"])[:, None]
        per_head = (level - sizes).reshape(-1, n_groups, grid.n_days)
        weight = seen.any(axis=(0, 2)).reshape(-1, n_groups, 1) * np.ones(per_head.shape)
        level = sizes + np.average(per_head, 1, weight).repeat(n_groups, axis=0)
    if len(population := density.data.get("series_population", ())):
        at_risk = population * np.mean(guesses.get(header.with_role("susceptible") or "", 1))
        attack = np.exp(level).sum(axis=1) / at_risk
        level -= np.log((attack / MOST_ATTACK_RATE).clip(1))[:, None]
    delays = [round(setup.study.delay(name).moments()[0]) for name in setup.rows.outcomes]
    earlier = np.exp(level)[:, (np.arange(grid.n_days) - np.c_[delays]).clip(0)].swapaxes(0, 1)
    covered = (earlier * seen * grid.span[:, grid.series_region]).sum(axis=2)
    own = np.where(covered > 0, np.log(counts / covered.clip(1e-9)), log_share)
    if by_group in density.coordinates:
        usual = (own - log_share).reshape(len(own), -1, n_groups).mean(axis=1)
        guesses[by_group], own = usual.T, own - np.tile(usual, grid.n_series // n_groups)
    if z and sd in guesses:
        guesses[z] = ((own - log_share) / guesses[sd]).T
    return level


def _sizes(setup: Setup, grid: Grid, level: np.ndarray) -> np.ndarray:
    """An epidemic's size is that of its infections about half a generation earlier.

    After the seeds, it is that of a region's groups together.
    """
    lag, n_groups = round(setup.study.generation_interval.moments()[0] / 2), len(setup.rows.groups)
    sizes = level[:, (np.r_[grid.node_days, grid.n_days] - 1 - lag).clip(0)]
    if n_groups > 1:
        by_group = sizes.reshape(-1, n_groups, sizes.shape[1])
        sizes[:, 1:] = np.logaddexp.reduce(by_group, axis=1).repeat(n_groups, axis=0)[:, 1:]
    return sizes[grid.has_node]


def _nodes(setup: Setup, grid: Grid, level: np.ndarray) -> np.ndarray:
    early = early_nodes(setup, grid)
    nodes = level[:, np.r_[max(grid.first_noisy - 1, 0), grid.node_days]]
    nodes[:, 0] = nodes[np.arange(grid.n_series), early.sum(axis=1)]
    return np.where(early, 0, nodes)[grid.has_node]


def _above_baseline(setup: Setup, grid: Grid) -> np.ndarray:
    """The grid's counts, less those that are not the epidemic's."""
    if not setup.terms.get("yearly_background"):
        return grid.counts
    usual = np.array([grid.from_panel(own) for own in setup.rows.dataset["baseline"].values])
    return np.maximum(grid.counts - usual * grid.span, EPIDEMIC_SHARE * grid.counts)


def _log_infections(setup: Setup, grid: Grid) -> np.ndarray:
    """Smoothed counts, moved back by their mean delay; from the first outcome that has any."""
    from scipy.ndimage import gaussian_filter1d

    day, counts = np.arange(grid.n_days), _above_baseline(setup, grid)
    level = np.zeros((grid.n_series, grid.n_days))
    for outcome in reversed(range(len(grid.counts))):
        delay = setup.study.delay(setup.rows.outcomes[outcome]).moments()[0]
        for region in np.flatnonzero(~np.isnan(grid.counts[outcome]).all(axis=1)):
            seen = ~np.isnan(grid.counts[outcome, region])
            span = grid.span[outcome, region, seen]
            daily = np.interp(day, day[seen] - (span - 1) / 2, counts[outcome, region, seen] / span)
            smooth = np.log(gaussian_filter1d(daily, SMOOTHING_DAYS, mode="nearest") + 0.2)
            level[grid.series_of[outcome, region]] = np.interp(day + delay, day, smooth)
    return level

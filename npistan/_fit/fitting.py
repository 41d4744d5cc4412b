"""Fitting a study: from its panel to a labelled result."""

import logging
import math
import time
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from npistan._engine.chains import Chains
from npistan._engine.density import Density, Values
from npistan._errors import NpistanError
from npistan._fit.diagnostics import Verdict
from npistan._fit.labels import labelled, small_outputs
from npistan._fit.result import Fit, assess
from npistan._fit.storage import assemble
from npistan._model.grid import Grid, fitting_grid
from npistan._model.prior_data import delay_notes, unused_parameters
from npistan._model.setup import Setup, for_fitting, set_up, setup_notes
from npistan._model.stan_data import stan_data
from npistan._model.start import hints
from npistan._panel.panel import changed
from npistan._panel.warnings import design_warnings
from npistan._study.resolve import as_study
from npistan._system import available_cores

MOST_VALUES_AT_ONCE = 4_000_000  # draws times parameters in one batch, which bounds the memory
MOST_RESTARTS = 2
SLOW_MIXING = 0.15  # effective draws of the slowest effect, per draw
log = logging.getLogger("npistan")


def fit(source: Any, *, cores: int | None = None, **changes: Any) -> Fit:
    """Fit a study.

    Parameters
    ----------
    source
        A named study, a study file, one or more data files, a DataFrame, a Panel or a Study.
    cores
        How many chains run at once; by default as many as this process has cores.
    **changes
        As for :func:`npistan.study`: ``model``, ``priors``, ``engine``, ``draws``, ``seed``, ...

    Returns
    -------
    Fit
        Also if it has not converged. That is logged as a warning; see :attr:`Fit.converged`.

    Examples
    --------
    >>> fit("example").effects()  # doctest: +SKIP
    """
    if cores is not None and cores < 1:
        raise NpistanError(f"cores must be at least 1, not {cores}.")
    study, cores = as_study(source, **changes), cores or available_cores()
    began = time.monotonic()
    setup = for_fitting(set_up(study))
    if setup.study.sampler.engine == "cmdstan":
        from npistan._engine.cmdstan import installation

        installation()
    study.effect_sets(setup.panel)
    warned = [*setup_notes(study, setup), *delay_notes(setup), *design_warnings(setup.panel)]
    for note in (*setup.panel.notes, *warned):
        log.warning("%s", note)
    grid = fitting_grid(setup)
    with threadpool_limits(1):  # the matrices are small, and results must not depend on the cores
        density = Density(setup.model.program, stan_data(setup, grid))
        chains = Chains(density, hints(setup, grid, density), setup.study.sampler, cores)
        for note in chains.notes:
            log.warning("%s", note)
        draws, verdict = _sample(setup, grid, density, chains)
    posterior = draws.posterior()
    if "new_region" in study.report and "effect_sd" in posterior and "alpha_region" in posterior:
        fresh = np.random.default_rng([setup.study.sampler.seed, 1]).normal(
            size=posterior["alpha"].shape
        )
        posterior["alpha_new_region"] = posterior["alpha"] + posterior["effect_sd"] * fresh
    attrs = {
        "engine": chains.engine.version,
        "framed": int(chains.framed),
        "seconds": time.monotonic() - began,
        "converged": int(not verdict.problems),
        "verdict": verdict.summary,
    }
    for note in (*warned, *chains.notes, *draws.notes):
        setup = Setup(setup.study, setup.model, changed(setup.panel, note))
    log.log(logging.WARNING if verdict.problems else logging.INFO, "%s", verdict.summary)
    return Fit(assemble(study, setup, posterior, draws.stats(), draws.daily(), attrs))


def _sample(setup: Setup, grid: Grid, density: Density, chains: Chains) -> tuple["_Draws", Verdict]:
    """A set number of draws, or as many as it takes to converge."""
    sampler = setup.study.sampler
    draws = _Draws(setup, grid, density)
    first = min(max(math.ceil(1.75 * sampler.min_ess / sampler.chains), 50), sampler.max_draws)
    wanted, restarts = sampler.draws or first, 0
    batch = max(10, MOST_VALUES_AT_ONCE // (density.size * sampler.chains))
    while True:
        may_restart = not sampler.draws and restarts < MOST_RESTARTS
        while draws.length < wanted and not (may_restart and draws.divergences):
            left = wanted - draws.length
            draws.add(*chains.draw(math.ceil(left / math.ceil(left / batch))))
        if may_restart and draws.divergences:
            log.info("Divergences: starting again with shorter steps")
            chains.shorten_steps()
            draws, restarts = _Draws(setup, grid, density), restarts + 1
            draws.notes.append(f"Sampled with steps 1/{2**restarts} as long, after divergences.")
            continue
        table, verdict = assess(setup, draws.posterior(), draws.divergences)
        if verdict.shortfall < 1 or sampler.draws or wanted >= sampler.max_draws:
            return draws, verdict
        if table.loc[table["is_effect"], "ess_bulk"].min() < SLOW_MIXING * wanted * sampler.chains:
            chains.lengthen_trajectories()
        wanted = min(math.ceil(wanted * np.clip(verdict.shortfall, 1.25, 1.6)), sampler.max_draws)


class _Draws:
    """Every draw of the small variables, and evenly thinned draws of the daily ones."""

    def __init__(self, setup: Setup, grid: Grid, density: Density) -> None:
        self._setup, self._grid, self._density = setup, grid, density
        program = setup.model.program
        self._small = [n for n in small_outputs(program) if n not in unused_parameters(setup)]
        large = set(program.declared("parameters")) - set(small_outputs(program)) - {"latent"}
        self._large = sorted(large | {"noise"})
        self._rows: list[list[Values]] = [[] for _ in range(setup.study.sampler.chains)]
        self._stats: list[Values] = []
        self._kept: dict[tuple[int, int], Values] = {}
        self._stride = 1
        self.length = self.divergences = 0
        self.notes: list[str] = []

    def add(self, points: np.ndarray, stats: Values) -> None:
        wanted = self._setup.study.sampler.daily_draws
        for draw, by_chain in enumerate(points.swapaxes(0, 1), self.length):
            for chain, point in enumerate(by_chain):
                values = self._density.outputs(point)
                self._rows[chain].append({n: values[n].copy() for n in self._small if n in values})
                if wanted and draw % self._stride == 0:
                    own = {n: values[n].astype(np.float32) for n in self._large if n in values}
                    self._kept[draw, chain] = own
            if len(self._kept) > 2 * (wanted + len(by_chain)):
                self._stride *= 2
                self._kept = {at: v for at, v in self._kept.items() if at[0] % self._stride == 0}
        self._stats.append(stats)
        self.length += points.shape[1]
        self.divergences += int(stats["diverging"].sum())

    def posterior(self) -> xr.Dataset:
        names = self._rows[0][0]
        values = {n: np.array([[row[n] for row in chain] for chain in self._rows]) for n in names}
        return labelled(self._setup, self._grid, values, ("chain", "draw"))

    def stats(self) -> xr.Dataset:
        values = {n: np.hstack([own[n] for own in self._stats]) for n in self._stats[0]}
        types = {"diverging": bool, "n_steps": int, "tree_depth": int}
        values = {name: own.astype(types.get(name, float)) for name, own in values.items()}
        return labelled(self._setup, self._grid, values, ("chain", "draw"))

    def daily(self) -> xr.Dataset | None:
        """``noise`` is by series and date: NaN where it was not sampled, 0 on quiet days."""
        if not self._kept:
            return None
        places, grid = list(self._kept), self._grid
        wanted = min(self._setup.study.sampler.daily_draws, len(places))
        places = [places[i] for i in np.linspace(0, len(places) - 1, wanted).round().astype(int)]
        values = {n: np.array([self._kept[at][n] for at in places]) for n in self._kept[places[0]]}
        sampled = values.pop("noise", None)
        daily = labelled(self._setup, grid, values, ("sample",))
        noise = np.zeros((wanted, grid.n_series, grid.n_days), np.float32)
        noise[..., grid.node_days] = np.nan
        if sampled is not None:
            series, step = np.nonzero(grid.has_node[:, 1:])
            noise[:, series, grid.node_days[step]] = sampled
        daily["noise"] = ("sample", "series", "date"), noise
        draw, chain = np.transpose(places)
        return daily.assign_coords(
            date=grid.dates, from_chain=("sample", chain), from_draw=("sample", draw)
        )

"""Collecting a fit's draws, batch by batch, in bounded memory."""

import numpy as np
import xarray as xr

from npistan._engine.stan.density import Density, Places, Values, unpacked
from npistan._fit.labels import labelled, small_outputs
from npistan._fit.warm_start import centre_of
from npistan._model.grid import Grid, moved
from npistan._model.prior_data import unused_parameters
from npistan._model.setup import Setup


class _Selection:
    """Some of a model's outputs. They lie ``at`` these places in the flat vector of all."""

    def __init__(self, places: Places, names: list[str]) -> None:
        self.at, self._places = np.zeros(0, int), Places()
        for name in filter(places.__contains__, names):
            start, (at, shape) = len(self.at), places[name]
            self.at = np.r_[self.at, at]
            self._places[name] = slice(start, len(self.at)), shape

    def unpacked(self, rows: np.ndarray) -> Values:
        """From the selected values along the last axis."""
        return {name: own.copy() for name, own in unpacked(rows, self._places).items()}


class Collected:
    """Every draw of the small variables, and evenly thinned draws of the daily ones."""

    def __init__(self, setup: Setup, grid: Grid, density: Density) -> None:
        self._setup, self._grid, self._density = setup, grid, density
        program = setup.model.program
        stored = {n: own.stored for n, own in setup.model.header.roles.items() if own.stored}
        unwanted = {*unused_parameters(setup), *stored.values()}
        small = [name for name in small_outputs(program) if name not in unwanted]
        large = set(program.declared("parameters")) - set(small_outputs(program)) - {"latent"}
        places = {n: density.output_places[stored.get(n, n)] for n in density.output_places}
        self._small = _Selection(places, small)
        self._large = _Selection(places, sorted(large | {"noise"}))
        self._rows: list[np.ndarray] = []  # for each draw, by chain
        self._stats: list[Values] = []
        self._kept: dict[tuple[int, int], np.ndarray] = {}
        self._stride, self._total = 1, np.zeros(density.size)
        self.length = self.divergences = 0
        self.notes: list[str] = []
        self.centre = xr.Dataset()

    def add(self, points: np.ndarray, stats: Values) -> None:
        wanted = self._setup.study.sampler.daily_draws
        for draw, by_chain in enumerate(points.swapaxes(0, 1), self.length):
            self._rows.append(np.empty((len(by_chain), len(self._small.at))))
            for chain, point in enumerate(by_chain):
                flat = self._density.flat_outputs(point)
                self._rows[-1][chain] = flat[self._small.at]
                if wanted and draw % self._stride == 0:
                    self._kept[draw, chain] = flat[self._large.at].astype(np.float32)
            if len(self._kept) > 2 * (wanted + len(by_chain)):
                self._stride *= 2
                self._kept = {at: v for at, v in self._kept.items() if at[0] % self._stride == 0}
        self._stats.append(stats)
        self._total += points.mean(axis=0).sum(axis=0)
        self.length += points.shape[1]
        self.divergences += int(stats["diverging"].sum())

    def close(self) -> None:
        """No more can be added. The model's memory is then free for the checks of the fit."""
        self.centre = centre_of(self._setup, self._grid, self._density, self._total / self.length)
        del self._density

    def posterior(self) -> xr.Dataset:
        values = self._small.unpacked(np.stack(self._rows, axis=1))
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
        values = self._large.unpacked(np.array([self._kept[at] for at in places]))
        sampled = values.pop("noise", None)
        daily = labelled(self._setup, grid, values, ("sample",))
        noise = np.zeros((wanted, grid.n_series, grid.n_days), np.float32)
        noise[..., grid.node_days] = np.nan
        if sampled is not None:
            series, step = np.nonzero(grid.has_node[:, 1:])
            noise[:, series, grid.node_days[step]] = sampled
        offset = grid.offset[grid.series_region]
        daily["noise"] = ("sample", "series", "date"), moved(noise, -offset, len(grid.calendar))
        draw, chain = np.transpose(places)
        return daily.assign_coords(
            date=grid.calendar, from_chain=("sample", chain), from_draw=("sample", draw)
        )

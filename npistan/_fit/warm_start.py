"""Starting a fit where an earlier fit of nearly the same study ended."""

from dataclasses import replace

import numpy as np
import xarray as xr

from npistan._engine.preconditioning.structure import Hints
from npistan._engine.stan.density import Density
from npistan._fit.labels import labelled
from npistan._model.grid import Grid
from npistan._model.setup import Setup

ONE_SD = [0.16, 0.84]  # quantiles


def centre_of(setup: Setup, grid: Grid, density: Density, point: np.ndarray) -> xr.Dataset:
    """Every parameter at one point, as a fit stores it. Those by day are left out."""
    declared = density.program.declared("parameters")
    values = {
        n: v for n, v in density.constrain(point).items() if "n_days" not in declared[n].sizes
    }
    return labelled(setup, grid, values, ())


def is_same_model(earlier: Setup, setup: Setup) -> bool:
    """By name, so that an edited file counts; or by its text, so that a copy does."""
    is_copy = earlier.model.program.source == setup.model.program.source
    return is_copy or earlier.study.model == setup.study.model


def warmed(setup: Setup, grid: Grid, density: Density, hints: Hints, earlier: xr.DataTree) -> Hints:
    """With the earlier fit's values that match by name and label, and that the new priors allow.

    Laplace's method places the scales and delays of a model with processes only roughly. So those
    of an earlier fit that is exact and has converged are held.
    """
    guessed = centre_of(setup, grid, density, hints.start)
    start = _matched(density, guessed, earlier["centre"].to_dataset())
    is_new = np.isnan(start) | hints.fixed
    start = np.where(is_new, hints.start, start)
    if density.gradient(start)[0] == -np.inf:
        return hints
    is_exact = earlier.attrs["converged"] and not earlier.attrs.get("approximate")
    held = hints.held | (bool(is_exact) & hints.rough & ~is_new)
    shared = [n for n, at in density.coordinates.items() if (hints.group[at] < 0).all()]
    draws = earlier["posterior"].to_dataset()
    ends = draws[[n for n in shared if n in draws]].quantile(
        ONE_SD, ["chain", "draw"], skipna=False
    )
    low, high = (_matched(density, guessed, ends.sel(quantile=end)) for end in ONE_SD)
    return replace(hints, start=start, held=held, width=np.nan_to_num(np.abs(high - low) / 2))


def _matched(density: Density, guessed: xr.Dataset, earlier: xr.Dataset) -> np.ndarray:
    """Earlier values as unconstrained coordinates; NaN where there is none that is allowed."""
    point, matched = np.full(density.size, np.nan), earlier.reindex_like(guessed).variables
    shapes = {name: own.shape for name, own in density.constrain(np.zeros(density.size)).items()}
    for name in map(str, guessed.keys() & earlier.keys()):
        own, old, value = guessed.variables[name], earlier.variables[name], matched[name].values
        numbered = [dim for dim in own.dims if str(dim).startswith(f"{name}_dim_")]
        if own.dims != old.dims or any(own.sizes[dim] != old.sizes[dim] for dim in numbered):
            continue
        filled = np.where(np.isnan(value), own.values, value).reshape(shapes[name])
        if (free := density.try_unconstrain(name, filled)) is not None:
            is_known = ~np.isnan(value.reshape(shapes[name])).ravel("F")
            is_whole = len(free) != len(is_known)  # as a simplex is
            point[density.coordinates[name]] = (
                free if is_whole else np.where(is_known, free, np.nan)
            )
    return point

"""Starting a fit where an earlier fit of nearly the same study ended."""

from dataclasses import replace

import numpy as np
import xarray as xr

from npistan._engine.preconditioning.structure import Hints
from npistan._engine.stan.density import Density
from npistan._fit.labels import labelled
from npistan._model.grid import Grid
from npistan._model.setup import Setup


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


def warmed(
    setup: Setup, grid: Grid, density: Density, hints: Hints, earlier: xr.Dataset, is_exact: bool
) -> Hints:
    """With the earlier values that match by name and label, and that the new priors allow.

    Laplace's method places the scales and delays of a model with processes only roughly. So those
    of an earlier fit that ``is_exact`` are held.
    """
    guessed, start = centre_of(setup, grid, density, hints.start), hints.start.copy()
    shapes = {name: value.shape for name, value in density.constrain(start).items()}
    matched = earlier.reindex_like(guessed).variables
    for name in map(str, guessed.keys() & earlier.keys()):
        own, old = guessed.variables[name], earlier.variables[name]
        numbered = [dim for dim in own.dims if str(dim).startswith(f"{name}_dim_")]
        if own.dims != old.dims or any(own.sizes[dim] != old.sizes[dim] for dim in numbered):
            continue
        value = np.where(np.isnan(matched[name].values), own.values, matched[name].values)
        if (own_start := density.try_unconstrain(name, value.reshape(shapes[name]))) is not None:
            start[density.coordinates[name]] = own_start
    start = np.where(hints.fixed, hints.start, start)
    is_possible = density.gradient(start)[0] > -np.inf
    held = hints.held | (is_exact & hints.rough & (start != hints.start))
    return replace(hints, start=start, held=held) if is_possible else hints

"""Stan's arrays as labelled xarray variables. The sizes in a declaration name its dimensions."""

from typing import Any

import numpy as np
import xarray as xr

from npistan._engine.density import Values
from npistan._engine.program import Program
from npistan._model.grid import Grid
from npistan._model.setup import Setup
from npistan._model.stan_data import dispersion_labels

OUTPUT_BLOCKS = ("parameters", "transformed parameters", "generated quantities")
LARGE = ("n_days", "n_patterns", "n_latent", "n_nodes", "n_noise", "n_counts", "n_generation_lags")
WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def small_outputs(program: Program) -> list[str]:
    """The variables that are stored for every draw: those that do not grow with the days."""
    declared = program.declared(*OUTPUT_BLOCKS).values()
    return [own.name for own in declared if not any(size in " ".join(own.sizes) for size in LARGE)]


def series_labels(setup: Setup, grid: Grid) -> list[str]:
    regions = [setup.panel.regions[region] for region in grid.series_region]
    if setup.model.header.series == "region":
        return regions
    outcomes = np.nonzero(grid.series_of >= 0)[0]
    return [f"{setup.panel.outcomes[o]}: {r}" for o, r in zip(outcomes, regions, strict=True)]


def labelled(setup: Setup, grid: Grid, values: Values, leading: tuple[str, ...]) -> xr.Dataset:
    """``values`` have the dimensions ``leading`` before their own."""
    panel = setup.panel
    dispersions = dispersion_labels(setup)[0]
    known: dict[str, tuple[str, Any]] = {
        "n_regions": ("region", panel.regions),
        "n_npis": ("npi", panel.npis),
        "n_outcomes": ("outcome", panel.outcomes),
        "n_series": ("series", series_labels(setup, grid)),
        "n_days": ("date", grid.dates),
        "n_weekdays": ("weekday", WEEKDAYS),
        "n_dispersions": (
            "outcome" if dispersions == panel.outcomes else "dispersion_of",
            dispersions,
        ),
        "n_regional_npis": ("regional_npi", list(setup.study.options.regional_npis)),
        "n_ratios": ("later_outcome", [name for name in panel.outcomes if name != "cases"]),
    }
    declared = setup.model.program.declared(*OUTPUT_BLOCKS)
    variables, coords = {}, {}
    for name, array in values.items():
        sizes = declared[name].sizes if name in declared else ()
        dims = list(leading)
        for axis, length in enumerate(array.shape[len(leading) :]):
            dim, labels = known.get(sizes[axis] if axis < len(sizes) else "", ("", None))
            if not dim or dim in dims:
                dim, labels = f"{name}_dim_{axis}", np.arange(length)
            dims.append(dim)
            coords[dim] = np.array(labels, dtype=object) if isinstance(labels, list) else labels
        variables[name] = dims, array
    lengths = next(iter(values.values())).shape if values else ()
    coords |= {dim: np.arange(n) for dim, n in zip(leading, lengths, strict=False)}
    return xr.Dataset(variables, coords)


def scalars(posterior: xr.Dataset, names: list[str]) -> dict[str, np.ndarray]:
    """Each element of the named variables, as ``name[label]``, by chain and draw."""
    found = {}
    for name in (name for name in names if name in posterior):
        variable = posterior[name]
        values, labels = variable.values, [variable[dim].values for dim in variable.dims[2:]]
        for index in np.ndindex(variable.shape[2:]):
            inside = ", ".join(str(own[at]) for own, at in zip(labels, index, strict=True))
            found[f"{name}[{inside}]" if index else name] = values[(..., *index)]
    return found

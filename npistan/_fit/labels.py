"""Stan's arrays as labelled xarray variables. The sizes in a declaration name its dimensions."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from npistan._engine.stan.density import Values
from npistan._engine.stan.program import Declaration, Program
from npistan._model.count_data import dispersion_labels
from npistan._model.grid import Grid, moved
from npistan._model.setup import Setup
from npistan._panel.rates import main_outcome

OUTPUT_BLOCKS = ("parameters", "transformed parameters", "generated quantities")
LARGE = ("_days", "_knots", "n_weeks", "n_patterns", "n_latent", "n_nodes", "n_noise", "n_counts")
SWITCH = re.compile(r"^has_\w+(?: \* |$)")  # a size that is 0 if a term is off
# Daily variables that trajectories hold under another name, or that serve the sampler.
IMPLIED = ("R", "infections", "log_r", "background_counts")
WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def small_outputs(program: Program) -> list[str]:
    """The variables that are stored for every draw: those that do not grow with the days."""
    declared = program.declared(*OUTPUT_BLOCKS).values()
    small = [own.name for own in declared if not any(size in " ".join(own.sizes) for size in LARGE)]
    return [name for name in small if name not in ("log_slope", "log_levelling_slope", "w")]


def daily_outputs(setup: Setup) -> list[str]:
    """The further variables that a model declares by day."""
    declared = setup.model.program.declared(*OUTPUT_BLOCKS).values()
    names = [own.name for own in declared if "n_days" in own.sizes or _is_stacked(own)]
    return [name for name in names if name not in IMPLIED]


def series_labels(setup: Setup, grid: Grid) -> list[str]:
    regions = [setup.rows.regions[region] for region in grid.series_region]
    if setup.model.header.series == "region":
        return regions
    outcomes = np.nonzero(grid.series_of >= 0)[0]
    return [f"{setup.rows.outcomes[o]}: {r}" for o, r in zip(outcomes, regions, strict=True)]


def labelled(setup: Setup, grid: Grid, values: Values, leading: tuple[str, ...]) -> xr.Dataset:
    """``values`` have the dimensions ``leading`` before their own."""
    panel = setup.rows
    dispersions = dispersion_labels(setup, panel)[0]
    main = panel.outcomes[main_outcome(panel)]
    known: dict[str, tuple[str, Any]] = {
        "n_regions": ("region", panel.regions),
        "n_places": ("place" if panel.groups else "region", panel.places),
        "n_npis": ("npi", panel.npis),
        "n_seasons": ("season", setup.epidemics.seasons),
        "n_groups": ("group", panel.groups),
        "n_outcomes": ("outcome", panel.outcomes),
        "n_series": ("series", series_labels(setup, grid)),
        "n_days": ("date", grid.calendar),
        "n_weekdays": ("weekday", WEEKDAYS),
        "n_dispersions": (
            "outcome" if dispersions == panel.outcomes else "dispersion_of",
            dispersions,
        ),
        "n_regional_npis": ("regional_npi", list(setup.study.options.regional_npis)),
        "n_import_npis": ("import_npi", list(setup.study.options.import_npis)),
        "n_other_outcomes": ("other_outcome", [n for n in panel.outcomes if n != main]),
        "n_ratios": ("later_outcome", [name for name in panel.outcomes if name != "cases"]),
    }
    for size, own in setup.model.header.labels.items():
        known[size] = size.removeprefix("n_"), list(own)
    declared = setup.model.program.declared(*OUTPUT_BLOCKS)
    variables, coords = {}, {}
    for name, array in values.items():
        sizes = declared[name].sizes if name in declared else ()
        if len(sizes) == 1 and SWITCH.fullmatch(sizes[0]):
            array = array[..., 0]
        elif len(sizes) == 2 and _is_stacked(declared[name]):
            by_day = (*array.shape[: len(leading)], grid.n_days, -1, array.shape[-1])
            array, sizes = array.reshape(by_day).swapaxes(-2, -3), ("n_regions", "n_days", sizes[1])
        dims = list(leading)
        for axis, length in enumerate(array.shape[len(leading) :]):
            size = SWITCH.sub("", sizes[axis]) if axis < len(sizes) else ""
            dim, labels = known.get(size, ("", None))
            if not dim or dim in dims:
                dim, labels = f"{name}_dim_{axis}", np.arange(length)
            dims.append(dim)
            coords[dim] = np.array(labels, dtype=object) if isinstance(labels, list) else labels
        variables[name] = dims, array
        if "date" in dims and grid.offset.any():
            variables[name] = dims, _realigned(array, dims, grid, to_calendar=True)
    lengths = next(iter(values.values())).shape if values else ()
    coords |= {dim: np.arange(n) for dim, n in zip(leading, lengths, strict=False)}
    return xr.Dataset(variables, coords)


def _is_stacked(own: Declaration) -> bool:
    """A matrix with a row for each region-day, which is far quicker to output than an array."""
    return own.type == "matrix" and SWITCH.sub("", own.sizes[0]) == "n_regions * n_days"


def on_grid(variable: xr.DataArray, grid: Grid) -> np.ndarray:
    """Undoes what :func:`labelled` does to the days of regions that begin late."""
    if "date" not in variable.dims or not grid.offset.any():
        return variable.values
    return _realigned(variable.values, list(map(str, variable.dims)), grid, to_calendar=False)


def _realigned(array: np.ndarray, dims: list[str], grid: Grid, to_calendar: bool) -> np.ndarray:
    row = next((dim for dim in ("region", "series") if dim in dims), None)
    offset = grid.offset[grid.series_region] if row == "series" else grid.offset
    start, more = (-offset, grid.offset.max()) if to_calendar else (offset, -grid.offset.max())
    if row is None:  # only derived quantities; they follow the regions that begin first
        array, dims, start = array[None], ["region", *dims], start[[offset.argmin()]]
    axes = dims.index(row or "region"), dims.index("date")
    own = moved(np.moveaxis(array, axes, (-2, -1)), start, array.shape[axes[1]] + more)
    own = np.moveaxis(own, (-2, -1), axes).astype(np.result_type(array, np.float32))
    return own if row else own[0]


def elements(variable: xr.DataArray) -> Iterator[tuple[str, np.ndarray]]:
    """Each element's labels, and its values by chain and draw."""
    values, labels = variable.values, [variable[dim].values for dim in variable.dims[2:]]
    for index in np.ndindex(variable.shape[2:]):
        label = ", ".join(str(own[at]) for own, at in zip(labels, index, strict=True))
        yield label, values[(..., *index)]


def scalars(posterior: xr.Dataset, names: list[str]) -> dict[str, np.ndarray]:
    """Each element of the named variables, as ``name[label]``, by chain and draw."""
    return {
        f"{name}[{label}]" if posterior[name].ndim > 2 else name: values
        for name in names
        if name in posterior
        for label, values in elements(posterior[name])
    }

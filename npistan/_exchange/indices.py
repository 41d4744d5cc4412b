"""What each index of an exported program stands for."""

import dataclasses
from typing import Any

import numpy as np

from npistan._engine.stan.density import Values
from npistan._engine.stan.program import Program
from npistan._fit.labels import OUTPUT_BLOCKS, SWITCH, labelled, series_labels
from npistan._model.count_data import count_cells
from npistan._model.grid import Grid
from npistan._model.setup import Setup


def index_labels(setup: Setup, grid: Grid, outputs: Values, exported: Program) -> dict[str, Any]:
    """``outputs`` are the model's at any point. Labels are listed from Stan's index 1."""
    panel, dates = setup.rows, np.array(grid.calendar.strftime("%Y-%m-%d"))
    series = np.array(series_labels(setup, grid))
    sets, late = setup.study.effect_sets(panel), grid.offset[grid.series_region]
    labels: dict[str, Any] = {}
    declared = setup.model.program.declared(*OUTPUT_BLOCKS)
    unmoved = dataclasses.replace(grid, offset=0 * grid.offset)
    for name, variable in labelled(setup, unmoved, outputs, ()).items():
        for size, dim in zip(declared[str(name)].sizes, variable.dims, strict=False):
            if not str(dim).startswith(f"{name}_dim_"):
                labels[SWITCH.sub("", size)] = variable[dim].values
    outcome, region, day = count_cells(grid)
    node_series, node = np.nonzero(grid.has_node)
    node_dates = np.where(node, dates[np.r_[0, grid.node_days][node] + late[node_series]], "start")
    labels |= {
        "n_regions": panel.regions,
        "n_npis": panel.npis,
        "n_outcomes": panel.outcomes,
        "n_series": series,
        "n_effect_sets": list(sets),
        "n_days": dates[: grid.n_days],
        "n_weeks": dates[grid.lead : grid.n_days : 7],
        "n_calendar_days": dates,
        "n_counts": {
            "outcome": np.array(panel.outcomes)[outcome],
            "region": np.array(panel.regions)[region],
            "date": dates[day + grid.offset[region]],
            "days_covered": grid.span[outcome, region, day],
        },
        "n_latent": {"series": series[node_series], "date": node_dates},
        "n_noise": {"series": series[node_series[node > 0]], "date": node_dates[node > 0]},
    }
    sizes = {
        name: [SWITCH.sub("", size) or "1" for size in own.sizes]
        for name, own in exported.declared("data", "transformed data", *OUTPUT_BLOCKS).items()
    }
    used = {size for own in sizes.values() for size in own}
    return {
        "labels": {size: own for size, own in labels.items() if size in used},
        "sizes": sizes,
        "days_later": dict(zip(panel.regions, grid.offset.tolist(), strict=True)),
        "effects": {name: list(npis) for name, npis in sets.items()},
    }

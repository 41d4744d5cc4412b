"""The data block of a model, from its setup and grid. See stan/stages/data.stan."""

from typing import Any

import numpy as np

from npistan._engine.stan.density import Density
from npistan._errors import NpistanError
from npistan._model.catalog import fitting_program
from npistan._model.count_data import count_cells, count_data
from npistan._model.grid import Grid
from npistan._model.inputs import Inputs
from npistan._model.prior_data import prior_data
from npistan._model.setup import Setup
from npistan._model.strata import strata_data
from npistan._model.weekly_data import weekly_data
from npistan._panel.panel import Panel
from npistan._study.prior_maths import with_floor


def fitting_density(setup: Setup, grid: Grid) -> Density:
    """The model with its data, in the form with the fastest gradient."""
    return Density(fitting_program(setup.model), stan_data(setup, grid))


def stan_data(setup: Setup, grid: Grid, scenario: Panel | None = None) -> dict[str, Any]:
    """Exactly the variables that the program declares.

    ``scenario`` has other NPIs and variables than the setup's panel, and may have other days.
    """
    panel, options, header = setup.rows, setup.study.options, setup.model.header
    inputs = Inputs(setup, grid, setup.epidemics.split(scenario) if scenario else panel)
    data: dict[str, Any] = {
        "n_regions": len(panel.regions),
        "n_days": grid.n_days,
        "n_npis": len(panel.npis),
        "n_outcomes": len(panel.outcomes),
        "n_series": grid.n_series,
        "series_region": grid.series_region + 1,
        "n_seed_days": options.seed_days,
        "n_weekdays": 7 * options.weekday,
        "weekday": grid.dates.day_of_week.to_numpy() + 1,
        "n_regional_npis": len(options.regional_npis),
        "regional_npi": [panel.npis.index(npi) + 1 for npi in options.regional_npis],
        "n_import_npis": len(options.import_npis),
        "import_npi": [panel.npis.index(npi) + 1 for npi in options.import_npis],
        "early_day": (early := early_days(setup, grid)),
        "n_early_days": early.shape[1],
    }
    data |= {f"has_{name}": int(on) for name, on in setup.terms.items()}
    data |= prior_data(setup) | count_data(setup, grid) | _rates(setup, inputs)
    if header.delay_floor and grid.centred:  # a simulation may be given any delay
        data["prior_delay_mean"] = with_floor(data["prior_delay_mean"], header.delay_floor)
    data |= _nodes(grid, len(panel.regions))
    if header.seeding == "first_count":
        since = np.arange(grid.n_days) - grid.seed_day[:, None]
        data["spreading"] = 1.0 * (since >= options.seed_days)
        data["seeding"] = (since >= 0) - data["spreading"]
    if header.whole_weeks:
        data |= weekly_data(setup, grid, data)
    if setup.declares("in_seasons"):
        data |= strata_data(setup, grid)
    declared = setup.model.program.declared("data")
    for name in set(setup.study.extra) - (set(declared) - set(data)):
        raise NpistanError(
            f"extra.{name} is not further data of {setup.study.model}. Declare it in the data "
            "block under a name that npistan does not use, or remove it."
        )
    return {name: data[name] if name in data else inputs.declared(name) for name in declared}


def _nodes(grid: Grid, n_regions: int) -> dict[str, Any]:
    cell = (grid.series_region[:, None] + n_regions * np.arange(grid.n_days)).ravel("F") + 1
    has_node = grid.has_node
    series, step = np.nonzero(has_node[:, 1:])
    return {
        "centred": int(grid.centred),
        "first_noisy": grid.first_noisy + 1,
        "last_noisy": grid.first_noisy + len(grid.node_days),
        "n_nodes": has_node.shape[1],
        "n_latent": int(has_node.sum()),
        "latent_at": has_node.cumsum().reshape(has_node.shape).ravel("F"),
        "n_noise": len(series),
        "noise_at": step * grid.n_series + series + 1,
        "series_at": cell,
        "noise_cell": cell[grid.node_days[step] * grid.n_series + series],
        "step_edges": np.r_[grid.node_days, grid.n_days] + 1,
        "is_noisy": 1 - np.isin(np.arange(grid.n_days), grid.quiet_days),
        "n_noisy_series": int((grid.n_steps > 0).sum()),
        "day_node": np.searchsorted(grid.node_days, np.arange(grid.n_days), side="right") + 1,
    }


def early_days(setup: Setup, grid: Grid) -> np.ndarray:
    """By series and noisy day: 1 if more than a delay's mean plus its sd before any count."""
    if not setup.model.header.early_nodes:
        return np.zeros((grid.n_series, 0))
    outcome, region, day = cells = count_cells(grid)
    reach = np.array([sum(setup.study.delay(name).moments()) for name in setup.rows.outcomes])
    first = np.full(grid.n_series, np.inf)
    begins = day + 1 - grid.span[cells]
    np.minimum.at(first, grid.series_of[outcome, region], begins - reach[outcome])
    return 1.0 * grid.centred * (grid.node_days < first[:, None])


def _rates(setup: Setup, inputs: Inputs) -> dict[str, Any]:
    options, outcomes, grid = setup.study.options, setup.rows.outcomes, inputs.grid
    n_days = options.seed_days + grid.n_days if options.reporting_rates else 0
    rates = np.ones((len(outcomes), grid.n_series, n_days))
    for index, outcome in enumerate(outcomes):
        if name := options.reporting_rates.get(outcome):
            if ((values := inputs.variable(name)) <= 0).any():
                raise NpistanError(f"The reporting rate {name} must be positive. Correct it.")
            before = (0, 0), (options.seed_days, 0)
            rates[index] = np.pad(values[grid.series_region], before, mode="edge")
    return {"n_rate_days": n_days, "reporting_rate": rates}

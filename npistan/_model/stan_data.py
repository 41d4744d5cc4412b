"""The data block of a model, from its setup and grid. See stan/shared/data.stan."""

from typing import Any

import numpy as np

from npistan._errors import NpistanError
from npistan._model.grid import Grid
from npistan._model.prior_data import prior_data
from npistan._model.setup import Setup
from npistan._panel.preprocess import variable


def stan_data(setup: Setup, grid: Grid) -> dict[str, Any]:
    """Exactly the variables that the program declares."""
    panel, options = setup.panel, setup.study.options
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
    }
    data |= prior_data(setup) | _patterns(setup, grid) | _counts(setup, grid) | _rates(setup, grid)
    data |= _nodes(grid, data["pattern_at"])
    if setup.declares("seeding"):
        since = np.arange(grid.n_days) - grid.seed_day[:, None]
        data["spreading"] = 1.0 * (since >= options.seed_days)
        data["seeding"] = (since >= 0) - data["spreading"]
    if setup.declares("early_day"):
        data["early_day"] = _early_days(setup, grid)
    declared = setup.model.program.declared("data")
    for name in set(setup.study.extra) - (set(declared) - set(data)):
        raise NpistanError(
            f"extra.{name} is not further data of {setup.study.model}. Declare it in the data "
            "block under a name that npistan does not use, or remove it."
        )
    return {name: data[name] if name in data else _own(setup, grid, name) for name in declared}


def dispersion_labels(setup: Setup) -> tuple[list[str], np.ndarray]:
    """The name of each dispersion, and which one each outcome and region has."""
    panel, kind = setup.panel, setup.study.options.dispersion
    shape = panel.counts.shape[:2]
    if kind == "shared":
        return ["all"], np.zeros(shape, int)
    if kind == "outcome" or "group" not in panel.dataset:
        return panel.outcomes, np.indices(shape)[0]
    groups, group = np.unique(panel.dataset["group"].values.astype(str), return_inverse=True)
    labels = [f"{outcome}: {name}" for outcome in panel.outcomes for name in groups]
    return labels, np.indices(shape)[0] * len(groups) + group


def count_cells(grid: Grid) -> tuple[np.ndarray, ...]:
    """The outcome, region and day of each count, in Stan's order."""
    outcome, day, region = np.nonzero(~np.isnan(grid.counts).transpose(0, 2, 1))
    return outcome, region, day


def _own(setup: Setup, grid: Grid, name: str) -> Any:
    """Data that the user added to a model: from ``extra``, or a variable of the panel."""
    if name in setup.study.extra:
        return setup.study.extra[name]
    sizes = setup.model.program.declared("data")[name].sizes
    if name in setup.panel.dataset and sizes in (("n_regions",), ("n_regions", "n_days")):
        values = _complete(setup, grid, name)
        return values[:, 0] if len(sizes) == 1 else values
    raise NpistanError(
        f"The model {setup.study.model} needs {name}. Add a column of that name to the data "
        f"(and to data.keep, unless it is population or ifr), or set extra.{name} in the study."
    )


def _complete(setup: Setup, grid: Grid, name: str) -> np.ndarray:
    values = variable(setup.panel, name)
    for region, day in np.argwhere(np.isnan(values))[:1]:
        raise NpistanError(
            f"{name} is missing for {setup.panel.regions[region]} on "
            f"{setup.panel.dates[day]:%Y-%m-%d}, and the model needs it. Fill it in."
        )
    return grid.from_panel(values)


def _patterns(setup: Setup, grid: Grid) -> dict[str, Any]:
    """Region-days are one pattern if they agree in everything that the model takes by pattern."""
    active = grid.from_panel(setup.panel.active)
    region, day = np.meshgrid(*map(np.arange, active.shape[:2]), indexing="ij")
    columns: dict[str, Any] = {"pattern_region": region + 1, "active": active}
    for name, declared in setup.model.program.declared("data").items():
        if name == "pattern_day":
            columns[name] = day + 1
        elif name == "days_active":
            began = np.maximum.accumulate(np.where(active > 0, 0, day[..., None] + 1), axis=1)
            columns[name] = np.maximum(day[..., None] - began, 0) * 1.0
        elif declared.sizes == ("n_patterns",) and name in setup.panel.dataset:
            columns[name] = _complete(setup, grid, name)
    flat = {name: v.reshape(region.size, *v.shape[2:]) for name, v in columns.items()}
    rows = np.ascontiguousarray(np.column_stack(list(flat.values())), dtype=float)
    as_bytes = rows.view(f"V{rows.shape[1] * 8}").ravel()
    _, example, pattern = np.unique(as_bytes, return_index=True, return_inverse=True)
    return {name: values[example] for name, values in flat.items()} | {
        "n_patterns": len(example),
        "pattern_at": pattern.reshape(region.shape)[grid.series_region].ravel("F") + 1,
    }


def _nodes(grid: Grid, pattern_at: np.ndarray) -> dict[str, Any]:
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
        "noise_pattern": pattern_at[grid.node_days[step] * grid.n_series + series],
        "is_noisy": 1 - np.isin(np.arange(grid.n_days), grid.quiet_days),
        "n_noisy_series": int((grid.n_steps > 0).sum()),
        "anchor_day": grid.anchor + 1,
        "day_node": np.searchsorted(grid.node_days, np.arange(grid.n_days), side="right") + 1,
    }


def _early_days(setup: Setup, grid: Grid) -> np.ndarray:
    """By series and noisy day: 1 if more than a delay's mean plus its sd before any count."""
    outcome, region, day = cells = count_cells(grid)
    reach = np.array([sum(setup.study.delay(name).moments()) for name in setup.panel.outcomes])
    first = np.full(grid.n_series, np.inf)
    begins = day + 1 - grid.span[cells]
    np.minimum.at(first, grid.series_of[outcome, region], begins - reach[outcome])
    return 1.0 * grid.centred * (grid.node_days < first[:, None])


def _counts(setup: Setup, grid: Grid) -> dict[str, Any]:
    outcome, region, day = cells = count_cells(grid)
    counts, span, series = grid.counts[cells], grid.span[cells], grid.series_of[outcome, region]
    each = [outcome == index for index in range(len(grid.counts))]
    first_series = np.array([series[own].min() for own in each])
    last_series = np.array([series[own].max() for own in each])
    first_day = np.array([(day - span + 1)[own].min() for own in each])
    last_day = np.array([day[own].max() for own in each])
    n_rows = last_series - first_series + 1
    start = np.r_[0, np.cumsum(n_rows * (last_day - first_day + 1))]
    back = np.arange(span.max())[:, None]
    at = start[outcome] + (day - back - first_day[outcome]) * n_rows[outcome]
    at = np.where(back < span, at + series - first_series[outcome], start[-1])

    labels, which = dispersion_labels(setup)
    dispersion = which[outcome, region] + 1
    distinct, times = np.unique(np.c_[counts, dispersion], axis=0, return_counts=True)
    has_ratio = np.array([name != "cases" for name in setup.panel.outcomes])
    n_regions = len(setup.panel.regions)
    ratio = (has_ratio.cumsum() - 1)[outcome] * n_regions + region
    return {
        "first_series": first_series + 1,
        "last_series": last_series + 1,
        "first_day": first_day + 1,
        "last_day": last_day + 1,
        "daily_start": start + 1,
        "use_counts": int(grid.centred),
        "n_counts": len(counts),
        "longest_span": len(back),
        "counts": counts,
        "count_at": at.ravel() + 1,
        "count_region": region + 1,
        "count_outcome": outcome + 1,
        "n_ratios": int(has_ratio.sum()),
        "count_ratio": np.where(has_ratio[outcome], ratio, has_ratio.sum() * n_regions) + 1,
        "n_dispersions": len(labels),
        "count_dispersion": dispersion,
        "n_distinct": len(times),
        "distinct_counts": distinct[:, 0],
        "distinct_dispersion": distinct[:, 1].astype(int),
        "distinct_times": times * 1.0,
    }


def _rates(setup: Setup, grid: Grid) -> dict[str, Any]:
    options, outcomes = setup.study.options, setup.panel.outcomes
    n_days = options.seed_days + grid.n_days if options.reporting_rates else 0
    rates = np.ones((n_days, len(outcomes)))
    for index, outcome in enumerate(outcomes):
        if name := options.reporting_rates.get(outcome):
            values = _complete(setup, grid, name)
            if (values != values[0]).any() or (values <= 0).any():
                raise NpistanError(
                    f"The reporting rate {name} must be positive and the same in every region."
                )
            rates[:, index] = np.pad(values[0], (options.seed_days, 0), mode="edge")
    return {"n_rate_days": n_days, "reporting_rate": rates}

"""Trajectories: a fit's or a simulation's epidemics by day, from the model's own Stan program."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from npistan._engine.stan.density import Values
from npistan._errors import NpistanError, listing
from npistan._fit.labels import daily_outputs, labelled, on_grid
from npistan._fit.laws import draw_counts
from npistan._fit.program_run import CEILING, ProgramRun
from npistan._fit.storage import stored_setup
from npistan._model.count_data import dispersion_labels
from npistan._model.grid import Grid, fitting_grid, forward_grid, moved
from npistan._model.setup import Setup
from npistan._model.terms import stand_ins
from npistan._panel.panel import Panel
from npistan._panel.periods import extended

RUNAWAY = 1e10  # counts a day in a region: more than there are people
log = logging.getLogger("npistan")


def replay(
    tree: xr.DataTree,
    scenario: Panel | None = None,
    *,
    draws: int | None = None,
    extra_days: int = 0,
    seed: int = 0,
    declared: bool = True,
) -> xr.Dataset:
    """See :meth:`Fit.trajectories`; ``tree`` is the fit's.

    ``scenario`` has other NPIs for the fit's regions, and may begin earlier and end later. The same
    seed gives the same noise on unsampled days, whatever the NPIs. ``declared`` adds the model's
    other daily quantities.
    """
    if extra_days < 0:
        raise NpistanError("The days to forecast must be 0 or more.")
    setup, daily = stored_setup(tree), kept_draws(tree, draws)
    more = 0 if scenario is None else (scenario.dates[-1] - setup.panel.dates[-1]).days
    grid = forward_grid(setup, fitting_grid(setup), more + extra_days)
    run = ProgramRun(setup, grid, scenario, seed)
    real = ProgramRun(setup, grid) if run.has_feedback and scenario is not None else None
    rng = np.random.default_rng([seed, 0])
    samples = (run.drawing.completed(own, rng) for own in stored_samples(tree, daily, setup, grid))
    outputs = (run.outputs(x, real.departure(real.outputs(x)) if real else None) for x in samples)
    paths = trajectories(run, outputs, more + extra_days, seed, declared)
    if extra_days and (held := held_variables(setup)):
        log.warning("The forecast holds %s at the last value in the data.", listing(held))
    if more + extra_days:
        _warn_of_runaways(paths)
    return paths.assign_coords({name: daily[name].variable for name in ("from_chain", "from_draw")})


def kept_draws(tree: xr.DataTree, draws: int | None = None) -> xr.Dataset:
    """The stored daily draws, thinned to at most ``draws``."""
    if "daily_draws" not in tree.children:
        raise NpistanError("This fit kept no daily draws. Fit again with daily_draws above 0.")
    if draws is not None and draws < 1:
        raise NpistanError(f"draws must be positive, not {draws}.")
    daily = tree["daily_draws"].to_dataset()
    if draws is not None and draws < daily.sizes["sample"]:
        daily = daily.isel(sample=np.linspace(0, daily.sizes["sample"] - 1, draws).astype(int))
    return daily


def stored_samples(
    tree: xr.DataTree, daily: xr.Dataset, setup: Setup, grid: Grid
) -> Iterator[Values]:
    """Each of the ``daily`` draws with its other parameters, on the grid's days."""
    at = {"chain": daily["from_chain"], "draw": daily["from_draw"]}
    posterior = tree["posterior"].to_dataset().isel(at)
    arrays = {str(n): v.transpose("sample", ...).values for n, v in posterior.items()}
    arrays |= {str(name): on_grid(variable, grid) for name, variable in daily.items()}
    return ({n: v[i] for n, v in arrays.items()} for i in range(daily.sizes["sample"]))


def held_variables(setup: Setup) -> list[str]:
    """The covariates and side data that the model takes by day."""
    terms, dataset = setup.model.header.terms, setup.panel.dataset
    used = {term.needs for name, term in terms.items() if setup.terms[name]}
    used |= {name.removesuffix("_by_date") for name in setup.model.program.declared("data")}
    used -= set(stand_ins(setup.model.header, setup.terms, setup.panel))
    used |= set(setup.study.options.reporting_rates.values())
    by_day = [str(n) for n, v in dataset.items() if n in used and v.dims == ("region", "date")]
    return [*setup.panel.covariates, *by_day]


def trajectories(
    run: ProgramRun, outputs: Iterable[Values], extra_days: int, seed: int, declared: bool = True
) -> xr.Dataset:
    """From each sample's outputs, on the panel's dates and so many more."""
    setup, grid, rng = run.setup, run.grid, np.random.default_rng([seed, 1])
    series = np.where(grid.series_of >= 0, grid.series_of, grid.n_series)
    which, others = (
        dispersion_labels(setup, setup.panel)[1],
        daily_outputs(setup) if declared else [],
    )
    if run.problem:
        log.warning("%s The predicted counts are missing.", run.problem)

    def by_date(values: np.ndarray) -> np.ndarray:
        n_days = len(setup.rows.dates) + extra_days
        return setup.epidemics.joined(moved(values, grid.lead - grid.offset, n_days))

    def by_region(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return by_date(np.r_[values[:, -grid.n_days :], np.full((1, grid.n_days), np.nan)][rows])

    found: dict[str, list[np.ndarray]] = {}
    for values in outputs:
        if "R" not in values and "log_r" not in values:
            raise NpistanError(f"{setup.study.model} must declare log_r, by region and day.")
        r = values["R"] if "R" in values else np.exp(values["log_r"][grid.series_region])
        own = {
            "R": by_region(r, np.where(series < grid.n_series, series, -1).max(axis=0)),
            "infections": by_region(values["infections"], series),
            "expected": by_date(run.dense(values["expected"])),
            "dispersion": values["dispersion"][which],
        }
        if "background_counts" in values:
            own["background"] = by_date(
                values["background_counts"].reshape(len(series), -1, grid.n_days)
            )
        if not run.is_usual:
            drawn = np.nan * values["expected"] if run.problem else run.drawn(values, rng)
            own["predicted"] = by_date(run.dense(drawn))
        own |= {name: values[name].astype(np.float32) for name in others if name in values}
        for name, value in own.items():
            found.setdefault(name, []).append(value)
    arrays = {name: np.array(found.pop(name)) for name in list(found)}
    panel = extended(setup.panel, extra_days)
    for name in {"background", "expected"} if "background" in arrays else ():  # between epidemics
        np.copyto(arrays[name], panel.dataset["baseline"].values, where=np.isnan(arrays[name]))
    if run.is_usual:
        drawn = draw_counts(arrays["expected"], arrays["dispersion"][..., None], rng)
        arrays["predicted"] = drawn.clip(max=CEILING)
    dims = ("sample", "outcome", "region", "date")
    own_dims = {"R": ("sample", "region", "date"), "dispersion": dims[:3]}
    extra = {name: arrays.pop(name) for name in others if name in arrays}
    if "strength" in others and "strength" not in extra:  # no term sets it apart from `active`
        active = np.asarray(run.density.data["active"], np.float32)
        extra["strength"] = np.repeat(active[None], len(arrays["R"]), axis=0)
    paths = xr.Dataset(
        {name: (own_dims.get(name, dims), array) for name, array in arrays.items()},
        {name: panel.dataset[name].values for name in ("outcome", "region", "date")},
    )
    for variable in labelled(setup, grid, extra, ("sample",)).values():
        if "series" in variable.dims and setup.model.header.series == "region":
            variable = variable.rename(series="region")
        paths[variable.name] = _joined(setup, variable.drop_vars("sample"), extra_days)
    if setup.epidemics.seasons:
        paths = paths.assign_coords(season=panel.dataset["season"].variable)
    return paths


def _joined(setup: Setup, variable: xr.DataArray, extra_days: int) -> xr.DataArray:
    """A daily quantity of each epidemic, on its region's real dates."""
    if not setup.epidemics.seasons:
        return variable
    dates = pd.date_range(setup.rows.dates[0], periods=len(setup.rows.dates) + extra_days)
    own = variable.reindex(date=dates).broadcast_like(
        setup.rows.dataset["region"].reset_coords(drop=True)
    )
    own = own.transpose(..., "region", "date")
    coords = {dim: own[dim] for dim in own.dims[:-2] if dim in own.coords}
    return xr.DataArray(setup.epidemics.joined(own.values), coords, own.dims).transpose(
        *variable.dims, ...
    )


def over_spans(daily: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Daily values summed over the days that each count covers; days are the last axis."""
    total = daily.copy()
    for back in range(1, int(span.max(initial=1))):
        total[..., back:] += np.where(span[..., back:] > back, daily[..., :-back], 0)
    return total


def _warn_of_runaways(paths: xr.Dataset) -> None:
    beyond = (paths["expected"] > RUNAWAY).any("outcome").mean("sample") > 0.025
    if beyond.any():
        log.warning(
            "From %s, some forecast epidemics exceed any population in %s: the model lets them "
            "grow without limit, and they are capped at %g. Forecast fewer days.",
            f"{pd.Timestamp(paths['date'][beyond.any('region')].values[0]):%Y-%m-%d}",
            listing(paths["region"][beyond.any("date")].values, 3),
            CEILING,
        )

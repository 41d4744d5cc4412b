"""Tables from a fit's trajectories: summaries by day, attack rates and counts averted."""

import logging
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from npistan._engine.stan.density import Values
from npistan._fit import effects
from npistan._fit.forward import kept_draws, stored_samples, trajectories
from npistan._fit.program_run import SETTLED, ProgramRun
from npistan._fit.storage import stored_setup
from npistan._model.grid import fitting_grid, forward_grid
from npistan._model.prior_data import prior_data
from npistan._model.setup import Setup
from npistan._panel.panel import Panel, changed
from npistan._panel.periods import extended
from npistan._study.prior_maths import is_fixed, quantile

LEVELS = {"median": 0.5, "lower95": 0.025, "upper95": 0.975}
KEPT_VARIANCE = 0.5
log = logging.getLogger("npistan")


def by_day(trajectories: xr.Dataset) -> pd.DataFrame:
    """The median and central 95% interval of each quantity, where the model has it."""
    tables = []
    for name in ("R", "infections", "expected", "predicted"):
        own = trajectories[name]
        own = own if "outcome" in own.dims else own.expand_dims(outcome=[""], axis=1)
        levels = own.quantile(list(LEVELS.values()), "sample", skipna=False)
        table = levels.to_series().unstack("quantile", sort=False).set_axis(list(LEVELS), axis=1)
        tables.append(pd.concat({name: table.dropna()}, names=["quantity"]))
    return pd.concat(tables)


def with_lead_in(setup: Setup, forecast_days: int = 0) -> tuple[Panel, np.ndarray]:
    """The panel on all days that the model has, and the day on which each region's data begin."""
    grid = fitting_grid(setup)
    late = np.zeros(len(setup.panel.regions), int) if setup.epidemics.seasons else grid.offset
    return extended(setup.panel, forecast_days, max(grid.lead, 0)), max(grid.lead, 0) + late


def replays_without(
    tree: xr.DataTree,
    sets: Iterable[Collection[str]],
    draws: int | None = None,
    settled: float = SETTLED,
) -> Iterator[xr.Dataset]:
    """The fitted trajectories, and then those without each set of NPIs, with the same noise."""
    setup, rng = stored_setup(tree), np.random.default_rng([0, 0])
    grid, (panel, begins) = forward_grid(setup, fitting_grid(setup)), with_lead_in(setup)
    real, stored = (
        ProgramRun(setup, grid),
        stored_samples(tree, kept_draws(tree, draws), setup, grid),
    )
    samples = [real.drawing.completed(sample, rng) for sample in stored]
    departures = []

    def as_it_was(sample: Values) -> Values:
        departures.append(real.departure(outputs := real.outputs(sample)))
        return outputs

    yield trajectories(real, map(as_it_was, samples), 0, 0, declared=False)
    has_begun = (np.arange(len(panel.dates)) >= begins[:, None])[..., None]
    for npis in sets:
        active = np.where(np.isin(panel.npis, list(npis)) & has_begun, 0, panel.active)
        run = ProgramRun(setup, grid, changed(panel, active=active))
        outputs = (run.outputs(*own, settled) for own in zip(samples, departures, strict=True))
        yield trajectories(run, outputs, 0, 0, declared=False)


def impact(tree: xr.DataTree) -> pd.DataFrame:
    """See :meth:`Fit.impact`."""
    setup = stored_setup(tree)
    panel = setup.panel
    fitted, without = replays_without(tree, [set(panel.npis) - set(panel.covariates)])
    totals: dict[str, xr.DataArray] = {}
    for outcome in panel.outcomes:
        own, other = (
            t["expected"].sel(outcome=outcome).sum("date", min_count=1) for t in (fitted, without)
        )
        totals |= {f"{outcome}_fitted": own, f"{outcome}_no_intervention": other}
        totals[f"{outcome}_averted"] = other - own
    if setup.true_scale:
        totals["infections"] = fitted["infections"].isel(outcome=0).sum("date", min_count=1)
    totals = {name: with_total(own) for name, own in totals.items()}
    if "infections" in totals:
        heads = panel.dataset["population"]
        heads = heads.isel(date=0, drop=True, missing_dims="ignore").reset_coords(drop=True)
        population = heads.where(totals["infections"].notnull().any("sample"))
        totals["attack_rate_pct"] = 100 * totals["infections"] / with_total(population)
        if share_is_assumed(setup, tree["posterior"].to_dataset()):
            log.warning(
                "The prior in priors.outcome_share sets the infections and attack rates: these "
                "data say little of it. Check that it suits this disease and place."
            )
    totals["final_r"] = fitted["R"].isel(date=-1)
    tables = {name: effects.summary(own, "region").dropna() for name, own in totals.items()}
    return pd.concat(tables, names=["quantity"])


def share_is_assumed(setup: Setup, posterior: xr.Dataset) -> bool:
    """Whether the common level of the outcomes' shares of infections keeps its prior variance."""
    if "outcome_share" not in posterior:
        return False
    rows, levels = prior_data(setup)["prior_outcome_share"].T, (np.arange(200) + 0.5) / 200
    if any(map(is_fixed, rows)):
        return True
    precision = np.array([1 / np.log(quantile(row, levels)).var() for row in rows])
    level = np.log(posterior["outcome_share"].values) @ precision / precision.sum()
    return bool(level.var() * precision.sum() > KEPT_VARIANCE)


def with_total(values: xr.DataArray) -> xr.DataArray:
    name = "total (all regions)" if "total" in values["region"].values else "total"
    total = values.sum("region").expand_dims(region=np.array([name], dtype=object))
    return xr.concat([values, total], "region", coords="minimal", compat="override")

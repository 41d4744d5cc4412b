"""A fit in the groups that ArviZ's functions look for. See docs/results.md."""

import importlib.metadata
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from npistan._engine.stan.density import Values
from npistan._errors import NpistanError
from npistan._fit import effects
from npistan._fit.forward import kept_draws, stored_samples
from npistan._fit.labels import labelled
from npistan._fit.laws import LARGEST_MEAN
from npistan._fit.log_prior import LogPrior
from npistan._fit.prior_draws import from_prior, given_values
from npistan._fit.program_run import ProgramRun
from npistan._fit.storage import library_attributes, stored_setup
from npistan._model.grid import fitting_grid, forward_grid, on_panel, predicting
from npistan._model.setup import Setup

Groups = dict[str, xr.Dataset]
log = logging.getLogger("npistan")


def to_arviz(tree: xr.DataTree, seed: int) -> Any:
    """See :meth:`Fit.to_arviz`; ``tree`` is the fit's."""
    if seed < 0:
        raise NpistanError(f"seed must be 0 or more, not {seed}.")
    groups = _groups(tree, seed)
    created = tree.attrs.get("created_at", datetime.now(UTC).isoformat())
    attrs = library_attributes() | tree["posterior"].attrs | {"created_at": created}
    groups = {name: own.assign_attrs(attrs) for name, own in groups.items()}
    try:
        is_old = importlib.metadata.version("arviz").startswith("0.")
    except importlib.metadata.PackageNotFoundError:
        is_old = False
    if is_old:
        return importlib.import_module("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _groups(tree: xr.DataTree, seed: int) -> Groups:
    setup, draws = stored_setup(tree), _Draws(tree, seed)
    whole = _with_effects(setup, tree["posterior"].to_dataset())
    varies = {str(name): np.ptp(own.values, axis=(0, 1)) > 0 for name, own in whole.items()}
    fixed = whole.isel(chain=0, draw=0, drop=True)
    fixed = fixed[[name for name, own in varies.items() if not own.all()]]
    constants = {f"fixed_{n}": v.where(~varies[str(n)]) for n, v in fixed.items()}
    stats = draws.taken(tree["sample_stats"].to_dataset())
    groups = {
        "posterior": _varying(draws.taken(whole), varies),
        "sample_stats": stats.assign(from_draw=(("chain", "draw"), draws.from_draw)),
        "observed_data": draws.observed,
        "constant_data": tree["constant_data"].to_dataset().assign(constants),
    }
    names = [name for name, own in varies.items() if own.any()]
    parts: dict[str, Callable[[], Groups]] = {
        "log_likelihood and posterior_predictive": draws.of_counts,
        "log_prior": partial(draws.log_prior, names),
        "prior and prior_predictive": partial(draws.from_prior, varies),
    }
    for what, part in parts.items():
        try:
            groups |= part()
        except NpistanError as error:
            log.warning("Left out %s. %s", what, error)
    return groups


class _Draws:
    """As many of the kept daily draws from each chain, and the model run forward on them."""

    def __init__(self, tree: xr.DataTree, seed: int) -> None:
        self._setup = setup = stored_setup(tree)
        daily = kept_draws(tree)
        chain, panel = daily["from_chain"].values, setup.panel
        self._chains, sizes = np.unique(chain, return_counts=True)
        evenly = (np.linspace(0, size - 1, sizes.min()).round().astype(int) for size in sizes)
        kept = [np.flatnonzero(chain == c)[at] for c, at in zip(self._chains, evenly, strict=True)]
        daily = daily.isel(sample=np.concatenate(kept))
        self.from_draw = daily["from_draw"].values.reshape(len(sizes), -1)

        grid = predicting(setup, forward_grid(setup, fitting_grid(setup)), panel.counts, panel.span)
        self._run = run = ProgramRun(setup, grid, seed=seed, scored=True)
        self._rng = np.random.default_rng([seed, 4])
        self._stored = partial(stored_samples, tree, daily, setup, grid)
        cells = on_panel(setup, grid, run.cells)
        self._order = np.lexsort(cells[::-1])
        outcome, region, day = (own[self._order] for own in cells)
        labels = {"outcome": outcome, "region": region, "date": day}
        self.observed = xr.Dataset(
            {"counts": ("observation", panel.counts[outcome, region, day].astype(np.int64))},
            {name: ("observation", panel.dataset[name].values[at]) for name, at in labels.items()}
            | {"observation": np.arange(len(day))},
        )

    def taken(self, group: xr.Dataset) -> xr.Dataset:
        """Those draws of a stored group, numbered afresh."""
        at = {"chain": ("c", self._chains), "draw": (("c", "d"), self.from_draw)}
        group = group.drop_vars(["chain", "draw"]).isel({k: xr.Variable(*v) for k, v in at.items()})
        return group.rename(c="chain", d="draw").assign_coords(self._coords)

    def of_counts(self) -> Groups:
        run, every = self._run, np.ones(len(self._order), bool)
        logs, drawn = [], []
        for sample in self._stored():
            outputs = run.outputs(run.drawing.completed(sample, self._rng))
            logs.append(run.scores(outputs, every)[0])
            drawn.append(run.drawn(outputs, self._rng))
        counts = np.array(drawn)
        if (counts < LARGEST_MEAN).all() and not (counts % 1).any():
            counts = counts.astype(np.int64)
        # A count that no statement covers adds nothing to the likelihood.
        likelihood = np.where(np.isnan(counts).all(axis=0), 0, logs)
        return {
            "log_likelihood": self._by_count(likelihood, self._coords),
            "posterior_predictive": self._by_count(counts, self._coords),
        }

    def log_prior(self, names: list[str]) -> Groups:
        density = LogPrior(self._setup.model.program, self._run.density.data, names)
        rows = [density(self._run.drawing.completed(own, self._rng)) for own in self._stored()]
        sums = {n: np.reshape([row[n] for row in rows], self.from_draw.shape) for n in rows[0]}
        by_draw = {name: (("chain", "draw"), own) for name, own in sums.items()}
        return {"log_prior": xr.Dataset(by_draw, self._coords)}

    def from_prior(self, varies: Values) -> Groups:
        """One chain of independent draws."""
        run, rng, setup = self._run, self._rng, self._setup
        given, rows, drawn = given_values(setup, run.grid, run.density, {}), [], []
        for _ in range(self.from_draw.size):
            values = run.drawing.completed(from_prior(run.grid, run, given, rng), rng)
            outputs = run.outputs(values)
            rows.append({n: np.array(v) for n, v in (outputs | values).items() if n in varies})
            drawn.append(run.drawn(outputs, rng))
        arrays: Values = {name: np.array([[row[name] for row in rows]]) for name in rows[0]}
        prior = labelled(setup, run.grid, arrays, ("chain", "draw"))
        if "alpha_new_region" in varies:
            fresh = rng.normal(size=prior["alpha"].shape)
            prior["alpha_new_region"] = prior["alpha"] + prior["effect_sd"] * fresh
        prior = _with_effects(setup, prior)
        coords = {name: prior[name].values for name in ("chain", "draw")}
        return {
            "prior": _varying(prior, varies),
            "prior_predictive": self._by_count(np.array(drawn), coords),
        }

    @property
    def _coords(self) -> Values:
        return {"chain": self._chains, "draw": np.arange(self.from_draw.shape[1])}

    def _by_count(self, values: np.ndarray, coords: Values) -> xr.Dataset:
        """``values`` are by sample, and by count in Stan's order."""
        values = values[:, self._order].reshape(len(coords["chain"]), len(coords["draw"]), -1)
        counts = {"counts": (("chain", "draw", "observation"), values)}
        return xr.Dataset(counts, {**coords, **self.observed.coords})


def _with_effects(setup: Setup, draws: xr.Dataset) -> xr.Dataset:
    alpha = effects.reported(draws)
    sets, additive = setup.study.effect_sets(setup.panel), setup.model.header.effects == "additive"
    percent = effects.of_sets(alpha, sets, additive).transpose("chain", "draw", ...)
    return draws.assign(percent_reduction=percent)


def _varying(draws: xr.Dataset, varies: Values) -> xr.Dataset:
    """Without what is fixed. What is partly fixed gets a dimension of its own, ``NAME_free``."""
    kept = {}
    for name, own in draws.items():
        free = varies[str(name)]
        if free.all():
            kept[name] = own
        elif free.any():
            axes = [own[dim].values for dim in own.dims[2:]]
            labels = [
                ", ".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
                for index in np.argwhere(free)
            ]
            coords = {"chain": own["chain"], "draw": own["draw"], f"{name}_free": labels}
            kept[name] = xr.DataArray(own.values[:, :, free], coords, list(coords))
    return xr.Dataset(kept)

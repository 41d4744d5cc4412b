"""Simulated epidemics, from given parameters or from the prior."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from npistan._engine.stan.density import Values
from npistan._errors import NpistanError
from npistan._fit import effects
from npistan._fit.forward import over_spans, trajectories
from npistan._fit.labels import labelled, small_outputs
from npistan._fit.laws import LARGEST_MEAN, draw_counts
from npistan._fit.prior_draws import from_prior, given_values
from npistan._fit.program_run import FED, ProgramRun
from npistan._model.epidemics import fitted_cells
from npistan._model.grid import fitting_grid, forward_grid, moved, predicting
from npistan._model.prior_data import unused_parameters
from npistan._model.setup import Setup, for_fitting, set_up, with_counts_prepared
from npistan._panel.panel import Panel, changed
from npistan._source.resolve import as_study, with_table
from npistan._source.study import Study
from npistan._study.preprocess import Preprocess


class Simulation:
    """The result of :func:`npistan.simulate`.

    Attributes
    ----------
    parameters
        The values used, by ``sample``.
    trajectories
        As from :meth:`Fit.trajectories`, and ``counts``: those of the cells that the data observe.
    """

    def __init__(
        self, study: Study, setup: Setup, parameters: xr.Dataset, trajectories: xr.Dataset
    ) -> None:
        self._study, self._setup = study, setup
        self.parameters, self.trajectories = parameters, trajectories

    def effects(self) -> pd.DataFrame:
        """The true percent reductions in R: a row for each sample, a column for each effect."""
        sets = self._study.effect_sets(self._setup.panel)
        additive = self._setup.model.header.effects == "additive"
        return effects.of_sets(effects.in_force(self.parameters), sets, additive).to_pandas()

    def panel(self, sample: int = 0) -> Panel:
        """One simulated data set, with the NPIs and the observed cells of the original."""
        counts, original = self.trajectories["counts"].values[sample], self._setup.panel
        if (np.isnan(counts) & ~np.isnan(original.counts)).any():
            raise NpistanError(
                f"The counts of sample {sample} grow too large to draw. Give log_seed a value or "
                "a narrower prior, or lower r0."
            )
        return dataclasses.replace(changed(original, counts=counts), notes=("Simulated data.",))

    def study(self, sample: int = 0) -> Study:
        """The study that refits one simulated data set, with its ``truth``."""
        panel = self.panel(sample)
        study = self._study.replace(
            preprocess=Preprocess(),
            npis=(),
            outcomes=(),
            effects=self._study.effect_sets(panel),
            truth=self.effects().iloc[sample].to_dict(),
        )
        return with_table(study, panel)

    def check(self) -> pd.DataFrame:
        """A predictive check: each series' total and peak count, observed and simulated.

        ``share_below`` is the share of samples below the observed value. Near 0 or 1, the priors
        can hardly produce these data. A count too large to draw is taken as infinite.
        """
        panel, rows = self._setup.panel, []
        for o, r in np.argwhere(~np.isnan(panel.counts).all(axis=2)):
            seen = ~np.isnan(panel.counts[o, r])
            drawn = self.trajectories["counts"].values[:, o, r][:, seen]
            drawn = np.where(np.isnan(drawn), np.inf, drawn)
            for name, statistic in (("total", np.sum), ("peak", np.max)):
                observed, simulated = statistic(panel.counts[o, r, seen]), statistic(drawn, axis=1)
                levels = np.quantile(simulated, [0.025, 0.5, 0.975], method="nearest")
                share = np.mean(simulated < observed)
                rows.append((panel.outcomes[o], panel.regions[r], name, observed, *levels, share))
        index = ["outcome", "region", "statistic"]
        columns = [*index, "observed", "lower95", "median", "upper95", "share_below"]
        return pd.DataFrame(rows, columns=columns).set_index(index)


def simulate(
    source: Any,
    parameters: Mapping[str, Any] | None = None,
    *,
    samples: int = 1,
    seed: int = 0,
    **changes: Any,
) -> Simulation:
    """Simulate counts on a study's regions, days and NPIs, through its Stan model.

    Parameters
    ----------
    source, **changes
        As for :func:`npistan.study`.
    parameters
        Values by name: a number, an array, or a dictionary by label. Whatever is not given is
        drawn from its prior, afresh for each sample. ``noise`` is by series and date.
    samples
        How many epidemics.

    Examples
    --------
    >>> simulation = simulate("example", {"alpha": [0.1, 0.2, 0.7], "log_seed": 1.0})
    >>> simulation.effects().round().iloc[0, :3].tolist()
    [10.0, 18.0, 50.0]
    """
    if samples < 1:
        raise NpistanError(f"samples must be at least 1, not {samples}.")
    return Simulator(as_study(source, **changes), seed).run(parameters or {}, samples)


class Simulator:
    """Builds a study's Stan program once, for several runs with the same random numbers."""

    def __init__(self, study: Study, seed: int) -> None:
        setup = set_up(study)
        is_seeded_by_counts = setup.model.header.seeding == "first_count"
        if is_seeded_by_counts:
            setup = for_fitting(setup)
        empty = np.isnan(setup.panel.counts).all(axis=(1, 2), keepdims=True)
        panel = changed(setup.panel, counts=np.where(empty, 0, setup.panel.counts))
        setup = dataclasses.replace(setup, panel=panel)
        setup = setup if is_seeded_by_counts else with_counts_prepared(setup)
        if "smooth_counts" in setup.panel.dataset:  # neighbours pass on the simulated infections
            unknown = np.full(panel.counts.shape[1:], np.nan)
            setup = dataclasses.replace(setup, panel=changed(setup.panel, smooth_counts=unknown))
        self._study, self._seed = study, seed
        self._run = ProgramRun(setup, forward_grid(setup, fitting_grid(setup)), seed=seed)
        if self._run.problem:
            raise self._run.problem

    def expected(self, parameters: Mapping[str, Any]) -> np.ndarray:
        """One epidemic's mean daily counts, by outcome, region and date."""
        run, rng = self._run, np.random.default_rng([self._seed, 2])
        outputs = map(run.outputs, self._drawn(parameters, 1, rng))
        paths = trajectories(run, outputs, 0, self._seed, declared=False)
        return paths["expected"].values[0]

    def run(self, parameters: Mapping[str, Any], samples: int = 1) -> Simulation:
        run, rng = self._run, np.random.default_rng([self._seed, 2])
        setup, panel = run.setup, run.setup.panel
        drawn = self._drawn(parameters, samples, rng)
        counts = self._own_counts(drawn, rng) if run.has_feedback or not run.is_usual else None
        names, rows = set(small_outputs(setup.model.program)) - unused_parameters(setup), []

        def each() -> Iterator[Values]:
            for values in drawn:
                outputs = run.outputs(values)
                rows.append({n: np.array(v) for n, v in (outputs | values).items() if n in names})
                yield outputs

        paths = trajectories(run, each(), 0, self._seed)
        if counts is None and (panel.span > 1).any():
            means = over_spans(paths["expected"].values, panel.span)
            counts = draw_counts(means, paths["dispersion"].values[..., None], rng)
        counts = paths["predicted"].values if counts is None else counts
        paths["counts"] = paths["expected"].dims, np.where(counts < LARGEST_MEAN, counts, np.nan)
        paths["counts"] += 0 * panel.counts
        values = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return Simulation(self._study, setup, labelled(setup, run.grid, values, ("sample",)), paths)

    def _drawn(
        self, parameters: Mapping[str, Any], samples: int, rng: np.random.Generator
    ) -> list[Values]:
        run, noise_rng = self._run, np.random.default_rng([self._seed, 0])
        run.drawing.rewind()
        given = given_values(run.setup, run.grid, run.density, parameters)
        drawn = [from_prior(run.grid, run, given, rng) for _ in range(samples)]
        return [run.drawing.completed(sample, noise_rng) for sample in drawn]

    def _own_counts(self, drawn: list[Values], rng: np.random.Generator) -> np.ndarray:
        """As the model states them. Each of ``drawn`` gains what its run feeds back."""
        setup, grid, panel = self._run.setup, self._run.grid, self._run.setup.panel
        cells = predicting(setup, grid, 0 * panel.counts, panel.span)
        observed = ProgramRun(setup, cells, seed=self._seed + 1)
        counts = np.empty((len(drawn), *panel.counts.shape))
        for values, own in zip(drawn, counts, strict=True):
            outputs, found = observed.simulated(values, rng)
            values |= {name: outputs[name] for name in FED if name in outputs}
            by_row = moved(observed.dense(found), grid.lead - grid.offset, len(setup.rows.dates))
            own[:] = setup.epidemics.joined(by_row)
        return np.where(
            fitted_cells(panel), counts, panel.counts
        )  # between epidemics, the real ones

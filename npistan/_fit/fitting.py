"""Fitting a study: from its panel to a labelled result."""

import logging
import os
import time
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from npistan import _memory
from npistan._engine.laplace.approximation import Approximation
from npistan._engine.preconditioning.structure import Hints
from npistan._engine.sampling.chains import Chains
from npistan._engine.stan.density import Density
from npistan._errors import NpistanError
from npistan._fit.approximate import (
    FEWEST_DRAWS,
    JUDGED,
    judge_error,
    sampler_notes,
)
from npistan._fit.converging import Sampling, batch_length, first_draws
from npistan._fit.daily_mixing import daily_coordinates
from npistan._fit.diagnostics import Verdict
from npistan._fit.draws import Collected
from npistan._fit.finishing import announce, finished
from npistan._fit.folder import require_room, save_folder
from npistan._fit.result import Fit, load
from npistan._fit.storage import expected_size
from npistan._fit.warm_start import is_same_model, warmed
from npistan._model.grid import Grid, fitting_grid
from npistan._model.notes import setup_notes
from npistan._model.setup import Setup, for_fitting, set_up
from npistan._model.stan_data import fitting_density
from npistan._model.start import hints
from npistan._panel.panel import changed
from npistan._panel.warnings import design_warnings
from npistan._source.resolve import as_study
from npistan._source.study import Study
from npistan._system import available_cores

log = logging.getLogger("npistan")


def fit(
    source: Any,
    *,
    cores: int | None = None,
    out: str | os.PathLike[str] | None = None,
    daily_table: bool = False,
    start: Fit | str | os.PathLike[str] | None = None,
    **changes: Any,
) -> Fit:
    """Fit a study.

    Parameters
    ----------
    source
        A named study, a study file, one or more data files, a DataFrame, a Panel or a Study.
    cores
        How many chains run at once; by default as many as this process has cores.
    out
        A folder for ``fit.nc`` and the tables, in place of those of any earlier fit. Its room is
        checked before sampling. If saving still fails, the error says where the draws were kept.
    daily_table
        Also write :meth:`Fit.daily` there.
    start
        An earlier fit of the same model and nearly the same study, or its path, from which this
        one sets out. That saves time, and leaves an exact posterior as it is. An approximate fit of
        ``general`` keeps an exact one's noise scales and delays, unless its data clearly differ.
    **changes
        As for :func:`npistan.study`: ``model``, ``priors``, ``engine``, ``draws``, ``seed``,
        ``approximate``, ...

    Returns
    -------
    Fit
        Also if it has not converged. That is logged as a warning; see :attr:`Fit.converged`.
        So are signs that the model does not suit the data; see :attr:`Fit.flags`.

    Examples
    --------
    >>> fit("example").effects()  # doctest: +SKIP
    """
    if cores is not None and cores < 1:
        raise NpistanError(f"cores must be at least 1, not {cores}.")
    if daily_table and out is None:
        raise NpistanError("The daily table needs a folder. Add --out.")
    folder = None if out is None else Path(out)
    try:
        earlier = start if start is None or isinstance(start, Fit) else load(start)
        study = as_study(source, **changes)
        result = _fitted(study, cores or available_cores(), folder, daily_table, earlier)
        if folder:
            save_folder(result, folder, daily_table)
    except Exception as error:
        if _memory.ran_out(error) and not isinstance(error, NpistanError):
            raise NpistanError(_memory.advice()) from error
        raise
    announce(result)
    return result


def _fitted(
    study: Study, cores: int, folder: Path | None, daily_table: bool, earlier: Fit | None
) -> Fit:
    began = time.monotonic()
    setup = for_fitting(set_up(study))
    sampler = setup.study.sampler
    if earlier and not is_same_model(earlier._setup, setup):
        raise NpistanError(
            f"The fit in start is of the model {earlier.study.model}, whose parameters mean other "
            f"things than those of {study.model}. Leave start out."
        )
    if folder and not sampler.daily_draws and (daily_table or "impact" in study.report):
        raise NpistanError(
            "The daily and impact tables need daily draws. Set sampler.daily_draws above 0."
        )
    if sampler.engine == "cmdstan" and not sampler.approximate:
        from npistan._engine.stan.cmdstan import installation

        installation()
    study.effect_sets(setup.panel)
    warned = [*setup_notes(study, setup), *design_warnings(setup.panel)]
    warned += sampler_notes(study) if sampler.approximate else []
    for note in (*setup.panel.notes, *warned):
        log.warning("%s", note)
    grid = fitting_grid(setup)
    with threadpool_limits(1):  # the matrices are small, and results must not depend on the cores
        density = fitting_density(setup, grid)
        if folder:
            n_daily, least = int(daily_coordinates(density).sum()), first_draws(sampler)
            require_room(folder, expected_size(setup, density.size, n_daily, least), study)
        own = hints(setup, grid, density)
        if earlier and "centre" in earlier.tree.children:
            own = warmed(setup, grid, density, own, earlier.tree)
        if sampler.approximate:
            draws, verdict, attrs = _approximately(setup, grid, density, own)
        else:
            draws, verdict, attrs = _exactly(setup, grid, density, own, cores)
    draws.close()
    del density
    for note in (*warned, *draws.notes):
        setup = Setup(setup.study, setup.model, changed(setup.panel, note))
    return finished(study, setup, draws, verdict, attrs, began)


def _exactly(
    setup: Setup, grid: Grid, density: Density, own: Hints, cores: int
) -> tuple[Collected, Verdict, dict[str, Any]]:
    """The draws, the verdict on them, and the attributes that say how they were made."""
    chains = Chains(density, own, setup.study.sampler, cores)
    for note in chains.notes:
        log.warning("%s", note)
    draws, verdict = Sampling(setup, grid, density, chains).run()
    draws.notes[:0] = chains.notes
    return draws, verdict, {"engine": chains.engine_version, "framed": int(chains.framed)}


def _approximately(
    setup: Setup, grid: Grid, density: Density, own: Hints
) -> tuple[Collected, Verdict, dict[str, Any]]:
    sampler, draws = setup.study.sampler, Collected(setup, grid, density)
    is_brief = first_draws(sampler) * sampler.chains < 2 * FEWEST_DRAWS
    judged = (*JUDGED, *setup.model.header.further_effects)
    source = Approximation(density, own, sampler, judged, is_brief)
    while left := first_draws(sampler) - draws.length:
        draws.add(*source.draw(min(left, batch_length(density, sampler))))
    error = source.error(judged)
    attrs = {"engine": "a nested Laplace approximation", "framed": 1}
    attrs |= {"approximate": 1, "approximation_error": error}
    return draws, judge_error(error, source.problem), attrs

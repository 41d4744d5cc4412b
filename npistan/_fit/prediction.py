"""A fit's predictions of given counts, and the probability that it gives each of them."""

import numpy as np
import xarray as xr

from npistan._fit.forward import kept_draws, stored_samples
from npistan._fit.program_run import ProgramRun
from npistan._fit.storage import stored_setup
from npistan._model.grid import fitting_grid, forward_grid, on_panel, predicting

MOST_SCORED = 1e12  # a larger mean is scored as this, so that every log probability is finite
SETTLED = 1e-3  # of a fed-back alarm; far below the spread of the paths


def predictions(
    tree: xr.DataTree,
    counts: np.ndarray,
    span: np.ndarray,
    scored: np.ndarray,
    paths: int,
    seed: int,
) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    """Arrays that go in are by outcome, region and date; ``counts`` is NaN where none is wanted.

    Returns the indices of the counts that the model has; draws of them by path; and by path, for
    those that are ``scored``, the log probability and the distribution function. The stored draws
    are used in turn, each time with fresh noise on the days that the fit did not see.
    """
    setup = stored_setup(tree)
    grid = predicting(setup, forward_grid(setup, fitting_grid(setup)), counts, span)
    run, rng = ProgramRun(setup, grid, seed=seed, scored=True), np.random.default_rng([seed, 3])
    at = on_panel(setup, grid, run.cells)
    samples = list(stored_samples(tree, kept_draws(tree), setup, grid))
    paths = max(paths, len(samples))
    drawn, scores = np.empty((paths, len(at[0]))), np.empty((2, paths, scored[at].sum()))
    for path in range(paths):
        values = run.drawing.completed(samples[path % len(samples)], rng)
        outputs = run.outputs(values, settled=SETTLED)
        outputs["expected"] = outputs["expected"].clip(max=MOST_SCORED)
        drawn[path], scores[:, path] = run.drawn(outputs, rng), run.scores(outputs, scored[at])
    return at, drawn, scores

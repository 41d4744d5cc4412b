"""The embedded engine: stanli, which needs no C++ compiler."""

import contextlib
import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import stanli

from npistan._engine.stan.compiling import compiled
from npistan._engine.stan.density import stan_json
from npistan._engine.stan.program import Program
from npistan._engine.stan.protocol import STATS, Draws, Progress, Request
from npistan._errors import NpistanError


class Embedded:
    def __init__(self, program: Program, data: Mapping[str, Any]) -> None:
        self.version = f"stanli {stanli.__version__}"
        self._program = program
        mir = compiled(program)
        try:
            self._model = stanli.Model(mir=mir, data=stan_json(data))
        except RuntimeError as error:
            raise NpistanError(f"Stan cannot run {program.name}: {error}") from error

    def sample(self, request: Request, progress: Progress) -> Draws:
        inits = [self._model.unconstrain(stan_json(values)) for values in request.inits]
        try:
            with contextlib.redirect_stdout(_Listener(progress)):
                result = self._model.sample(
                    chains=len(inits),
                    inits=np.array(inits),
                    seed=request.seed,
                    warmup=request.warmup,
                    samples=request.draws,
                    adapt_engaged=request.warmup > 0,
                    step_size=request.step_size,
                    metric="unit_e" if request.inv_metric is None else "diag_e",
                    inv_metric=request.inv_metric,
                    delta=request.target_accept,
                    max_depth=request.max_depth,
                    parallel_chains=min(request.cores, len(inits)),
                    refresh=5,
                )
        except RuntimeError as error:
            raise NpistanError(f"Sampling {self._program.name} failed: {error}") from error
        return Draws(
            {name: result.draws(name) for name in result.variables},
            {name: result[column].reshape(len(inits), -1) for name, column in STATS.items()},
            None if request.inv_metric is None else np.array(result.inv_metric),
        )


class _Listener(io.TextIOBase):
    """stanli reports its progress only by printing."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    def write(self, text: str) -> int:
        if found := re.match(r"Chain \[(\d+)\] Iteration: +(\d+)", text):
            self._progress(int(found[1]) - 1, int(found[2]))
        return len(text)

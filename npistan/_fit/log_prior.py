"""The log density of each prior that a model states, for given values."""

import logging
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.program import Program
from npistan._engine.stan.rebuilding import from_blocks, without_density
from npistan._engine.stan.statements import Statement, statements
from npistan._errors import listing
from npistan._fit.drawing import recorder
from npistan._fit.laws import FAMILIES, recorded

log = logging.getLogger("npistan")


class LogPrior:
    """For each of ``names`` that has statements: their sum over its elements."""

    def __init__(self, program: Program, data: Mapping[str, Any], names: Collection[str]) -> None:
        stated = [own for own in statements(program) if own.variable in names]
        if unknown := {s.variable for s in stated if s.truncation and s.family not in FAMILIES}:
            log.warning(
                "log_prior leaves out %s: write the truncation into the distribution's function.",
                listing(sorted(unknown)),
            )
        stated = [own for own in stated if own.variable not in unknown]
        self._names = list(dict.fromkeys(own.variable for own in stated))
        self._truncated = [own for own in stated if own.truncation]
        whole = [own for own in stated if not own.truncation]
        self._summing = Density(_summing(program, whole, self._names), data)
        if self._truncated:
            self._recording = Density(recorder(program, self._truncated), data)

    def __call__(self, values: Values) -> Values:
        q = self._summing.unconstrain(values)
        outputs = self._summing.outputs(q)
        sums = {name: outputs[f"stated_sum_{name}"].copy() for name in self._names}
        if self._truncated:
            laws = recorded(self._recording.outputs(q), self._truncated)
            for statement, law in zip(self._truncated, laws, strict=True):
                if law.covers.any():
                    own = np.ravel(outputs[statement.variable], "F")[law.covers]
                    sums[statement.variable] += law.scores(own)[0].sum()
        return sums


def _summing(program: Program, wanted: list[Statement], names: list[str]) -> Program:
    """The model block runs as generated quantities, and adds to ``stated_sum_NAME``."""
    added = {}
    for own in wanted:
        value = f"to_vector({own.variable})" if own.flattened else own.variable + own.index
        given = f" | {', '.join(own.arguments)}" * bool(own.arguments)
        added[own.start] = f"stated_sum_{own.variable} += {own.family}_lpdf({value}{given});"
    body = without_density(program.blocks["model"], added)
    blocks = {name: text for name, text in program.blocks.items() if name != "model"}
    sums = "".join(f"real stated_sum_{name} = 0;\n" for name in names)
    blocks["generated quantities"] = f"{sums}{{{body}}}"
    return from_blocks(blocks, program.name)

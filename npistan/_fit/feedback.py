"""What a forward run feeds back into itself: the alarm that its counts raise, and their spread.

Both take counts as data in a fit. In a scenario those change in the ratio of its run to the real
one, and beyond the data they are the run's own. A run is repeated until they settle.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from npistan._engine.stan.density import Values
from npistan._model.grid import Grid
from npistan._model.inputs import Inputs
from npistan._model.nearby import FEW, Nearby
from npistan._model.setup import Setup
from npistan._panel.recent import alarm_index, recent


class Feedback(Protocol):
    def first(self) -> np.ndarray:
        """What the data say."""

    def after(self, outputs: Values, real: Values | None) -> np.ndarray:
        """What a run's outputs say; ``real`` are those of the run that a scenario departs from."""


class Alarm:
    """``dense`` lays a run's counts out by outcome, region and day."""

    def __init__(self, setup: Setup, grid: Grid, dense: Callable[[np.ndarray], np.ndarray]) -> None:
        inputs, options = Inputs(setup, grid, setup.rows), setup.study.options
        self._known, self._unit = inputs.known_alarm, inputs.alarm_unit
        self._index, self._days = (
            alarm_index(setup.rows, options.alarm_outcome),
            options.alarm_days,
        )
        self._span, self._dense = grid.span[self._index], dense

    def first(self) -> np.ndarray:
        return np.nan_to_num(self._known)

    def after(self, outputs: Values, real: Values | None) -> np.ndarray:
        heard, raised, few = self._known, self.raised_by(outputs["expected"]), FEW / self._unit
        if real is not None:
            heard = (heard + few) * (raised + few) / (self.raised_by(real["expected"]) + few) - few
        return np.where(np.isnan(self._known), raised, heard.clip(0))

    def raised_by(self, counts: np.ndarray) -> np.ndarray:
        heard = recent(self._dense(counts)[self._index].clip(max=1e12), self._span, self._days)
        return np.nan_to_num(heard) / self._unit


class Spread:
    def __init__(self, setup: Setup, grid: Grid) -> None:
        self._nearby = Nearby(setup, grid)

    def first(self) -> np.ndarray:
        return self._nearby.counts()

    def after(self, outputs: Values, real: Values | None) -> np.ndarray:
        sources = (
            self._nearby.sources(run["infections"], run["log_main_share"])
            for run in (outputs, real)
            if run is not None
        )
        return self._nearby.counts(*sources)

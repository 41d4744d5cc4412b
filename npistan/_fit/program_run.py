"""Running a model's own Stan program forward, one sample of its seeds and noise at a time."""

import numpy as np

from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.statements import statements
from npistan._errors import NpistanError
from npistan._fit.drawing import Drawing, recorder
from npistan._fit.feedback import Alarm, Feedback, Spread
from npistan._fit.laws import Law, recorded
from npistan._model.catalog import Model
from npistan._model.count_data import count_cells
from npistan._model.grid import Grid
from npistan._model.setup import Setup
from npistan._model.stan_data import stan_data
from npistan._panel.panel import Panel

COUNTS = ("counts", "real_counts")
CEILING = 1e100  # of infections and counts, so that sums and differences stay finite
MOST_FEEDBACK_PASSES, SETTLED = 400, 1e-5
FED = ("fed_alarm", "fed_nearby")  # parameters of forward runs alone
FEEDING = ("expected", "infections", "log_main_share")  # what those are worked out from


def has_usual_counts(model: Model) -> bool:
    """Whether counts have the negative binomial of most shipped models, as far as it says."""
    stated = (own for own in statements(model.program) if own.variable in COUNTS)
    return all(own.family == "reported" for own in stated)


class ProgramRun:
    """Counts are those of the grid, in Stan's order; ``cells`` gives their outcome, region and day.

    ``is_usual`` says whether they have the negative binomial of the shipped models.
    """

    def __init__(
        self,
        setup: Setup,
        grid: Grid,
        scenario: Panel | None = None,
        seed: int = 0,
        scored: bool = False,
    ) -> None:
        self.setup, self.grid, self.cells = setup, grid, count_cells(grid)
        program = setup.model.program
        self._stated = [own for own in statements(program) if own.variable in COUNTS]
        self.is_usual = has_usual_counts(setup.model)
        self.problem: NpistanError | None = None
        if not self._stated:
            self.is_usual, self.problem = (
                False,
                NpistanError(
                    f"Cannot draw counts: {program.name} has no `counts ~ ...`. Write one."
                ),
            )
        elif not self.is_usual:
            try:
                program = recorder(program, self._stated, scored)
            except NpistanError as error:
                self.problem = error
        self.density = Density(program, stan_data(setup, grid, scenario), seed)
        self.drawing = Drawing(setup, grid, self.density, seed)
        self._feedback: dict[str, Feedback] = {}
        self._alarm = Alarm(setup, grid, self.dense) if "fed_alarm" in self.drawing.shapes else None
        if self._alarm:
            self._feedback["fed_alarm"] = self._alarm
        if "fed_nearby" in self.drawing.shapes:
            self._feedback["fed_nearby"] = Spread(setup, grid)
        self.has_feedback = bool(self._feedback)

    def outputs(
        self, values: Values, real: Values | None = None, settled: float = SETTLED
    ) -> Values:
        """``values`` are complete. In a scenario, ``real`` is the real run's :meth:`departure`.

        What is fed back, and not among the values, is worked out until its log changes by less
        than ``settled``.
        """
        feedback = {name: own for name, own in self._feedback.items() if name not in values}
        fed = {name: real[name] if real else own.first() for name, own in feedback.items()}
        for _ in range(MOST_FEEDBACK_PASSES):  # each pass settles at least one more day
            outputs = self._outputs(values | fed)
            new = {name: own.after(outputs, real) for name, own in feedback.items()}
            if all(np.abs(np.log1p(new[n]) - np.log1p(fed[n])).max() < settled for n in fed):
                break
            fed = new
        return outputs

    def departure(self, outputs: Values) -> Values:
        """Those of the outputs that a scenario needs as ``real``; none if nothing is fed back."""
        return {n: outputs[n].copy() for n in (*FED, *FEEDING) if self._feedback and n in outputs}

    def simulated(self, values: Values, rng: np.random.Generator) -> tuple[Values, np.ndarray]:
        """The outputs and drawn counts, where people respond to those very counts."""
        if not self._alarm:
            outputs = self.outputs(values)
            return outputs, self.drawn(outputs, rng)
        day = self.cells[2]
        counts = np.zeros(len(day))
        for today in np.unique(day):
            outputs = self.outputs(values | {"fed_alarm": self._alarm.raised_by(counts)})
            counts[day == today] = self.drawn(outputs, rng)[day == today]
        return self.outputs(values | {"fed_alarm": self._alarm.raised_by(counts)}), counts

    def laws(self, outputs: Values) -> list[Law]:
        if self.problem:
            raise self.problem
        if not self.is_usual:
            return [law for law in recorded(outputs, self._stated) if law.covers.any()]
        dispersion = outputs["dispersion"][self.density.data["count_dispersion"] - 1]
        mean = outputs["expected"].clip(1e-12, None)
        return [Law("neg_binomial_2", np.ones(len(mean), bool), (mean, dispersion))]

    def drawn(self, outputs: Values, rng: np.random.Generator) -> np.ndarray:
        counts = np.full(len(self.cells[0]), np.nan)
        with np.errstate(all="ignore"):
            for law in self.laws(outputs):
                counts[law.covers] = law.draw(rng)
        return np.where(outputs["expected"] < CEILING, counts.clip(max=CEILING), CEILING)

    def scores(self, outputs: Values, which: np.ndarray) -> np.ndarray:
        """The log probability of some of the grid's counts, and that of at most so many."""
        scores, counts = np.full((2, len(self.cells[0])), np.nan), self.grid.counts[self.cells]
        with np.errstate(all="ignore"):
            for law in self.laws(outputs):
                own = law.only(which)
                scores[:, own.covers] = own.scores(counts[own.covers])
        return scores[:, which]

    def dense(self, counts: np.ndarray) -> np.ndarray:
        """By outcome, region and the grid's day, after any leading axes."""
        spread = np.full((*counts.shape[:-1], *self.grid.counts.shape), np.nan, counts.dtype)
        outcome, region, day = self.cells
        spread[..., outcome, region, day] = counts
        return spread

    def _outputs(self, values: Values) -> Values:
        outputs = self.density.outputs(self.density.unconstrain(values))
        for name in ("infections", "expected"):
            if name not in outputs:
                raise NpistanError(f"{self.setup.study.model} must declare {name}.")
            outputs[name] = np.fmin(outputs[name], CEILING)  # an overflow may have left NaN
        return outputs

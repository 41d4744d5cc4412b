"""How long chains run, and when they start again. See docs/sampler.md."""

import logging
import math
from fractions import Fraction

from npistan._engine.sampling.chains import Chains
from npistan._engine.stan.density import Density
from npistan._engine.stan.progress import showing
from npistan._engine.stan.protocol import Progress
from npistan._fit.approximate import draws_per_chain
from npistan._fit.daily_mixing import DailyMixing
from npistan._fit.diagnostics import Verdict, given_up, progress
from npistan._fit.draws import Collected
from npistan._fit.result import assess
from npistan._model.grid import Grid
from npistan._model.setup import Setup
from npistan._study.sections import Sampler

MOST_VALUES_AT_ONCE = 1_500_000  # draws times parameters in one batch, which bounds the memory
HOPELESS = 0.5  # the share of divergent transitions at which a run is given up
LONGEST_BATCH = 50  # draws a chain, so that a divergence is seen before many are wasted
MOST_RESTARTS = 3
GROWTH = 1.125  # of the draws, from one check of convergence to the next
SLOW_MIXING = 0.25  # effective draws of the slowest effect, per draw
POOR_MIXING = 0.07  # below this, the first draws are worth more as a warm-up
FAIR_TRIAL = 1000  # draws a chain, or a third of the most. A run that is too slow by then stays so
log = logging.getLogger("npistan")


def batch_length(density: Density, sampler: Sampler) -> int:
    return max(10, MOST_VALUES_AT_ONCE // (density.size * sampler.chains))


def first_draws(sampler: Sampler) -> int:
    if sampler.approximate:
        return draws_per_chain(sampler)
    enough = max(math.ceil(1.75 * sampler.min_ess / sampler.chains), 50)
    return sampler.draws or min(enough, sampler.max_draws)


class Sampling:
    """A set number of draws, or as many as it takes to converge."""

    def __init__(self, setup: Setup, grid: Grid, density: Density, chains: Chains) -> None:
        self._setup, self._grid, self._density = setup, grid, density
        self._sampler, self._chains = setup.study.sampler, chains
        self._batch = min(batch_length(density, self._sampler), LONGEST_BATCH)
        self._wanted, self._restarts, self._lengthened_at = first_draws(self._sampler), 0, 0
        self._discard_draws()

    def run(self) -> tuple[Collected, Verdict]:
        while not (verdict := self._next_check()):
            pass
        return self._draws, verdict

    def _next_check(self) -> Verdict | None:
        """Draw up to the next check of convergence. None if sampling is to go on."""
        sampler, draws = self._sampler, self._draws
        may_restart = not sampler.draws and self._restarts < MOST_RESTARTS
        most = sampler.draws or sampler.max_draws
        with showing("Sampling", sampler.chains, self._wanted - draws.length) as show:
            begun = draws.length
            while draws.length < self._wanted and not (may_restart and draws.divergences):
                self._draw_batch(_after(show, draws.length - begun))
                transitions = draws.length * sampler.chains
                is_last = draws.length >= most
                if draws.divergences > HOPELESS * transitions and not (may_restart or is_last):
                    return given_up(draws.divergences, transitions)
        if may_restart and draws.divergences:
            self._restart_with_shorter_steps()
            return None
        so_far = self._setup, draws.posterior(), draws.divergences
        table, verdict = assess(*so_far, effects_only=True)  # the rest is many times the work
        source = " (set by --draws)" * bool(sampler.draws)
        log.info("After %d draws a chain%s, %s", draws.length, source, progress(table, sampler))
        lowest, is_last = table["ess_bulk"].min(), draws.length >= most
        is_last = is_last or self._stops_early(lowest)
        if is_last or verdict.shortfall < 1:
            verdict = assess(*so_far, self._daily.r_hat())[1]
            if is_last or verdict.shortfall < 1:
                return verdict
            log.info("Going on, since %s", verdict.problems[0])
        self._go_on(lowest / (draws.length * sampler.chains))
        return None

    def _draw_batch(self, shown: Progress) -> None:
        left = self._wanted - self._draws.length
        points, stats = self._chains.draw(math.ceil(left / math.ceil(left / self._batch)), shown)
        self._draws.add(points, stats)
        self._daily.add(points)

    def _stops_early(self, lowest_ess: float) -> bool:
        """Says so, in the log and in the fit's notes."""
        sampler, length = self._sampler, self._draws.length
        is_tried = length >= min(FAIR_TRIAL, sampler.max_draws / 3)
        if not (is_tried and lowest_ess < length / sampler.max_draws * sampler.min_ess):
            return False
        self._draws.notes.append(
            f"Stopped after {length} draws a chain: at this rate sampler.max_draws "
            f"({sampler.max_draws}) would not be enough."
        )
        log.warning("%s", self._draws.notes[-1])
        return True

    def _go_on(self, mixing: float) -> None:
        """``mixing`` is the slowest effect's effective draws, per draw."""
        is_first = not (self._restarts or self._lengthened_at)
        if mixing < SLOW_MIXING and self._wanted >= 2 * self._lengthened_at:
            self._chains.lengthen_trajectories()
            self._lengthened_at = self._wanted
        if mixing < POOR_MIXING and is_first and self._chains.refit():
            log.info("The chains mix slowly: starting again from what they have shown")
            self._discard_draws()
        else:
            self._wanted = min(math.ceil(GROWTH * self._wanted), self._sampler.max_draws)

    def _restart_with_shorter_steps(self) -> None:
        divergences = self._draws.divergences
        log.info("%d transitions diverged: starting again with shorter steps", divergences)
        self._chains.readapt()
        self._discard_draws()
        self._wanted, self._lengthened_at = first_draws(self._sampler), 0
        self._restarts += 1
        share = Fraction(self._chains.step_share).limit_denominator()
        self._draws.notes.append(f"Sampled with steps {share} as long, after divergences.")

    def _discard_draws(self) -> None:
        self._draws = Collected(self._setup, self._grid, self._density)
        self._daily = DailyMixing(self._density)


def _after(progress: Progress, earlier: int) -> Progress:
    return lambda chain, done: progress(chain, earlier + done)

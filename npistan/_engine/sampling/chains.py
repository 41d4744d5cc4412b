"""Chains in a frame: built, warmed up, and then drawn from for as long as the caller likes."""

import logging

import numpy as np

from npistan._engine.preconditioning import pace
from npistan._engine.preconditioning.frame import Frame
from npistan._engine.preconditioning.framed import carried_coordinates
from npistan._engine.preconditioning.framing import Framing
from npistan._engine.preconditioning.stiffness import evened, slowed
from npistan._engine.preconditioning.structure import Hints, Structure
from npistan._engine.sampling.record import Record, off_centre
from npistan._engine.sampling.walkers import Walkers
from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.progress import showing, silent
from npistan._engine.stan.protocol import Draws, Request, Settings

FRAMED_WARMUP, ADAPTING_WARMUP = 50, 300
LEAST_ADAPTING_WARMUP = 150  # with fewer iterations Stan adapts no metric
PILOT_SHARE = 0.4  # of the warm-up in a frame: draws that show whether its centre is right
LEAST_PILOT = 10  # draws; fewer show nothing
FIRST_STEP = 0.2
UNFRAMED_WIDTH = 0.02  # of the first points around the first guess
PATH_ACCEPT = 0.8  # the least target with paths, where the frame fits less evenly
OFF_CENTRE = 1.5  # standard deviations; more is allowed on each further attempt
MOST_WARMUPS, MOST_RESTARTS = 4, 2
N_SCOUTS, SCOUTED = 2, 4.0  # and the standard deviations within which the last move may be made
MOST_BRIEF = 2500  # parameters; with more, scales creep too slowly for one short round to show it
MENDED_STEP = 0.8  # the share of the step that is kept when a frame is first mended
SETTLING = 10  # draws after that
log = logging.getLogger("npistan")


class Chains:
    """Points go in and out as the model's unconstrained coordinates, whatever the frame."""

    def __init__(
        self, density: Density, hints: Hints, sampler: Settings, cores: int, *, quiet: bool = False
    ) -> None:
        """``quiet`` chains report no progress."""
        density.require_finite(hints.start)
        self._density, self._hints = density, hints
        self._sampler, self._cores, self._quiet = sampler, cores, quiet
        self._rng = np.random.default_rng(sampler.seed)
        self._walkers = Walkers(density, hints, sampler.engine)
        self.notes: list[str] = []
        free = carried_coordinates(density) & ~hints.fixed
        self._framing = self._try_framing(hints, free) if sampler.frame else None
        self.framed = self._framing is not None
        outside = [name for name in self._walkers.others if name in density.coordinates]
        self._adapts = sampler.adapt_metric or not self.framed or bool(outside)
        self.follows_paths = bool(self._framing and self._framing.summit) and not self._adapts
        self.most_restarts = MOST_RESTARTS + self.follows_paths
        self.notes += _slow_notes(outside, sampler.warmup if self._adapts else None)
        self._plain = Frame.identity(Structure.loose_only(free), hints.start[free])
        self._step_size, self._depth = FIRST_STEP, 0
        large = 0 if self._adapts else pace.largeness(free.sum())
        least = PATH_ACCEPT if self._framing and self._framing.summit else 0
        self._target = sampler.target_accept or max(0.9 - 0.2 * large, least)
        self._inv_metric: np.ndarray | None = None
        self._record, self.step_share = Record(), 1.0
        self._warm_up()
        self._warm = self._walkers.state

    @property
    def engine_version(self) -> str:
        return self._walkers.engine.version

    def draw(self, draws: int) -> tuple[np.ndarray, Values]:
        """Further points by chain and draw, and the sampler's statistics for them."""
        result = self._run("Sampling", 0, draws)
        points = self._walkers.points(result.values)
        if self.follows_paths:
            self._record.add(points, result.stats["diverging"], self._walkers.frame.structure.order)
        return points, result.stats

    def shorten_steps(self) -> None:
        """The remedy for divergences, after which earlier draws must be set aside.

        A chain that went on from where it diverged would often be stuck there, and diverge again.
        So chains go back to where warm-up left them, unless the frame is mended to suit that place.
        """
        is_mended = self.follows_paths and self._mend()
        share = MENDED_STEP if is_mended and self.step_share == 1 else 0.5
        self._step_size *= share
        self.step_share *= share
        depth = self._depth + 1 if share == 0.5 else max(self._depth, self._enough_depth())
        self._depth = self._sampler.max_depth or depth
        if is_mended:
            self._run("Warm-up", 0, SETTLING)
        else:
            self._walkers.state = self._warm

    def lengthen_trajectories(self) -> None:
        """The remedy for slow mixing. NUTS still stops by itself where it turns."""
        self._depth = self._sampler.max_depth or max(self._depth, min(self._depth + 1, 10))

    def _try_framing(self, hints: Hints, free: np.ndarray) -> Framing | None:
        if not self._quiet:
            log.info("Preparing to sample %d parameters", free.sum())
        try:
            with np.errstate(all="ignore"):
                return Framing(self._density.gradient, hints, free, self._rng)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            self.notes.append(
                f"The shape of the posterior could not be worked out in advance ({error}). "
                "Sampling is exact but slow."
            )
            return None

    def _warm_up(self) -> None:
        """Short runs that correct the frame and the tree depth; then, if wanted, Stan's own."""
        sampler = self._sampler
        warmup = FRAMED_WARMUP if self._adapts else sampler.warmup or FRAMED_WARMUP
        pilot = max(1, int(PILOT_SHARE * warmup))
        adapting = max(1, warmup - pilot)
        self._load(self._paced())
        depth = 7 if self._adapts else pace.tree_depth(self._step_size, self._speed)
        depth = max(depth, pace.SHORTEST + self.follows_paths)
        self._depth = sampler.max_depth or depth
        may_move = pilot >= LEAST_PILOT
        if self.follows_paths and may_move:
            self._scout(adapting, pilot)
            pilot = 1  # the scouts have shown where the centre is
        for attempt in range(1, (MOST_WARMUPS + 1) * self.framed):
            result, before = self._adapt(adapting, pilot), self._depth
            self._set_pace(result)
            may_move = may_move and attempt < MOST_WARMUPS and not self.follows_paths
            if not (may_move and self._recentre(result, attempt)) and self._depth < before + 2:
                break
        if self._adapts:
            outside = (~carried_coordinates(self._density)).sum()
            self._inv_metric = np.ones(len(self._walkers.frame.centre) + outside)
            self._depth = sampler.max_depth or 10
            self._adapt(sampler.warmup or ADAPTING_WARMUP, 1)

    def _set_pace(self, pilot: Draws) -> None:
        """The tree depth; and for the shortest trajectories, a step that meets the target."""
        step, least = self._step_size, pace.least_depth(self._walkers.frame)
        if pilot.stats["lp"].shape[1] >= LEAST_PILOT and self._depth == pace.SHORTEST:
            step *= pace.step_factor(pilot.stats["acceptance_rate"].mean(), self._target)
        if pace.tree_depth(step, self._speed, least) == pace.SHORTEST:
            self._step_size = step
        depth = 8 if self._adapts else self._enough_depth()
        self._depth = self._sampler.max_depth or depth

    def _enough_depth(self) -> int:
        step = self._step_size / (pace.LONGER_WITH_PATHS if self.follows_paths else 1)
        return pace.tree_depth(step, self._speed, pace.least_depth(self._walkers.frame))

    def _adapt(self, warmup: int, draws: int) -> Draws:
        """The chains then share what they learned, which is steadier than each one's own."""
        result = self._run("Warm-up", warmup, draws)
        self._step_size = float(np.exp(np.log(result.stats["step_size"][:, -1]).mean()))
        if result.inv_metric is not None:
            self._inv_metric = np.exp(np.log(result.inv_metric).mean(axis=0))
        return result

    def _scout(self, warmup: int, pilot: int) -> None:
        """A few chains walk from the summit to the mass, and the frame follows them.

        That can take hundreds of draws, and more chains would get there no sooner.
        """
        for attempt in range(MOST_WARMUPS):
            self._walkers.state = self._walkers.state[:N_SCOUTS]
            result = self._adapt(warmup, pilot + (warmup + pilot) * (attempt > 0))
            self._set_pace(result)
            points = self._walkers.ordered(result)[:, -2 * pilot :]
            mean, distance = off_centre(self._walkers.frame, self._speed, np.concatenate(points))
            chain = np.arange(self._sampler.chains)
            draw = -1 - chain // N_SCOUTS * points.shape[1] * N_SCOUTS // (len(chain) + 1)
            frame = self._refitted(mean, np.concatenate(points))
            self._load(frame or self._walkers.frame, points[chain % N_SCOUTS, draw])
            if not frame or (distance < SCOUTED and (attempt or len(mean) < MOST_BRIEF)):
                break

    def _recentre(self, pilot: Draws, attempt: int) -> bool:
        """Refit the frame if the chains are not around its centre; say whether it changed."""
        points = np.concatenate(self._walkers.ordered(pilot))
        mean, distance = off_centre(self._walkers.frame, self._speed, points)
        is_near = distance < OFF_CENTRE * attempt
        if not self._framing or (is_near and (self._framing.is_settled or attempt > 1)):
            return False
        if frame := self._refitted(mean, points):
            self._load(frame)
        return frame is not None

    def _mend(self) -> bool:
        """Fit the frame to the draws, and slow down what is too narrow where they diverged."""
        assert self._framing
        record, frequency = self._record, 1 / self._step_size
        if not (frame := self._refitted(record.mean, record.some)):
            return False
        with np.errstate(all="ignore"):
            frame = slowed(self._framing.gradient, frame, record.diverged, frequency, self._rng)
        self._load(frame, record.last)
        self._record, self._warm = Record(record.diverged), self._walkers.state
        return True

    def _refitted(self, mean: np.ndarray, draws: np.ndarray) -> Frame | None:
        """The frame fitted to draws, if that can be done. The old one is still exact."""
        assert self._framing
        try:
            with np.errstate(all="ignore"):
                self._framing.recentre(mean, draws)
                frame = self._paced()
                if self.follows_paths:
                    return evened(self._framing.gradient, frame, draws, self._speed)
        except (ArithmeticError, np.linalg.LinAlgError):
            return None
        return frame

    def _paced(self) -> Frame:
        """The newest frame, at the speeds that suit it."""
        frame = self._framing.finished() if self._framing else self._plain
        self._speed = np.ones(len(frame.centre))
        if self._framing and not self._adapts:
            self._speed = pace.speeds(frame, self._framing.is_settled, self._hints)
        return frame.at_speed(self._speed)

    def _load(self, frame: Frame, reached: np.ndarray | None = None) -> None:
        """Chains start at the points given, or at draws from the frame."""
        if reached is None:
            width = 1 if self.framed else UNFRAMED_WIDTH
            shape = self._sampler.chains, len(frame.centre)
            self._walkers.scatter(frame, self._rng.normal(size=shape) * width / self._speed)
        else:
            self._walkers.place(frame, frame.raw(reached.T).T)

    def _run(self, phase: str, warmup: int, draws: int) -> Draws:
        request = Request(
            inits=self._walkers.state,
            seed=int(self._rng.integers(1, 2**31)),
            warmup=warmup,
            draws=draws,
            step_size=self._step_size,
            inv_metric=self._inv_metric,
            target_accept=self._target,
            max_depth=self._depth,
            cores=self._cores,
        )
        shown = silent() if self._quiet else showing(phase, len(request.inits), warmup + draws)
        with shown as progress:
            return self._walkers.run(request, progress)


def _slow_notes(outside: list[str], warmup: int | None) -> list[str]:
    """``warmup`` is the user's, if Stan is to adapt a metric in it."""
    notes = []
    if warmup and warmup < LEAST_ADAPTING_WARMUP:
        notes.append(
            f"A warm-up of {warmup} iterations tunes only the step size: Stan needs "
            f"{LEAST_ADAPTING_WARMUP} to learn the scale of each parameter. Sampling is exact "
            "but may be slow; raise --warmup, or leave it unset."
        )
    if outside:
        notes.append(
            "Sampling is exact but slower because of how the model declares "
            f"{', '.join(outside)}. It is fastest with reals, vectors and matrices whose "
            "bounds are numbers or data."
        )
    return notes

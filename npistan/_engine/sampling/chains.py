"""Chains under a transport map: warmed up, and then drawn from for as long as the caller likes."""

import logging

import numpy as np

from npistan._engine.preconditioning.framed import carried_coordinates
from npistan._engine.preconditioning.placement import precondition, usual_gradients
from npistan._engine.preconditioning.preconditioner import Preconditioner
from npistan._engine.preconditioning.stiffness import evened, slowed
from npistan._engine.preconditioning.structure import Hints, Structure
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.sampling import mass
from npistan._engine.sampling.states import ChainStates
from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.progress import counting, showing, silent
from npistan._engine.stan.protocol import Draws, Progress, Request, Settings
from npistan._engine.tolerances import FAR, MAX_RATIO, MAX_ROUNDS, N_PROBES, OFF_CENTRE

WARMUP = 50
PILOT_SHARE = 0.4  # of that: draws that show whether the map is centred
METRIC_WARMUP = 150  # with fewer iterations Stan adapts no metric; the default is twice as many
FIRST_STEP = 0.2
READAPTED_STEP = 0.8  # the share of the step size that the first response to divergences keeps
MAX_DEPTH = 10  # Stan's default
log = logging.getLogger("npistan")


class Chains:
    """Points go in and out as the model's unconstrained coordinates, whatever the map."""

    def __init__(
        self, density: Density, hints: Hints, sampler: Settings, cores: int, *, quiet: bool = False
    ) -> None:
        """``quiet`` chains report no progress."""
        density.require_finite(hints.start)
        self._density, self._hints = density, hints
        self._sampler, self._cores, self._quiet = sampler, cores, quiet
        self._rng = np.random.default_rng(sampler.seed)
        self._states = ChainStates(density, hints, sampler.engine)
        self.notes: list[str] = []
        free = carried_coordinates(density) & ~hints.fixed
        self._preconditioner = self._try_preconditioning(free) if sampler.frame else None
        self.framed = self._preconditioner is not None
        outside = [name for name in self._states.others if name in density.coordinates]
        self._adapts = sampler.adapt_metric or not self.framed or bool(outside)
        self.notes += _slow_notes(outside, sampler.warmup if self._adapts else None)
        large = 0 if self._adapts else mass.largeness(free.sum())
        least = self._preconditioner.min_accept if self._preconditioner else 0
        self._target = sampler.target_accept or max(0.9 - 0.2 * large, least)
        self._step_size, self.step_share = FIRST_STEP, 1.0
        self._inv_metric: np.ndarray | None = None
        self._scaling, self._diverged = np.ones(free.sum()), np.zeros((0, free.sum()))
        self._kept, self._n_drawn = np.zeros(1), 0
        if self._preconditioner:
            self._warm_up(self._preconditioner)
        else:
            plain = Transport.identity(Structure.loose_only(free), hints.start[free])
            self._states.scatter(plain, self._rng.normal(size=(sampler.chains, free.sum())))
        if self._adapts:
            n_outside = (~carried_coordinates(density)).sum()
            self._inv_metric = np.ones(free.sum() + n_outside)
            self._set_depth(MAX_DEPTH)
            self._adapt(sampler.warmup or 2 * METRIC_WARMUP, 1)

    @property
    def engine_version(self) -> str:
        return self._states.engine.version

    def draw(self, draws: int, progress: Progress | None = None) -> tuple[np.ndarray, Values]:
        """Further points by chain and draw, and the sampler's statistics for them."""
        before, result = self._states.state, self._run("Sampling", 0, draws, progress)
        points, order = self._states.points(result.values), self._states.transport.structure.order
        # A chain that went on from where it diverged would often be stuck there.
        pairs = zip(before, self._states.state, map(any, result.stats["diverging"]), strict=True)
        self._restart = [old if has_diverged else new for old, new, has_diverged in pairs]
        self._diverged = np.r_[self._diverged, _at_divergences(points, result)[:, order]]
        self._keep_some(points[:, self._rng.integers(draws, size=N_PROBES)][..., order], draws)
        return points, result.stats

    def refit(self) -> bool:
        """Fit the map to the draws so far, which must then be set aside. Says if that was possible.

        What is too narrow where they diverged gains mass.
        """
        draws = np.concatenate(self._kept)
        if transport := None if self._adapts else self._refitted(draws, self._diverged):
            self._states.move(transport, self._states.places())
        return transport is not None

    def readapt(self) -> None:
        """The response to divergences: a refit, and shorter steps."""
        self._states.state = self._restart
        share = READAPTED_STEP if self.refit() and self.step_share == 1 else 0.5
        self._step_size *= share
        self.step_share *= share
        self._set_depth(self._depth + (share < READAPTED_STEP))
        self._run("Warm-up", 0, N_PROBES)

    def lengthen_trajectories(self) -> None:
        """The remedy for slow mixing. NUTS still stops by itself where it turns."""
        self._set_depth(self._depth + 1)

    def _keep_some(self, some: np.ndarray, n_new: int) -> None:
        """A few of each chain's draws stand for all that it has made, to refit the map to."""
        self._n_drawn += n_new
        is_new = self._rng.random((*some.shape[:2], 1)) < n_new / self._n_drawn
        self._kept = np.where(is_new, some, self._kept)

    def _try_preconditioning(self, free: np.ndarray) -> Preconditioner | None:
        if not self._quiet:
            log.info("Preparing to sample %d parameters", free.sum())
        shown = counting("Preparing", self._density.gradient, usual_gradients(self._hints))
        try:
            with np.errstate(all="ignore"), shown as gradient:
                return precondition(gradient, self._hints, free, self._rng)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            self.notes.append(
                f"The shape of the posterior could not be worked out in advance ({error}). "
                "Sampling is exact but slow."
            )
            return None

    def _warm_up(self, preconditioner: Preconditioner) -> None:
        """Pilot chains run, and the map follows them, until they stay near its centre."""
        n_chains, states = self._sampler.chains, self._states
        warmup = WARMUP if self._adapts else self._sampler.warmup or WARMUP
        pilot = max(1, int(PILOT_SHARE * warmup))
        adapting, transport = max(1, warmup - pilot), self._scaled(preconditioner)
        white = self._rng.normal(size=(n_chains, len(self._scaling))) / self._scaling
        states.scatter(transport, white)
        self._set_depth(self._enough_depth(self._step_size))
        # In a large model the scales creep too slowly for one short round to show it.
        min_attempt = round(mass.largeness(len(self._scaling)))
        for attempt in range(MAX_ROUNDS if pilot >= N_PROBES else 0):
            states.state, depth = states.state[: preconditioner.max_pilots], self._depth
            is_long = attempt > 0 and preconditioner.max_pilots is not None  # few chains go further
            result = self._adapt(adapting, pilot + warmup * is_long)
            points = states.points(result.values)[..., transport.structure.order]
            draws, before = np.concatenate(points[:, -2 * pilot :]), states.transport
            distance = before.distance(draws, self._scaling)
            is_known = preconditioner.is_close or (attempt > 0 and not is_long)
            is_centred = distance < OFF_CENTRE and is_known
            if is_centred and self._depth <= depth + 1:
                return
            new = None if is_centred else self._refitted(draws, _at_divergences(points, result))
            starts = np.linspace(len(draws) - 1, 0, n_chains, endpoint=False).astype(int)
            states.move(new or before, draws[starts])
            # Hyperparameters that are each in place can be far off in a sum that the data pin.
            was_off = new and is_long and before.misfit(draws) > MAX_RATIO * new.misfit(draws)
            if not new or (distance < FAR and not was_off and attempt >= min_attempt):
                break
        self._adapt(adapting if pilot >= N_PROBES else warmup, 1)

    def _adapt(self, warmup: int, draws: int) -> Draws:
        """The chains then share what they learned, which is steadier than each one's own."""
        result = self._run("Warm-up", warmup, draws)
        self._step_size = float(np.exp(np.log(result.stats["step_size"][:, -1]).mean()))
        if draws >= N_PROBES and self._depth == self._enough_depth(FIRST_STEP) == mass.MIN_DEPTH:
            accepted = result.stats["acceptance_rate"].mean()
            self._step_size *= mass.step_factor(accepted, self._target)
        if result.inv_metric is None:
            self._set_depth(self._enough_depth(self._step_size))
        else:
            self._inv_metric = np.exp(np.log(result.inv_metric).mean(axis=0))
        return result

    def _enough_depth(self, step_size: float) -> int:
        if self._adapts:  # nothing is known of what lies outside the map
            return MAX_DEPTH - mass.MIN_DEPTH
        return mass.tree_depth(step_size, self._scaling, self._states.transport)

    def _set_depth(self, depth: int) -> None:
        self._depth = self._sampler.max_depth or min(depth, MAX_DEPTH)

    def _refitted(self, draws: np.ndarray, diverged: np.ndarray) -> Transport | None:
        """The map fitted to draws, if that can be done. The old one is still exact."""
        assert self._preconditioner
        gradient = self._preconditioner.gradient
        try:
            with np.errstate(all="ignore"):
                self._preconditioner.refit(draws)
                transport = self._scaled(self._preconditioner)
                transport = evened(gradient, transport, draws, self._scaling)
                transport = mass.lightened(transport, draws, self._scaling, self._hints)
                return slowed(gradient, transport, diverged, 1 / self._step_size, self._rng)
        except (ArithmeticError, np.linalg.LinAlgError):
            return None

    def _scaled(self, preconditioner: Preconditioner) -> Transport:
        """The newest map, with the masses that suit it."""
        transport = preconditioner.finished()
        if not self._adapts:
            self._scaling = mass.scalings(transport, preconditioner, self._hints)
        return transport.scaled(self._scaling)

    def _run(self, phase: str, warmup: int, draws: int, progress: Progress | None = None) -> Draws:
        request = Request(
            inits=self._states.state,
            seed=int(self._rng.integers(1, 2**31)),
            warmup=warmup,
            draws=draws,
            step_size=self._step_size,
            inv_metric=self._inv_metric,
            target_accept=self._target,
            max_depth=self._depth,
            cores=self._cores,
        )
        if progress:
            return self._states.run(request, progress)
        shown = silent() if self._quiet else showing(phase, len(request.inits), warmup + draws)
        with shown as own:
            return self._states.run(request, own)


def _at_divergences(points: np.ndarray, result: Draws) -> np.ndarray:
    """A few of the draws that diverged, and of those before them, where the trajectories began."""
    is_near = result.stats["diverging"] > 0
    is_near[:, :-1] |= is_near[:, 1:].copy()
    near = np.unique(points[is_near], axis=0)
    return near[:: max(-(-len(near) // N_PROBES), 1)]


def _slow_notes(outside: list[str], warmup: int | None) -> list[str]:
    """``warmup`` is the user's, if Stan is to adapt a metric in it."""
    notes = []
    if warmup and warmup < METRIC_WARMUP:
        notes.append(
            f"A warm-up of {warmup} iterations tunes only the step size: Stan needs "
            f"{METRIC_WARMUP} to learn the scale of each parameter. Sampling is exact "
            "but may be slow; raise --warmup, or leave it unset."
        )
    if outside:
        notes.append(
            "Sampling is exact but slower because of how the model declares "
            f"{', '.join(outside)}. It is fastest with reals, vectors and matrices whose "
            "bounds are numbers or data."
        )
    return notes

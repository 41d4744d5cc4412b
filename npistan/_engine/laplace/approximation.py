"""A nested Laplace fit: independent draws close to the posterior, for a fraction of the cost.

The blocks are taken as normal given the shared coordinates, as the frame has them, and are
integrated out. What remains is a small density, which NUTS samples in a moment.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from npistan._engine.laplace import marginal
from npistan._engine.laplace.kinked import Kinked
from npistan._engine.preconditioning.framing import Framing
from npistan._engine.preconditioning.kinks import Kinks
from npistan._engine.preconditioning.structure import Hints
from npistan._engine.sampling.chains import Chains
from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.protocol import Settings
from npistan._errors import NpistanError

MOST_ERROR = 0.5  # posterior standard deviations
MOST_PASSES = 4
# How far the result may lie from the points that were probed: in standard deviations, and as a
# ratio of those. What goes beyond that counts as error.
MOST_SHIFT, MOST_WIDENING = 1.0, 1.7
MOST_UNJUDGED = 1.0  # such error of another parameter, up to which a pass is not repeated
N_PAIRS = 60  # of probes around a summit
MOST_PULL = 1.5  # standard deviations; a stronger one comes from wild gradients, and points nowhere
DAMPED = 0.7  # of a pull: near a kink, the whole of it overshoots
THINNING = 2  # makes the draws of the small density nearly independent
log = logging.getLogger("npistan")


@dataclass(frozen=True)
class _SmallSampler:
    """The settings for the small density. They are not the user's to choose."""

    seed: int
    engine: str = "embedded"
    chains: int = 1
    warmup: None = None
    target_accept: float = 0.8
    max_depth: int = 3
    frame: bool = True
    adapt_metric: bool = False


class Approximation:
    """Stands in for ``Chains``. Of the settings it uses only ``chains`` and ``seed``.

    ``errors`` holds, for each of the model's coordinates, about how many posterior standard
    deviations its draws may be off. It is NaN for a coordinate that is not shared. ``judged`` names
    the parameters whose errors are worth further passes. A fit that ``is_brief`` takes so few draws
    that their Monte Carlo error would hide the gain from more than the fewest probes.
    """

    def __init__(
        self,
        density: Density,
        hints: Hints,
        sampler: Settings,
        judged: Sequence[str] = (),
        is_brief: bool = False,
    ) -> None:
        density.require_finite(hints.start)
        self._judged, self._is_brief = judged, is_brief
        self._density, self._hints, self._n_chains = density, hints, sampler.chains
        self._rng = np.random.default_rng(sampler.seed)
        self.errors = np.full(density.size, np.nan)
        self.notes: list[str] = []
        self.problem = "the daily values are too far from normal"  # if the errors are infinite
        self.framed = True
        # Draws of the shared coordinates' change from the centre, one in each column.
        self._sample: Callable[[int], np.ndarray] = lambda n: np.zeros((0, n))
        log.info("Approximating the posterior of %d parameters", (~hints.fixed).sum())
        try:
            with np.errstate(all="ignore"):
                self._fit(Framing(density.gradient, hints, ~hints.fixed, self._rng))
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            raise NpistanError(
                f"The posterior of {density.program.name} cannot be approximated: {error}. "
                "Fit it without --approximate."
            ) from error

    def draw(self, draws: int) -> tuple[np.ndarray, Values]:
        """Further points by chain and draw, and statistics that say that none diverged."""
        frame = self._frame
        points = np.tile(self._hints.start, (self._n_chains, draws, 1))
        changes = np.hsplit(self._sample(self._n_chains * draws), self._n_chains)
        for chain, change in zip(points, changes, strict=True):
            rest = self._rng.normal(size=(len(frame.centre) - len(change), draws))
            chain[:, frame.structure.order] = frame.points(np.vstack([change, rest])).T
        return points, {"diverging": np.zeros(points.shape[:2], bool)}

    def error(self, parameters: Iterable[str]) -> float:
        """The largest of ``errors`` among these parameters. Above ``MOST_ERROR`` the fit fails.

        If none of them is shared, it is the largest of all.
        """
        known = np.flatnonzero(self.errors >= 0)
        return float(self.errors[known][self._among(parameters, known)].max(initial=0))

    def _fit(self, framing: Framing) -> None:
        k = len(framing.frame.root)
        shared = framing.frame.structure.order[:k]
        self._frame = framing.frame.given_shared()
        if framing.summit:
            self._around_summit(framing, shared, framing.summit.is_reached)
            return
        if k:
            self._nested(framing, shared)
        if not framing.is_settled:  # the blocks are far from normal, and nothing can be trusted
            self.errors[shared] = np.inf

    def _nested(self, framing: Framing, shared: np.ndarray) -> None:
        """If the result lies away from the frame, but is well explained, start again from there.

        A pass that found the judged parameters in place stands, if a later one does no better.
        """
        is_judged, standing = self._among(self._judged, shared), None
        for passes in range(1, MOST_PASSES + 1):
            try:
                unexplained, shift, widening, mean = self._one_pass(framing, shared)
                beyond = (shift - MOST_SHIFT).clip(0) + 2 * (widening - MOST_WIDENING).clip(0)
                self.errors[shared] = np.hypot(unexplained, beyond)
                misfit = max(self.errors[shared][is_judged].max(), beyond.max())
                if not beyond[is_judged].any() and not (standing and standing[0] < misfit):
                    standing = misfit, self.errors.copy(), self._sample, self._frame
                    if beyond.max() < MOST_UNJUDGED:
                        break
                if not beyond.any() or unexplained.max() > 1 or passes == MOST_PASSES:
                    break
                framing.move_shared(mean, np.where(widening > MOST_WIDENING, widening, 1))
            except (ArithmeticError, np.linalg.LinAlgError):
                if not standing:
                    raise
                break
        if standing:
            _, self.errors, self._sample, self._frame = standing

    def _among(self, parameters: Iterable[str], coordinates: np.ndarray) -> np.ndarray:
        """Which of the coordinates belong to these parameters; all of them, if none does."""
        own, places = np.zeros(self._density.size, bool), self._density.coordinates
        for name in parameters:
            own[places.get(name, slice(0))] = True
        return own[coordinates] | ~own[coordinates].any()

    def _around_summit(self, framing: Framing, shared: np.ndarray, is_reached: bool) -> None:
        """A summit is not the mean, above all at a kink. The frame follows a pull that matters."""
        for passes in range(1, MOST_PASSES + 1):
            pull, sd = self._pull(framing, shared)
            self.errors[shared] = np.abs(pull) / sd if is_reached else np.inf
            if not MOST_ERROR < self.error(self._judged) < MOST_PULL or passes == MOST_PASSES:
                break
            step = DAMPED * pull / max(self.errors[shared].max() / MOST_PULL, 1)
            framing.move_shared(framing.frame.centre[: len(shared)] + step)
        if not is_reached:
            self.problem = "the search for the scales did not settle"

    def _pull(self, framing: Framing, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For models with paths, whose gradients are too wild to fit: the frame itself, widened.

        Returns how far the mean gradient over its draws pulls each shared coordinate, and its sd.
        """
        frame, tail = framing.frame, self._hints.tail[shared]
        half = self._rng.normal(size=(len(shared), N_PAIRS))
        probed = frame.shared(np.hstack([half, -half]))
        probes = marginal.probe(framing.gradient, frame, probed, self._rng)
        root = marginal.widened(probes, frame.root)
        wide = replace(frame, root=root, kinks=Kinks.of(framing.jump, frame.centre, root))
        wide = wide.with_tails(tail)
        pull = frame.root @ frame.root.T @ (probes.first + probes.second).mean(axis=1) / 2
        sd, kinked = np.linalg.norm(root, axis=1), None
        is_tame = (np.abs(pull) < MOST_PULL * sd)[framing.jump > 0]
        if 0 < len(is_tame) <= N_PAIRS // 2 and is_tame.all():  # more kinks would need more probes
            kinked = Kinked.of(probes, frame.centre, frame.root, framing.jump)

        def sample(n: int) -> np.ndarray:
            changes = wide.shared(self._rng.normal(size=(len(shared), n)))
            return kinked.redrawn(changes, self._rng) if kinked else changes

        self._sample, self._frame = sample, frame.given_shared()
        return pull, sd

    def _one_pass(self, framing: Framing, shared: np.ndarray) -> tuple[np.ndarray, ...]:
        """By shared coordinate: what is unexplained, and the result's shift, widening and mean."""
        frame, k, tail = framing.frame, len(shared), self._hints.tail[shared]
        n_probes = 3 * k + 50 if self._is_brief else 4 * k + 100
        probed = frame.with_tails(tail).shared(self._rng.normal(size=(k, n_probes)))
        probed[tail > 0] = probed[tail > 0].clip(marginal.DEEPEST)
        probes = marginal.probe(framing.gradient, frame, probed, self._rng)
        fitted = marginal.Marginal.of(probes, frame, framing.jump, tail)

        hints = Hints.of(frame.centre[:k])
        hints = replace(hints, power=self._hints.power[shared], tail=fitted.data["tail"])
        sampler = _SmallSampler(int(self._rng.integers(2**31)))
        small = Chains(Density(marginal.PROGRAM, fitted.data), hints, sampler, 1, quiet=True)
        self._sample = lambda n: (small.draw(THINNING * n)[0][0, ::THINNING] - frame.centre[:k]).T
        self._frame = frame.given_shared()

        before, after = (np.expm1(frame.power[:, None] * x) for x in (probed, self._sample(100)))
        sd = np.maximum(before.std(axis=1), after.std(axis=1))
        shift = np.abs(after.mean(axis=1) - before.mean(axis=1)) / sd
        mean = frame.centre[:k] + np.log1p(after.mean(axis=1)) / frame.power
        return fitted.unexplained, shift, sd / before.std(axis=1), mean

"""Fitting a frame to a model, from the model's own gradients.

First comes the mode given the scale parameters, whose joint mode would be degenerate. Then Newton
steps on averages over draws from the frame move every parameter to where its mass is. Hessians
are taken at a mode, where they are positive definite. Where that leaves the frame far from the
posterior, the chains' first draws give a better centre and a mean Hessian.
"""

from dataclasses import replace

import numpy as np

from npistan._engine.curvature import Curvature, Gradient, bandwidth, drifting, factor, measure
from npistan._engine.frame import LINEAR, Frame
from npistan._engine.moments import moments
from npistan._engine.structure import Hints, Structure

MOST_NEWTON_STEPS = 60
MOST_ROUNDS = 15
FIRST_SD = 0.2  # of a shared coordinate, at most, until its curvature has been measured
LEAST_PRECISION = 0.4  # limits how fast the root can widen
MOST_SWING = 0.5  # the sd of anything that the frame exponentiates
REACH = 2.0  # of one Newton step in a block; a shared coordinate moves a quarter as far
# The squared length of the blocks' mean raw gradient. It is not per coordinate, because a small
# model loses more to the noise of a mean Hessian than it gains.
MOST_MISFIT = 100.0
N_HESSIANS = 16
MODE_SHARE = 0.2  # of a mean Hessian; keeps it positive definite where counts are few


class Framing:
    """Builds ``frame``, and can move it later. Raises ArithmeticError if the model defeats it."""

    def __init__(
        self, gradient: Gradient, hints: Hints, free: np.ndarray, rng: np.random.Generator
    ) -> None:
        """``gradient`` is in the model's coordinates; those not ``free`` stay at their start."""
        structure = Structure.of(hints, free)
        shared, start = structure.order[: structure.n_shared], hints.start[structure.order]
        self._gradient, self._rng = _in_order(gradient, hints.start, structure.order), rng
        self._tail, self._held = hints.tail[shared], hints.held[shared]
        self._apart = self._tail > 0
        self._width = bandwidth(self._gradient, start, structure)
        power = np.where(hints.power[shared], hints.power[shared], LINEAR)
        self._mode = replace(Frame.identity(structure, start), power=power)
        self._drift = np.zeros((len(start), len(shared)))
        self._misfit = np.inf
        added = hints.curvature[shared]
        precision = self._climb(added)[1] + np.diag(added)
        self.frame = replace(self._mode, root=_root(self._decoupled(precision), FIRST_SD**-2))
        self._settle(move=True)
        self.is_settled = self._misfit < MOST_MISFIT  # if not, Hessians at a mode will not do

    def finished(self) -> Frame:
        return self.frame.with_tails(self._tail)

    def recentre(self, centre: np.ndarray, draws: np.ndarray) -> None:
        """Fit the frame to posterior draws, one in each row, and move it to their mean."""
        curvature, structure = self._move(centre), self.frame.structure
        if not self.is_settled:
            weight = MODE_SHARE
            for x in draws[np.linspace(0, len(draws) - 1, N_HESSIANS).astype(int)]:
                weight += (share := (1 - MODE_SHARE) / N_HESSIANS)
                own = measure(self._gradient, x, structure, self._width)
                curvature = curvature.mixed(own, share / weight)
            self._mode = replace(self._mode, steps=factor(curvature, structure)[0])
            self._drift[:] = 0
            spread = 0 * self.frame.log_spread
            self.frame = replace(self.frame, steps=self._mode.steps, log_spread=spread)
        self._settle(move=False)

    def _settle(self, move: bool) -> None:
        previous = np.inf
        for _ in range(MOST_ROUNDS if move else MOST_ROUNDS // 3):
            step, size, change = self._refine()
            if step is None:
                continue
            # Where the posterior is far from normal these steps wander; draws then do better.
            move = move and (size > 10 or size < 0.9 * previous)
            previous = size
            if move:
                self._move(self.frame.centre + step)
            if (size < 1 or not move) and change < 1.3:
                break

    def _move(self, centre: np.ndarray) -> Curvature:
        """Returns the curvature at the blocks' new mode."""
        k = len(self.frame.root)
        shift = np.zeros((len(centre), 1))
        shift[:k, 0] = (centre - self._mode.centre)[:k]
        mode = replace(self._mode, root=np.eye(k))
        self._mode = replace(mode, centre=mode.centre + mode.displacement(shift)[:, 0])
        curvature = self._climb(np.zeros(k))[0]
        steps = drifting(self._mode.steps, self._drift)
        self.frame = replace(self.frame, centre=centre, steps=steps)
        return curvature

    def _climb(self, added: np.ndarray) -> tuple[Curvature, np.ndarray]:
        """Take the blocks, and shared coordinates with ``added`` curvature, to their mode.

        Returns the curvature there, and the precision of the shared coordinates.
        """
        mode, moving = self._mode, np.ix_(added > 0, added > 0)
        for _ in range(MOST_NEWTON_STEPS):
            value, slope = self._gradient(mode.centre)
            curvature = measure(self._gradient, mode.centre, mode.structure, self._width)
            steps, marginal = factor(curvature, mode.structure)
            root = np.zeros_like(marginal)
            root[moving] = _root((marginal + np.diag(added))[moving], added.max(initial=1) / 2)
            mode = replace(mode, steps=steps, root=root)
            pull = mode.raw_gradient(slope[:, None], 0 * slope[:, None])[0]
            raw = _within_reach(mode, pull)
            promised = (pull * raw).sum()
            for length in 0.5 ** np.arange(30):
                trial = mode.centre + mode.displacement(length * raw)[:, 0]
                gain = self._gradient(trial)[0] - value
                if gain > 0.1 * length * promised:
                    mode = replace(mode, centre=trial)
                    break
            if not promised > 0.02 * mode.block_sizes.sum() + 2 or not gain > 0.01:
                break
        self._mode = mode
        return curvature, marginal

    def _refine(self) -> tuple[np.ndarray | None, float, float]:
        """Correct the root, the spreads and the drift, and propose a step for the centre.

        Also returns the step's size in standard deviations, and the largest log change of a
        precision. There is no step if the frame was too wide to trust its draws.
        """
        frame = self.frame
        k, sizes = len(frame.root), frame.block_sizes[:, None]
        if (found := moments(self._gradient, frame, self._rng)) is None:
            self.frame = replace(frame, root=frame.root / 2, log_spread=frame.log_spread - 0.3)
            return None, np.inf, np.inf
        stiffness = (1 - found.stretch / sizes).clip(0.25)  # 1 where a block's spread is right
        change = found.coupling / (2 * sizes * stiffness) * ~self._apart
        precision = self._decoupled(found.precision - found.coupling.T @ change)
        values = np.linalg.eigvalsh(precision).clip(LEAST_PRECISION)
        if values.max(initial=0) > 10:
            self.frame = replace(frame, root=frame.root @ _root(precision, 1))
            return None, np.inf, np.inf

        mean, drift = found.mean, found.drift * ~self._apart
        self._misfit = frame.by_block(mean**2).sum()
        marginal = precision - drift.T @ drift
        if drift.any() and np.linalg.eigvalsh(marginal).min() > 0:  # or else it is mostly noise
            self._drift += frame.spread(0 * mean) * drift @ np.linalg.inv(frame.root)
            frame = replace(frame, steps=drifting(self._mode.steps, self._drift))
            precision, mean = marginal, np.r_[mean[:k] + drift.T @ mean, mean[k:]]

        rescale = _root(precision, LEAST_PRECISION)
        root = frame.root @ rescale
        root /= (np.linalg.norm(root, axis=1) * np.abs(frame.power) / MOST_SWING).clip(1)[:, None]
        slopes = frame.slopes + change @ np.linalg.inv(frame.root)
        slopes /= (np.linalg.norm(slopes @ root, axis=1) / MOST_SWING).clip(1)[:, None]
        log_spread = frame.log_spread - 0.5 * np.log(stiffness[:, 0].clip(max=4))
        self.frame = replace(frame, root=root, slopes=slopes, log_spread=log_spread.clip(-2, 1))
        raw = mean / frame.for_coordinates(stiffness.clip(1))
        raw /= frame.for_coordinates(np.sqrt(frame.by_block(raw**2) / sizes).clip(1))
        shared = rescale @ raw[:k]
        if self._held.any():  # the best step that leaves those coordinates alone
            held = frame.root[self._held] @ rescale
            shared -= np.linalg.pinv(held) @ held @ shared
        raw[:k] = rescale @ shared
        step = frame.displacement(_within_reach(frame, raw * frame.spread(0 * raw)))[:, 0]
        return step, np.abs(shared).max(initial=0), np.abs(np.log(values)).max(initial=0)

    def _decoupled(self, precision: np.ndarray) -> np.ndarray:
        """A skewed coordinate must not drag other shared ones along its long tail."""
        linked = np.outer(~self._apart, ~self._apart) | np.eye(len(precision), dtype=bool)
        return np.where(linked, precision, 0)


def _in_order(gradient: Gradient, start: np.ndarray, order: np.ndarray) -> Gradient:
    def reordered(x: np.ndarray) -> tuple[float, np.ndarray]:
        q = start.copy()
        q[order] = x
        value, slope = gradient(q)
        return value, slope[order]

    return reordered


def _root(precision: np.ndarray, least: float) -> np.ndarray:
    """The symmetric inverse square root, with eigenvalues of at least ``least``."""
    values, vectors = np.linalg.eigh(precision)
    return (vectors / np.sqrt(np.maximum(values, least))) @ vectors.T


def _within_reach(frame: Frame, raw: np.ndarray) -> np.ndarray:
    """Shorten a step block by block, so that one badly curved block does not hold back the rest."""
    k = len(frame.root)
    alone = np.abs(frame.displacement(np.r_[0 * raw[:k], raw[k:]]))
    longest = np.zeros(len(frame.slopes) + 1)
    np.maximum.at(longest, frame.block_of, alone[:, 0])
    longest[-1] = 4 * np.abs(frame.root @ raw[:k]).max(initial=0)
    shortened = raw / (longest / REACH).clip(1)[frame.block_of, None]
    shortened[frame.structure.loose] = 0
    return shortened

"""Fitting a frame to a model, from the model's own gradients.

First comes the mode given the scale parameters, whose joint mode would be degenerate. Then Newton
steps on averages over draws from the frame move every parameter to where its mass is. Hessians
are always taken at a mode, where they are positive definite.
"""

from dataclasses import replace

import numpy as np

from npistan._engine.curvature import Gradient, bandwidth, factor, measure
from npistan._engine.frame import LINEAR, Frame
from npistan._engine.structure import Hints, Structure

MOST_NEWTON_STEPS = 60
MOST_ROUNDS = 15
FIRST_SD = 0.2  # of a shared coordinate, at most, until its curvature has been measured
LEAST_PRECISION = 0.4  # limits how fast the root can widen
MOST_SWING = 0.5  # the sd of anything that the frame exponentiates
REACH = 2.0  # of one Newton step in a block; a shared coordinate moves a quarter as far


class Framing:
    """Builds ``frame``, and can move it later. Raises ArithmeticError if the model defeats it."""

    def __init__(
        self, gradient: Gradient, structure: Structure, hints: Hints, rng: np.random.Generator
    ) -> None:
        shared, start = structure.order[: structure.n_shared], hints.start[structure.order]
        self._gradient, self._rng = gradient, rng
        self._apart = hints.tail[shared] > 0
        self._width = bandwidth(gradient, start, structure)
        power = np.where(hints.power[shared], hints.power[shared], LINEAR)
        self._mode = replace(Frame.identity(structure, start), power=power)
        added = hints.curvature[shared]
        precision = self._climb(added) + np.diag(added)
        self.frame = replace(self._mode, root=_root(self._decoupled(precision), FIRST_SD**-2))
        self._settle(move=True)

    def finished(self) -> Frame:
        return self.frame.with_tails(self._apart)

    def recentre(self, centre: np.ndarray) -> None:
        """Move the frame to a mean of posterior draws."""
        self._move(centre)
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

    def _move(self, centre: np.ndarray) -> None:
        k = len(self.frame.root)
        shift = np.zeros((len(centre), 1))
        shift[:k, 0] = (centre - self._mode.centre)[:k]
        mode = replace(self._mode, root=np.eye(k))
        self._mode = replace(mode, centre=mode.centre + mode.displacement(shift)[:, 0])
        self._climb(np.zeros(k))
        self.frame = replace(self.frame, centre=centre, steps=self._mode.steps)

    def _climb(self, added: np.ndarray) -> np.ndarray:
        """Take the blocks, and shared coordinates with ``added`` curvature, to their mode.

        Returns the precision of the shared coordinates there.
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
        return marginal

    def _refine(self) -> tuple[np.ndarray | None, float, float]:
        """Correct the root and the spreads, and propose a step for the centre.

        Also returns the step's size in standard deviations, and the largest log change of a
        precision. There is no step if the frame was too wide to trust its draws.
        """
        frame = self.frame
        k, sizes = len(frame.root), frame.block_sizes[:, None]
        if (found := _moments(self._gradient, frame, self._rng)) is None:
            self.frame = replace(frame, root=frame.root / 2, log_spread=frame.log_spread - 0.3)
            return None, np.inf, np.inf
        mean, precision, stretch, coupling = found
        stiffness = (1 - stretch / sizes).clip(0.25)  # 1 where a block's spread is right
        change = coupling / (2 * sizes * stiffness) * ~self._apart
        precision = self._decoupled((precision + precision.T) / 2 - coupling.T @ change)
        values = np.linalg.eigvalsh(precision).clip(LEAST_PRECISION)
        if values.max(initial=0) > 10:
            self.frame = replace(frame, root=frame.root @ _root(precision, 1))
            return None, np.inf, np.inf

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
        raw[:k] = rescale @ shared
        step = frame.displacement(_within_reach(frame, raw * frame.spread(0 * raw)))[:, 0]
        return step, np.abs(shared).max(initial=0), np.abs(np.log(values)).max(initial=0)

    def _decoupled(self, precision: np.ndarray) -> np.ndarray:
        """A skewed coordinate must not drag other shared ones along its long tail."""
        linked = np.outer(~self._apart, ~self._apart) | np.eye(len(precision), dtype=bool)
        return np.where(linked, precision, 0)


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


def _moments(
    gradient: Gradient, frame: Frame, rng: np.random.Generator
) -> tuple[np.ndarray, ...] | None:
    """Averages over draws from the frame; None if most draws have no finite density.

    They are: the raw gradient; minus its slope in the shared variables; the gradient in each
    block's log spread; and that gradient's slope. The draws come in fours, with both signs of the
    shared part and of the rest, so that most of their noise cancels.
    """
    k = len(frame.root)
    n = max(24, k + 8)
    design = np.linalg.qr(rng.normal(size=(n, k)))[0].T * np.sqrt(n)
    rest = rng.choice([-1.0, 1.0], (len(frame.centre) - k, n))
    even, odd, good = np.zeros(1), np.zeros(1), np.ones(n, bool)
    for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        raw = np.r_[a * design, b * rest]
        values, slopes = zip(*map(gradient, frame.points(raw).T), strict=True)
        both = np.concatenate(frame.raw_gradient(np.transpose(slopes), raw)) / 4
        good &= np.isfinite(values) & np.isfinite(both).all(axis=0)
        even, odd = even + both, odd + a * both
    if good.mean() < 0.5:
        return None
    mean = even[:, good].mean(axis=1, keepdims=True)
    slope = odd[:, good] @ design.T[good] / good.sum()
    size = len(frame.centre)
    return mean[:size], -slope[:k], mean[size:], slope[size:]

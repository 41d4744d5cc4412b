"""Fitting a frame to a model, from the model's own gradients. docs/frame.md has the method.

First comes the mode given the scale parameters, whose joint mode would be degenerate. Then Newton
steps on averages over draws from the frame move every parameter to where its mass is. Hessians
are taken at a mode, where they are positive definite. Where that leaves the frame far from the
posterior, the chains' first draws give a better centre and a mean Hessian.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from npistan._engine.preconditioning.curvature import Gradient
from npistan._engine.preconditioning.factor import Block, inverse_root
from npistan._engine.preconditioning.frame import LINEAR, Frame
from npistan._engine.preconditioning.kinks import Kinks, find_jumps
from npistan._engine.preconditioning.mode import Mode, within_reach
from npistan._engine.preconditioning.moments import Moments, moments
from npistan._engine.preconditioning.steps import Step, drifting_steps, short_steps
from npistan._engine.preconditioning.stiffness import shared_curvature
from npistan._engine.preconditioning.structure import Hints, Structure
from npistan._engine.preconditioning.summit import Summit, move_mode, reach_summit

MOST_ROUNDS = 15
FAR, MOST_STRIDE = 10.0, 2.0  # from so many standard deviations, steps grow to so many times
FIRST_SD = 0.2  # of a shared coordinate, at most, until its curvature has been measured
LEAST_PRECISION = 0.4  # limits how fast the root can widen
LEAST_CURVATURE = 0.04  # the same at posterior draws, which can be trusted further
MOST_PRECISION = 10.0  # beyond it, the frame is too wide to trust its draws
MOST_SWING = 0.5  # the sd of anything that the frame exponentiates
# The squared length of the blocks' mean raw gradient. It is not per coordinate, because a small
# model loses more to the noise of a mean Hessian than it gains.
MOST_MISFIT = 100.0
SMALL_MISFIT, DAMPED = 10.0, 0.6
N_HESSIANS = 16
PATH_SLACK = 4.0  # blocks with paths follow the shared coordinates only roughly in any case
PATH_REACH = 0.6  # of a draw. Whole ones climb walls that the posterior keeps away from
MODE_SHARE = 0.2  # of a mean Hessian; keeps it positive definite where counts are few


@dataclass(frozen=True)
class Proposal:
    """A step for the centre, and how far the frame was from the posterior."""

    step: np.ndarray
    distance: float  # the longest move of a shared coordinate, in standard deviations
    reshaped: float  # the largest log change of a precision
    is_narrow: bool  # whether the root widened as fast as it may


class Framing:
    """Builds ``frame``, and can move it later. Raises ArithmeticError if the model defeats it."""

    def __init__(
        self, gradient: Gradient, hints: Hints, free: np.ndarray, rng: np.random.Generator
    ) -> None:
        """``gradient`` is in the model's coordinates; those not ``free`` stay at their start."""
        structure = Structure.of(hints, free)
        shared, start = structure.order[: structure.n_shared], hints.start[structure.order]
        self.gradient, self._rng = _in_order(gradient, hints.start, structure.order), rng
        self._tail, self._held = hints.tail[shared], hints.held[shared]
        self._apart = self._tail > 0
        self.jump = find_jumps(self.gradient, start, ~self._apart & (hints.power[shared] == 0))
        power = np.where(hints.power[shared], hints.power[shared], LINEAR)
        self._mode = Mode(self.gradient, replace(Frame.identity(structure, start), power=power))
        self._drift = np.zeros((len(start), len(shared)))
        self._misfit = np.inf
        self._turns: list[Step] = []
        self.summit: Summit | None = None
        if structure.paths:  # their scales may lie far from any first guess
            is_path = hints.part[shared] > 0
            self.summit = reach_summit(self._mode, self.gradient, self.jump, is_path, rng)
            precision = self.summit.precision
        else:
            added = hints.curvature[shared]
            precision = self._mode.find(added)[1] + np.diag(added)
        self.frame = self._mode.frame
        root = inverse_root(self._decoupled(precision), FIRST_SD**-2)
        self._follow_mode(root=root)
        if self.summit:
            self._improve(may_move=False, is_first=True)
        else:
            self._improve(may_move=True, rounds=MOST_ROUNDS)
        self.is_settled = not self.summit and self._misfit < MOST_MISFIT  # a mode's Hessian will do

    def finished(self) -> Frame:
        """The frame as the sampler gets it: with short steps, and with its tails squeezed."""
        frame = self.frame
        raw = self._rng.normal(size=(len(frame.centre), 16))
        variance = (frame.displacement(raw) ** 2).mean(axis=1)
        variance[: len(frame.root)] = (frame.root**2).sum(axis=1)
        slack = PATH_SLACK if frame.structure.paths else 1
        steps = self._turns + short_steps(self._blocks(), variance, slack)
        frame = replace(frame, steps=steps).with_tails(self._tail)
        return frame.with_plateaus() if self.summit else frame

    def recentre(self, centre: np.ndarray, draws: np.ndarray) -> None:
        """Fit the frame to posterior draws, one in each row, and move it to their mean."""
        if self.is_settled or self.summit:  # the blocks' mode places them better than a few draws
            self.move_shared(centre[: len(self.frame.root)])
            if self.summit:
                self._fit_root(draws)
            return
        curvature, weight = self._mode.follow(centre[: len(self.frame.root)]), MODE_SHARE
        for x in draws[np.linspace(0, len(draws) - 1, N_HESSIANS).astype(int)]:
            weight += (share := (1 - MODE_SHARE) / N_HESSIANS)
            curvature = curvature.mixed(self._mode.curvature(x), share / weight)
        self._mode.adopt(curvature)
        self._drift[:] = 0
        self._follow_mode(centre=centre, log_spread=0 * self.frame.log_spread)
        self._improve(may_move=False)

    def move_shared(self, shared: np.ndarray, widen: np.ndarray | float = 1) -> None:
        """Centre the frame at these shared coordinates, widen each, and fit it again there."""
        self._change(root=(self.frame.root.T * widen).T)
        self._move_far(self.frame.following(shared - self.frame.centre[: len(shared)]))
        self._improve(may_move=False)

    def _fit_root(self, draws: np.ndarray) -> None:
        """To the curvature at posterior draws. Those of the frame can overstate it many times."""
        bent = self.frame.with_tails(0 * self._tail)
        precision = self._decoupled(shared_curvature(self.gradient, bent, draws))
        unchanged = np.zeros_like(self.frame.slopes), np.ones((len(self.frame.slopes), 1))
        self._reshape(inverse_root(precision, LEAST_CURVATURE), *unchanged)

    def _improve(
        self, may_move: bool, rounds: int = MOST_ROUNDS // 3, is_first: bool = False
    ) -> None:
        """Rounds of draws from the frame, until they have little left to correct."""
        previous, length, stride = np.inf, 1.0, 1.0
        for _ in range(rounds):
            misfit = self._misfit
            if (proposal := self._one_round(stride)) is None:
                continue
            if self._misfit > max(misfit, SMALL_MISFIT):
                length = DAMPED  # full steps overshoot: the mean curvature exceeds that at the mode
            distance = proposal.distance
            # Where the posterior is far from normal these steps wander; draws then do better.
            may_move = may_move and (distance > FAR or distance < 0.9 * previous)
            # A first guess can be many full steps away, and each costs a Hessian.
            stride = min(2 * stride, MOST_STRIDE) if FAR < distance < previous else 1
            previous = distance
            if may_move:
                (self._move_near if distance < 1 else self._move_far)(length * proposal.step)
            if self.summit and is_first and proposal.is_narrow:  # its bends overstate the curvature
                continue
            if (distance < 1 or not may_move) and proposal.reshaped < 1.3:
                break

    def _move_far(self, step: np.ndarray) -> None:
        """Take a new Hessian. The blocks go with their mode, which need not move in a line."""
        k, centre, before = len(self.frame.root), self.frame.centre + step, self._mode.frame
        offset = centre - before.centre - before.following((centre - before.centre)[:k])
        if self.summit:
            move_mode(self._mode, self.gradient, centre[:k])
        else:
            self._mode.follow(centre[:k])
        self._follow_mode(centre=self._mode.frame.centre + offset)

    def _move_near(self, step: np.ndarray) -> None:
        """Keep the Hessian, and let the blocks' spreads follow."""
        frame = self.frame
        log_spread = frame.log_spread + frame.slopes @ step[: len(frame.root)]
        self._change(centre=frame.centre + step, log_spread=log_spread)

    def _one_round(self, stride: float = 1) -> Proposal | None:
        """Correct the root, the spreads and the drift, and propose a step for the centre.

        If the frame was too wide to trust its draws, it is only narrowed.
        """
        frame, reach = self.frame, PATH_REACH if self.summit else 1
        if (found := moments(self.gradient, frame, self._rng, reach)) is None:
            self._change(root=frame.root / 2, log_spread=frame.log_spread - 0.3)
            return None
        sizes = frame.block_sizes[:, None]
        stiffness = (1 - found.stretch / sizes).clip(0.25)  # 1 where a block's spread is right
        widening = found.coupling / (2 * sizes * stiffness) * self._is_measured()
        precision = self._decoupled(found.precision - found.coupling.T @ widening)
        values = np.linalg.eigvalsh(precision).clip(LEAST_PRECISION)
        if values.max(initial=0) > MOST_PRECISION:
            self._change(root=frame.root @ inverse_root(precision, 1))
            return None

        self._misfit = frame.by_block(found.mean**2).sum()
        mean = found.mean
        if not self.summit:  # with paths, what passes for drift comes from a few wild gradients
            precision, mean = self._absorb_drift(found, precision)
        rescale = inverse_root(precision, LEAST_PRECISION)
        step, distance = self._newton_step(mean, rescale, stiffness, stride)
        self._reshape(rescale, widening, stiffness)
        is_narrow = bool((values <= LEAST_PRECISION).any())
        return Proposal(step, distance, np.abs(np.log(values)).max(initial=0), is_narrow)

    def _absorb_drift(self, found: Moments, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Let the blocks follow the drift. Returns the precision and mean gradient that remain."""
        frame, k = self.frame, len(precision)
        mean, drift = found.mean, found.drift * ~self._apart
        marginal = precision - drift.T @ drift
        if not drift.any() or np.linalg.eigvalsh(marginal).min() <= 0:  # then it is mostly noise
            return precision, mean
        added = frame.spread(0 * mean) * drift @ np.linalg.inv(frame.root)
        self._drift += added
        self._change(steps=self._steps())
        return marginal, np.r_[mean[:k] + drift.T @ mean, mean[k:]]

    def _newton_step(
        self, mean: np.ndarray, rescale: np.ndarray, stiffness: np.ndarray, stride: float
    ) -> tuple[np.ndarray, float]:
        """Towards a mean gradient of 0: the step, and its length in standard deviations."""
        frame, k = self.frame, len(rescale)
        raw = mean / frame.for_coordinates(stiffness.clip(1))
        mean_square = frame.by_block(raw**2) / frame.block_sizes[:, None]
        raw /= frame.for_coordinates(np.sqrt(mean_square).clip(1))
        shared = rescale @ raw[:k]
        if self._held.any():  # the best step that leaves those coordinates alone
            held = frame.root[self._held] @ rescale
            shared -= np.linalg.pinv(held) @ held @ shared
        raw[:k] = rescale @ shared
        step = frame.displacement(within_reach(frame, raw * frame.spread(0 * raw), stride))[:, 0]
        return step, np.abs(shared).max(initial=0)

    def _reshape(self, rescale: np.ndarray, widening: np.ndarray, stiffness: np.ndarray) -> None:
        """The new root, each block's spread, and how that follows the shared coordinates."""
        frame = self.frame
        root = frame.root @ rescale
        root /= (np.linalg.norm(root, axis=1) * np.abs(frame.power) / MOST_SWING).clip(1)[:, None]
        slopes = frame.slopes + widening @ np.linalg.inv(frame.root)
        slopes /= (np.linalg.norm(slopes @ root, axis=1) / MOST_SWING).clip(1)[:, None]
        log_spread = frame.log_spread - 0.5 * np.log(stiffness[:, 0].clip(max=4))
        self._change(root=root, slopes=slopes, log_spread=log_spread.clip(-2, 1))

    def _change(self, **parts: Any) -> None:
        """Replace parts of the frame, and fit the bends at the kinks to the result."""
        frame = replace(self.frame, **parts)
        self.frame = replace(frame, kinks=Kinks.of(self.jump, frame.centre, frame.root))

    def _blocks(self) -> list[Block]:
        blocks = self._mode.blocks
        return [block.drifting(self._drift) for block in blocks] if self._drift.any() else blocks

    def _steps(self) -> list[Step]:
        own = self._mode.frame.steps
        return self._turns + (drifting_steps(own, self._drift) if self._drift.any() else own)

    def _follow_mode(self, **parts: Any) -> None:
        """As ``_change``, after the mode has a new Hessian."""
        self._turns, funnels = self._mode.principal_axes()
        self._change(steps=self._steps(), funnels=funnels, **parts)

    def _is_measured(self) -> np.ndarray:
        """The shared coordinates whose slopes may come from draws.

        With paths, one that is wide and followed in full goes a hundred times as far as they do.
        """
        swing = np.linalg.norm(self.frame.root, axis=1) * self.frame.power * (self.frame.power >= 1)
        return ~self._apart & (swing < MOST_SWING / 2) if self.summit else ~self._apart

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

"""The mode of the blocks given the shared coordinates, by Newton's method.

A Hessian costs as much as a hundred gradients or more, so each one serves for several steps.
"""

from dataclasses import replace

import numpy as np

from npistan._engine.preconditioning.curvature import Curvature, Gradient, Meter
from npistan._engine.preconditioning.factor import Block, factor, inverse_root
from npistan._engine.preconditioning.frame import Frame
from npistan._engine.preconditioning.funnels import Funnels
from npistan._engine.preconditioning.steps import Step, full_steps, path_roots, turning_steps

MOST_HESSIANS = 60
MOST_STEPS = 12  # with one Hessian
REACH = 2.0  # of one Newton step in a block; a shared coordinate moves a quarter as far


class Mode:
    """``frame`` is centred at the mode, and ``blocks`` factor the Hessian there."""

    def __init__(self, gradient: Gradient, frame: Frame) -> None:
        self._gradient, self.frame = gradient, frame
        self._meter = Meter(gradient, frame.centre, frame.structure)
        self.blocks: list[Block] = []

    def curvature(self, x: np.ndarray) -> Curvature:
        return self._meter.measure(x)

    def adopt(self, curvature: Curvature) -> np.ndarray:
        """Returns the precision of the shared coordinates."""
        self.blocks, marginal = factor(curvature, self.frame.structure)
        self.frame = replace(self.frame, steps=full_steps(self.blocks))
        self._cross = curvature.x, curvature.shared
        return marginal

    def principal_axes(self) -> tuple[list[Step], Funnels]:
        """The steps that turn the paths into those, and how the axes follow their scales."""
        roots = path_roots(self.blocks, self.frame.structure.paths)
        turns = turning_steps(roots, self.frame.structure)
        axes = [(turn.rows, root @ turn.weights) for root, turn in zip(roots, turns, strict=True)]
        return turns, Funnels.of(axes, *self._cross)

    def find(self, added: np.ndarray) -> tuple[Curvature, np.ndarray]:
        """Take the blocks, and shared coordinates with ``added`` curvature, to their mode.

        Returns the curvature there, and the precision of the shared coordinates.
        """
        moving = np.ix_(added > 0, added > 0)
        for _ in range(MOST_HESSIANS):
            curvature = self.curvature(self.frame.centre)
            marginal = self.adopt(curvature)
            root = np.zeros_like(marginal)
            least = added.max(initial=1) / 2
            root[moving] = inverse_root((marginal + np.diag(added))[moving], least)
            self.frame = replace(self.frame, root=root)
            if self._climb():
                break
        return curvature, marginal

    def follow(self, shared: np.ndarray) -> Curvature:
        """Find the mode for other shared coordinates; returns the curvature there."""
        frame, k = self.frame, len(shared)
        moved = frame.centre + frame.following(shared - frame.centre[:k])
        self.frame = replace(frame, centre=moved, root=np.zeros((k, k)))
        self._climb()
        return self.find(np.zeros(k))[0]

    def _climb(self) -> bool:
        """Steps with the Hessian in hand. True if they began near the mode, or could not begin."""
        frame = self.frame
        near = 0.02 * frame.block_sizes.sum() + 2
        value, slope = self._gradient(frame.centre)
        is_done = True
        for count in range(MOST_STEPS):
            pull = frame.raw_gradient(slope[:, None], 0 * slope[:, None])[0]
            raw = within_reach(frame, pull)
            promised = (pull * raw).sum()
            for length in 0.5 ** np.arange(3 if count else 30):
                trial = frame.centre + frame.displacement(length * raw)[:, 0]
                reached, slope = self._gradient(trial)
                if reached - value > 0.1 * length * promised:
                    break
            else:
                break
            frame, gain, value = replace(frame, centre=trial), reached - value, reached
            is_done = is_done and not (promised > near and gain > 0.01)
            if promised < near / (1 if is_done else 4):
                break
        self.frame = frame
        return is_done


def within_reach(frame: Frame, raw: np.ndarray, stride: float = 1) -> np.ndarray:
    """Shorten a step block by block, so that one badly curved block does not hold back the rest.

    The shared coordinates may go ``stride`` times as far as usual.
    """
    k = len(frame.root)
    alone = np.abs(frame.displacement(np.r_[0 * raw[:k], raw[k:]]))
    longest = np.zeros(len(frame.slopes) + 1)
    np.maximum.at(longest, frame.block_of, alone[:, 0])
    longest[-1] = 4 / stride * np.abs(frame.root @ raw[:k]).max(initial=0)
    shortened = raw / (longest / REACH).clip(1)[frame.block_of, None]
    shortened[frame.structure.loose] = 0
    return shortened

"""The frame: a change of variables under which a posterior is close to a standard normal.

With raw variables v, the shared parameters are ``centre + root @ v``. Every other block follows
them, and has a spread that can grow or shrink with them, which undoes the funnel between a noise
scale and its noise. stan/functions/frame.stan is the same map in Stan.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npistan._engine.curvature import Step
from npistan._engine.structure import Structure

LINEAR = 1e-9  # a power that stands for 0


@dataclass(frozen=True)
class Frame:
    """Arrays of points have one column for each point, and rows in the structure's order."""

    structure: Structure
    centre: np.ndarray
    root: np.ndarray
    steps: list[Step]
    power: np.ndarray  # blocks follow expm1(power * change) / power of each shared coordinate
    log_spread: np.ndarray  # by block, at the centre
    slopes: np.ndarray  # block by shared coordinate: the change in log spread

    @classmethod
    def identity(cls, structure: Structure, centre: np.ndarray) -> "Frame":
        k, n = structure.n_shared, len(structure.blocks)
        return cls(
            structure, centre, np.eye(k), [], np.full(k, LINEAR), np.zeros(n), np.zeros((n, k))
        )

    @cached_property
    def block_of(self) -> np.ndarray:
        """Each coordinate's block; one past the last for shared and loose coordinates."""
        block = np.full(len(self.centre), len(self.slopes))
        for index, at in enumerate(self.structure.blocks):
            block[at] = index
        return block

    @cached_property
    def block_sizes(self) -> np.ndarray:
        return np.bincount(self.block_of, minlength=len(self.slopes) + 1)[:-1]

    def points(self, raw: np.ndarray) -> np.ndarray:
        """The model's coordinates."""
        return self.centre[:, None] + self.displacement(raw * self.spread(raw))

    def log_slope(self, raw: np.ndarray) -> np.ndarray:
        """The log Jacobian of :meth:`points`, up to a constant."""
        return self.block_sizes @ self.slopes @ self._followed(raw)

    def spread(self, raw: np.ndarray) -> np.ndarray:
        by_block = self.log_spread[:, None] + self.slopes @ self._followed(raw)
        return self.for_coordinates(np.exp(by_block))

    def displacement(self, raw: np.ndarray) -> np.ndarray:
        """From the centre, with every spread at 1."""
        k = len(self.root)
        x = np.r_[self._followed(raw), raw[k:]]
        for step in self.steps:
            x[step.rows] = step.weights @ x[step.inputs]
        x[:k] = self.root @ raw[:k]
        return x

    def raw_gradient(self, slope: np.ndarray, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the model's gradient: that in the raw variables, and in each block's log spread."""
        k = len(self.root)
        x = np.r_[0 * slope[:k], slope[k:]]
        for step in reversed(self.steps):
            share = step.weights.T @ x[step.rows]
            x[step.rows] = 0
            x[step.inputs] += share
        x *= self.spread(raw)
        by_spread = self.by_block(x * raw) + self.block_sizes[:, None]
        bend = np.exp(self.power[:, None] * (self.root @ raw[:k]))
        x[:k] = self.root.T @ (slope[:k] + bend * (x[:k] + self.slopes.T @ by_spread))
        return x, by_spread

    def by_block(self, values: np.ndarray) -> np.ndarray:
        sums = [values[at].sum(axis=0) for at in self.structure.blocks]
        return np.reshape(sums, (-1, values.shape[1]))

    def for_coordinates(self, by_block: np.ndarray) -> np.ndarray:
        """A factor for each block, as one for each coordinate; 1 outside the blocks."""
        return np.r_[by_block, np.ones((1, by_block.shape[1]))][self.block_of]

    def _followed(self, raw: np.ndarray) -> np.ndarray:
        power = self.power[:, None]
        return np.expm1(power * (self.root @ raw[: len(self.root)])) / power

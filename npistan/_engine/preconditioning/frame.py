"""The frame: a change of variables under which a posterior is close to a standard normal.

With raw variables v, the shared parameters are ``centre + root @ v``. Every other block follows
them, and has a spread that can grow or shrink with them, which undoes the funnel between a noise
scale and its noise. stan/functions/frame.stan is the same map in Stan.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from npistan._engine.preconditioning.funnels import Funnels
from npistan._engine.preconditioning.kinks import Kinks
from npistan._engine.preconditioning.steps import Step
from npistan._engine.preconditioning.structure import Structure

LINEAR = 1e-9  # a power that stands for 0
TAIL_SCALE = 0.3
# The height of a bend, and what divides the root. The curve's slope at the centre is 2 and 6, so
# the first keeps the width there. The second doubles it, as curvature misses half a scale's width.
POWER_BEND, SCALE_BEND = (0.3, 2.0), (1.5, 3.0)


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
    tail: np.ndarray  # see ``with_tails``; the curve is mirrored where this is negative
    kinks: Kinks
    funnels: Funnels
    speed: np.ndarray  # of each raw variable, beyond that of its block

    @classmethod
    def identity(cls, structure: Structure, centre: np.ndarray) -> "Frame":
        k, n = structure.n_shared, len(structure.blocks)
        return cls(
            structure,
            centre,
            root=np.eye(k),
            steps=[],
            power=np.full(k, LINEAR),
            log_spread=np.zeros(n),
            slopes=np.zeros((n, k)),
            tail=np.zeros(k),
            kinks=Kinks.of(np.zeros(k), centre, np.eye(k)),
            funnels=Funnels.none(),
            speed=np.ones(len(centre)),
        )

    def with_tails(self, slope: np.ndarray) -> "Frame":
        """Squeeze long left tails, given the slope of the log density far down each.

        Below a slope of 1, that is the log of an effect with a gamma prior of small shape, which
        is close to ``w(s) = 0.3 s - 2.3 - 4.6 exp(-s)`` of a standard normal s.
        The same curve shortens the steps in a right tail where the density is far narrower than
        at the centre: that of a coordinate with a power above 1, and, at a slope of 1, that of
        the log of a scale that may be 0.
        """
        tail, skewed = np.zeros(len(slope)), (slope > 0) & (slope < 1)
        if skewed.any():
            from scipy.special import wrightomega

            level = (self.centre[: len(slope)][skewed] + 2.3) / TAIL_SCALE
            tail[skewed] = TAIL_SCALE * wrightomega(np.log(4.6 / TAIL_SCALE) - level).real
        root = np.where(np.diag(tail > TAIL_SCALE / 10), TAIL_SCALE, self.root)
        frame = replace(self, tail=tail, root=root)
        return frame._bent(self.power > 1, *POWER_BEND)._bent(slope == 1, *SCALE_BEND)

    def with_plateaus(self) -> "Frame":
        """Bend the coordinates that the blocks follow with a power between -1 and 1.

        Each is a source of noise that others swamp once it is small. Its density is then as wide
        as its prior, and on the other side it ends in a wall.
        """
        bent = (np.abs(self.power) > LINEAR) & (np.abs(self.power) < 1) & (self.tail == 0)
        return self._bent(bent, np.sign(self.power[bent]) * SCALE_BEND[0], SCALE_BEND[1])

    def at_speed(self, speed: np.ndarray) -> "Frame":
        """The same frame of ``speed * raw``."""
        k, by_block = len(self.root), speed[[at.start for at in self.structure.blocks]]
        own = np.r_[np.ones(k), speed[k:]] / self.for_coordinates(by_block[:, None])[:, 0]
        root, log_spread = self.root * speed[:k], self.log_spread + np.log(by_block)
        return replace(self, root=root, log_spread=log_spread, speed=self.speed * own)

    def given_shared(self) -> "Frame":
        """The same blocks, with the shared coordinates' own changes as the first raw variables."""
        plain = Frame.identity(self.structure, self.centre)
        return replace(self, root=plain.root, tail=plain.tail, kinks=plain.kinks)

    def following(self, change: np.ndarray) -> np.ndarray:
        """The displacement that one change of the shared coordinates brings about."""
        raw = np.zeros((len(self.centre), 1))
        raw[: len(change), 0] = change
        return self.given_shared().displacement(raw)[:, 0]

    @property
    def tail_rate(self) -> np.ndarray:
        return np.sign(self.tail) / TAIL_SCALE

    @cached_property
    def n_spare(self) -> int:
        """How many rows the steps use beyond the coordinates."""
        return max([len(self.centre), *(step.rows.stop for step in self.steps)]) - len(self.centre)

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
        scaled = raw * self.spread(raw)
        scaled[self.funnels.at] += self.funnels.shift(self._followed(self.shared(raw)))
        return self.centre[:, None] + self.displacement(scaled)

    def raw(self, points: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`points`."""
        k, n, n_turns = len(self.root), len(self.centre), len(self.structure.paths)
        raw = points - self.centre[:, None]
        followed = self._followed(raw[:k])
        x = np.vstack([followed, raw[k:], np.zeros((self.n_spare, raw.shape[1]))])
        for step in self.steps[n_turns:]:
            if step.rows.start >= n:
                x[step.rows] = step.weights @ x[step.inputs]
                continue
            own, other = np.hsplit(step.weights, [len(step.weights)])
            raw[step.rows] = np.linalg.solve(own, x[step.rows] - other @ x[step.inputs[len(own) :]])
        for turn in self.steps[:n_turns]:
            raw[turn.rows] = turn.weights.T @ raw[turn.rows]
        raw[self.funnels.at] -= self.funnels.shift(followed)
        raw[:k] = np.linalg.solve(self.root, self.kinks.unbent(self._unsqueezed(raw[:k])))
        return raw / self.spread(raw)

    def log_slope(self, raw: np.ndarray) -> np.ndarray:
        """The log Jacobian of :meth:`points`, up to a constant."""
        change, z = self.kinks.bent(self.root @ raw[: len(self.root)])
        tails = np.log1p(self.tail_rate[:, None] * self._squeeze(change)).sum(axis=0)
        followed = self._followed(self.shared(raw))
        spreads = self.block_sizes @ self.slopes @ followed
        spreads += np.log(self.funnels.gain(followed)).sum(axis=0) / 2
        return spreads + tails + self.kinks.log_slope(z)

    def shared(self, raw: np.ndarray) -> np.ndarray:
        """The shared coordinates' change from the centre."""
        change = self.kinks.bent(self.root @ raw[: len(self.root)])[0]
        return change + self.tail[:, None] - self._squeeze(change)

    def spread(self, raw: np.ndarray) -> np.ndarray:
        followed = self._followed(self.shared(raw))
        spread = self.for_coordinates(np.exp(self.log_spread[:, None] + self.slopes @ followed))
        spread[self.funnels.at] *= np.sqrt(self.funnels.gain(followed))
        return spread * self.speed[:, None]

    def displacement(self, raw: np.ndarray) -> np.ndarray:
        """From the centre, with every spread at 1."""
        k, shared = len(self.root), self.shared(raw)
        x = np.vstack([self._followed(shared), raw[k:], np.zeros((self.n_spare, raw.shape[1]))])
        for step in self.steps:
            x[step.rows] = step.weights @ x[step.inputs]
        x[:k] = shared
        return x[: len(raw)]

    def raw_gradient(self, slope: np.ndarray, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the model's gradient: that in the raw variables, and in each block's log spread."""
        k, at = len(self.root), self.funnels.at
        x = np.vstack([0 * slope[:k], slope[k:], np.zeros((self.n_spare, raw.shape[1]))])
        for step in reversed(self.steps):
            share = step.weights.T @ x[step.rows]
            x[step.rows] = 0
            x[step.inputs] += share
        by_shift, x = x[at], x[: len(raw)] * self.spread(raw)
        by_spread = self.by_block(x * raw) + self.block_sizes[:, None]
        change, z = self.kinks.bent(self.root @ raw[:k])
        shared, rate = self.shared(raw), self.tail_rate[:, None]
        bend = rate * self._squeeze(change)
        by_funnel = self.funnels.gradient(self._followed(shared), by_shift, x[at] * raw[at] + 1)
        followed = x[:k] + self.slopes.T @ by_spread + by_funnel
        own = slope[:k] + np.exp(self.power[:, None] * shared) * followed
        own = own * (1 + bend) - rate * bend / (1 + bend)
        x[:k] = self.root.T @ self.kinks.gradient_before(own, z)
        return x, by_spread

    def by_block(self, values: np.ndarray) -> np.ndarray:
        sums = [values[at].sum(axis=0) for at in self.structure.blocks]
        return np.reshape(sums, (-1, values.shape[1]))

    def for_coordinates(self, by_block: np.ndarray) -> np.ndarray:
        """A factor for each block, as one for each coordinate; 1 outside the blocks."""
        return np.r_[by_block, np.ones((1, by_block.shape[1]))][self.block_of]

    def _bent(self, bent: np.ndarray, height: float | np.ndarray, shrink: float) -> "Frame":
        tail, root, follow = self.tail.copy(), self.root.copy(), self.kinks.follow.copy()
        tail[bent] = height
        root[bent] /= shrink
        follow[bent] /= shrink
        return replace(self, tail=tail, root=root, kinks=replace(self.kinks, follow=follow))

    def _squeeze(self, change: np.ndarray) -> np.ndarray:
        return self.tail[:, None] * np.exp(-self.tail_rate[:, None] * change)

    def _unsqueezed(self, shared: np.ndarray) -> np.ndarray:
        from scipy.special import wrightomega

        change, bent = shared.copy(), self.tail != 0
        tail, rate = self.tail[bent, None], self.tail_rate[bent, None]
        line = shared[bent] - tail
        change[bent] = line + wrightomega(np.log(rate * tail) - rate * line).real / rate
        return change

    def _followed(self, shared: np.ndarray) -> np.ndarray:
        return np.expm1(self.power[:, None] * shared) / self.power[:, None]

"""The transport map: a change of variables under which a posterior is close to a standard normal.

With whitened variables v, the hyperparameters are ``centre + root @ v``. Each block of the latent
field follows them, and has a spread that can grow or shrink with them, which undoes the funnel
between a noise scale and its noise. stan/functions/frame.stan is the same map in Stan.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from npistan._engine.preconditioning.funnels import Funnels, SharedFunnel
from npistan._engine.preconditioning.hessian import Gradient
from npistan._engine.preconditioning.kinks import Kinks
from npistan._engine.preconditioning.pooling import Pooling
from npistan._engine.preconditioning.steps import Step
from npistan._engine.preconditioning.structure import Structure
from npistan._engine.tolerances import FINITE_STEP

TAIL_SCALE = 0.3  # of the curve that bends a tail; see ``with_tails``
SCALE_BEND = 1.5  # the curve's height for a log scale


@dataclass(frozen=True)
class Transport:
    """Arrays of points have one column for each point, and rows in the structure's order."""

    structure: Structure
    centre: np.ndarray
    root: np.ndarray
    steps: list[Step]
    power: np.ndarray  # blocks follow expm1(power * change) / power of each hyperparameter
    log_spread: np.ndarray  # by block, at the centre
    slopes: np.ndarray  # block by hyperparameter: the change in log spread
    tail: np.ndarray  # see ``with_tails``; the curve is mirrored where this is negative
    kinks: Kinks
    shared: SharedFunnel
    funnels: Funnels
    pooling: Pooling
    scaling: np.ndarray  # of each whitened variable, beyond that of its block

    @classmethod
    def identity(cls, structure: Structure, centre: np.ndarray) -> "Transport":
        k, n = structure.n_hyper, len(structure.blocks)
        linear = np.eye(k), list[Step](), np.full(k, FINITE_STEP), np.zeros(n), np.zeros((n, k))
        bends = np.zeros(k), Kinks.of(np.zeros(k), centre, np.eye(k)), SharedFunnel.none(k)
        latent = Funnels.none(), Pooling.none(k), np.ones(len(centre))
        return cls(structure, centre, *linear, *bends, *latent)

    def with_tails(self, slope: np.ndarray) -> "Transport":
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
        transport = replace(self, tail=tail, root=root)
        return transport._bent(self.power > 1, TAIL_SCALE)._bent(slope == 1, SCALE_BEND, widen=2)

    def with_plateaus(self) -> "Transport":
        """Bend the coordinates that the blocks follow with a power between -1 and 1.

        Each is a source of noise that others swamp once it is small. Its density is then as wide
        as its prior, and on the other side it ends in a wall.
        """
        bent = (np.abs(self.power) > FINITE_STEP) & (np.abs(self.power) < 1) & (self.tail == 0)
        return self._bent(bent, np.sign(self.power[bent]) * SCALE_BEND, widen=2)

    def with_bends_fitted(self, jump: np.ndarray) -> "Transport":
        """After its centre or its root has changed. ``jump`` is that of each kink."""
        shared = self.shared.fitted(self.centre, self.root)
        return replace(self, kinks=Kinks.of(jump, self.centre, self.root), shared=shared)

    def scaled(self, scaling: np.ndarray) -> "Transport":
        """The same map of ``scaling * white``."""
        k, by_block = len(self.root), scaling[[at.start for at in self.structure.blocks]]
        own = np.r_[np.ones(k), scaling[k:]] / self.for_coordinates(by_block[:, None])[:, 0]
        root, log_spread = self.root * scaling[:k], self.log_spread + np.log(by_block)
        return replace(self, root=root, log_spread=log_spread, scaling=self.scaling * own)

    def given_hyper(self) -> "Transport":
        """The same blocks, with the hyperparameters' own changes as the first variables."""
        plain = Transport.identity(self.structure, self.centre)
        return replace(
            self, root=plain.root, tail=plain.tail, kinks=plain.kinks, shared=plain.shared
        )

    def following(self, change: np.ndarray) -> np.ndarray:
        """The displacement that one change of the hyperparameters brings about."""
        white = np.zeros((len(self.centre), 1))
        white[: len(change), 0] = change
        return self.given_hyper().displacement(white)[:, 0]

    @property
    def tail_rate(self) -> np.ndarray:
        return np.sign(self.tail) / TAIL_SCALE

    @cached_property
    def block_of(self) -> np.ndarray:
        """Each coordinate's block; one past the last for hyperparameters and loose coordinates."""
        block = np.full(len(self.centre), len(self.slopes))
        for index, at in enumerate(self.structure.blocks):
            block[at] = index
        return block

    @cached_property
    def block_sizes(self) -> np.ndarray:
        return np.bincount(self.block_of, minlength=len(self.slopes) + 1)[:-1]

    def points(self, white: np.ndarray) -> np.ndarray:
        """The model's coordinates."""
        return self.pooling.apply(self.before_pooling(white))

    def before_pooling(self, white: np.ndarray) -> np.ndarray:
        scaled = white * self.spread(white)
        scaled[self.funnels.at] += self.funnels.shift(self._followed(self.hyper(white)))
        return self.centre[:, None] + self.displacement(scaled)

    def whiten(self, points: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`points`."""
        k, n_turns = len(self.root), len(self.structure.processes)
        white = self.pooling.apply(points, -1) - self.centre[:, None]
        followed = self._followed(white[:k])
        x = np.vstack([followed, white[k:]])
        for step in self.steps[n_turns:]:
            own, other = np.hsplit(step.weights, [len(step.weights)])
            known = other @ x[step.inputs[len(own) :]]
            white[step.rows] = np.linalg.solve(own, x[step.rows] - known)
        for turn in self.steps[:n_turns]:
            white[turn.rows] = turn.weights.T @ white[turn.rows]
        white[self.funnels.at] -= self.funnels.shift(followed)
        change = self.shared.undone(self.kinks.unbent(self._unsqueezed(white[:k])))
        white[:k] = np.linalg.solve(self.root, change)
        return white / self.spread(white)

    def mean(self, draws: np.ndarray) -> np.ndarray:
        """Of draws in rows; for hyperparameters, on the scale that the blocks follow."""
        mean, k = draws.mean(axis=0), len(self.root)
        followed = self._followed((draws - self.centre)[:, :k].T).mean(axis=1)
        mean[:k] = self.centre[:k] + np.log1p(self.power * followed) / self.power
        return mean

    def distance(self, draws: np.ndarray, scaling: np.ndarray) -> float:
        """By how many standard deviations a hyperparameter's mean is off the centre, at most."""
        k = len(self.root)
        sd = np.maximum(draws[:, :k].std(axis=0), np.linalg.norm(self.root / scaling[:k], axis=1))
        return float((np.abs(self.mean(draws) - self.centre)[:k] / sd).max(initial=0))

    def misfit(self, draws: np.ndarray) -> float:
        """The squared length of the latent field's whitened mean."""
        return float((self.whiten(draws.T)[len(self.root) :].mean(axis=1) ** 2).sum())

    def hyper(self, white: np.ndarray) -> np.ndarray:
        """The hyperparameters' change from the centre."""
        change = self.kinks.bent(self.shared.applied(self.root @ white[: len(self.root)]))[0]
        return change + self.tail[:, None] - self._squeeze(change)

    def spread(self, white: np.ndarray) -> np.ndarray:
        followed = self._followed(self.hyper(white))
        spread = self.for_coordinates(np.exp(self.log_spread[:, None] + self.slopes @ followed))
        spread[self.funnels.at] *= np.sqrt(self.funnels.gain(followed))
        return spread * self.scaling[:, None]

    def displacement(self, white: np.ndarray) -> np.ndarray:
        """From the centre, with every spread at 1."""
        k, hyper = len(self.root), self.hyper(white)
        x = np.vstack([self._followed(hyper), white[k:]])
        for step in self.steps:
            x[step.rows] = step.weights @ x[step.inputs]
        x[:k] = hyper
        return x

    def white_gradient(self, slope: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the gradient before pooling: that in ``white``, and in each block's log spread."""
        k, at = len(self.root), self.funnels.at
        x = np.vstack([0 * slope[:k], slope[k:]])
        for step in reversed(self.steps):
            share = step.weights.T @ x[step.rows]
            x[step.rows] = 0
            x[step.inputs] += share
        by_shift, x = x[at], x * self.spread(white)
        by_spread = self.by_block(x * white) + self.block_sizes[:, None]
        change, z = self.kinks.bent(self.shared.applied(turned := self.root @ white[:k]))
        hyper, rate = self.hyper(white), self.tail_rate[:, None]
        bend = rate * self._squeeze(change)
        by_funnel = self.funnels.gradient(self._followed(hyper), by_shift, x[at] * white[at] + 1)
        followed = x[:k] + self.slopes.T @ by_spread + by_funnel
        own = slope[:k] + np.exp(self.power[:, None] * hyper) * followed
        own = own * (1 + bend) - rate * bend / (1 + bend)
        own = self.shared.gradient_before(self.kinks.gradient_before(own, z), turned)
        x[:k] = self.root.T @ own
        return x, by_spread

    def evaluated(self, gradient: Gradient, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``white_gradient`` of a density before pooling; NaN at points where that is 0."""
        values, slopes = zip(*map(gradient, self.before_pooling(white).T), strict=True)
        known = np.where(np.isfinite(values), np.transpose(slopes), np.nan)
        return self.white_gradient(known, white)

    def by_block(self, values: np.ndarray) -> np.ndarray:
        sums = [values[at].sum(axis=0) for at in self.structure.blocks]
        return np.reshape(sums, (-1, values.shape[1]))

    def for_coordinates(self, by_block: np.ndarray) -> np.ndarray:
        """A factor for each block, as one for each coordinate; 1 outside the blocks."""
        return np.r_[by_block, np.ones((1, by_block.shape[1]))][self.block_of]

    def _bent(self, bent: np.ndarray, height: float | np.ndarray, widen: float = 1) -> "Transport":
        """The width at the centre is kept, or widened: curvature misses half of a log scale's."""
        tail, shrink = self.tail.copy(), np.ones((len(self.tail), 1))
        tail[bent] = height
        shrink[bent] = (1 + np.abs(tail[bent, None]) / TAIL_SCALE) / widen
        kinks = replace(self.kinks, follow=self.kinks.follow / shrink)
        axes, along = self.shared.axes / shrink, self.shared.along * shrink.T
        shared = replace(self.shared, axes=axes, along=along)
        return replace(self, tail=tail, root=self.root / shrink, kinks=kinks, shared=shared)

    def _squeeze(self, change: np.ndarray) -> np.ndarray:
        return self.tail[:, None] * np.exp(-self.tail_rate[:, None] * change)

    def _unsqueezed(self, hyper: np.ndarray) -> np.ndarray:
        from scipy.special import wrightomega

        change, bent = hyper.copy(), self.tail != 0
        tail, rate = self.tail[bent, None], self.tail_rate[bent, None]
        line = hyper[bent] - tail
        change[bent] = line + wrightomega(np.log(rate * tail) - rate * line).real / rate
        return change

    def _followed(self, hyper: np.ndarray) -> np.ndarray:
        return np.expm1(self.power[:, None] * hyper) / self.power[:, None]

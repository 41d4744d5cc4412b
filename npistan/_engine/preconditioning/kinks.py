"""Rounding off the kink that a Laplace prior has at 0.

A leapfrog step across a kink makes a large error in energy, so kinks force short steps. The curve
``z + bend(z)`` is flatter near 0, in such a way that its log slope has the opposite kink, and the
two cancel. One coordinate is bent after another, and the later ones follow each bend as far as
they are correlated with it. That keeps a narrow ridge between them straight.
"""

from dataclasses import dataclass

import numpy as np

from npistan._engine.preconditioning.hessian import Gradient
from npistan._engine.tolerances import FINITE_STEP, RELATIVE_ERROR


def find_jumps(gradient: Gradient, x: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """For each hyperparameter: how far the gradient drops at 0, or 0. It takes two gradients.

    Only those whose first guess lies between -1 and 1 are tried.
    """
    k = len(suspects)
    at = np.flatnonzero(suspects & (np.abs(x[:k]) < 1))
    sides = np.array([x, x])
    sides[:, at] = [[-(FINITE_STEP**2)], [FINITE_STEP**2]]
    (low, before), (high, after) = map(gradient, sides)
    jump = np.zeros(k)
    jump[at] = (before - after)[at] if np.isfinite(low + high) else 0
    return np.where(jump > RELATIVE_ERROR, jump, 0)


def hyperbola(x: np.ndarray, jump: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A smooth ``jump / 2 * abs(x)``, with its slope and curvature.

    At 0, that is the curvature of a normal with the Laplace prior's variance.
    """
    size = np.hypot(jump / 2 * x, 2)
    return size - 2, jump**2 / 4 * x / size, jump**2 / size**3


def smoothed(gradient: Gradient, jump: np.ndarray, centre: np.ndarray | None = None) -> Gradient:
    """The density with hyperbolas in place of its kinks, at which an optimiser would stall.

    With a ``centre``, it has the normals that match those there, and that can be divided out again.
    """
    at_centre = None if centre is None else hyperbola(centre[: len(jump)], jump)

    def smooth(x: np.ndarray) -> tuple[float, np.ndarray]:
        (value, slope), own = gradient(x), x[: len(jump)]
        away = 0 * own if centre is None else own - centre[: len(jump)]
        height, rise, curvature = at_centre or hyperbola(own, jump)
        slope[: len(jump)] += jump / 2 * np.sign(own) - rise - curvature * away
        height = height + away * (rise + curvature * away / 2)
        return value + jump / 2 @ np.abs(own) - height.sum(), slope

    return smooth


@dataclass(frozen=True)
class Kinks:
    """One entry for each kink, in the order of bending. Changes have a column for each point."""

    at: np.ndarray  # the hyperparameter
    start: np.ndarray  # z at the map's centre
    width: np.ndarray  # its standard deviation, given the coordinates before it
    depth: np.ndarray  # the curve's slope at 0 is 1 - depth
    follow: np.ndarray  # hyperparameter by kink: how far it moves with the bend

    @classmethod
    def of(cls, jump: np.ndarray, centre: np.ndarray, root: np.ndarray) -> "Kinks":
        """The coordinates that lie closest to their kink come first, and get the widest bends."""
        at = np.flatnonzero(jump)
        at = at[np.argsort(np.abs(centre[at]) / np.linalg.norm(root[at], axis=1))]
        lower = root @ np.linalg.qr(root[at].T)[0] if len(at) else root[:, :0]
        lower[at] = np.tril(lower[at])
        sd = np.diag(lower[at])
        width = np.abs(sd)
        # The density's jump is jump * (1 - depth) in z, and the log slope's is
        # 2 depth / (width * (1 - depth)). They cancel at this depth.
        depth = 1 - 2 / (1 + np.sqrt(1 + 2 * jump[at] * width))
        return cls(at, _before_bend(centre[at], width, depth), width, depth, lower / sd)

    def bent(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change from the centre after bending, and z at each kink."""
        z = np.empty((len(self.at), change.shape[1]))
        for j, (width, depth) in enumerate(zip(self.width, self.depth, strict=True)):
            z[j] = self.start[j] + change[self.at[j]]
            moved = _bend(z[j], width, depth) - _bend(self.start[j], width, depth)
            change = change + self.follow[:, j, None] * moved
        return change, z

    def unbent(self, change: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`bent`."""
        for j in reversed(range(len(self.at))):
            curve = self.width[j], self.depth[j]
            at_centre = _bend(self.start[j], *curve)
            z = _before_bend(change[self.at[j]] + self.start[j] + at_centre, *curve)
            change = change - self.follow[:, j, None] * (_bend(z, *curve) - at_centre)
        return change

    def gradient_before(self, slope: np.ndarray, z: np.ndarray) -> np.ndarray:
        """From a gradient after bending: that before it, with the log slope's added."""
        slope, dip = slope.copy(), self.depth[:, None] * np.exp(-np.abs(z) / self.width[:, None])
        own = np.sign(z) * dip / (1 - dip) / self.width[:, None]
        for j in reversed(range(len(self.at))):
            slope[self.at[j]] += own[j] - dip[j] * (self.follow[:, j] @ slope)
        return slope


def _bend(z: np.ndarray, width: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return depth * width * np.sign(z) * np.expm1(-np.abs(z) / width)


def _before_bend(value: np.ndarray, width: np.ndarray, depth: np.ndarray) -> np.ndarray:
    z = value
    for _ in range(30):  # Newton's method, which approaches from the far side of 0
        z = z - (z + _bend(z, width, depth) - value) / (1 - depth * np.exp(-np.abs(z) / width))
    return z

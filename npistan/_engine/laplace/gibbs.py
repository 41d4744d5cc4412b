"""Coordinates with a Laplace prior, drawn with that prior as it is and a normal likelihood.

A map rounds a kink off. Where the data say little, its draws are then too narrow, and too close
to the kink.
"""

from dataclasses import dataclass

import numpy as np

from npistan._engine.laplace.marginal import Probes, missing_information
from npistan._engine.preconditioning.factor import inverse_root
from npistan._engine.tolerances import DAMPING, MAX_RESCALING

SWEEPS = 200  # enough to cross the ridge between two NPIs that always come together


@dataclass(frozen=True)
class KinkedGibbs:
    """Their log density is ``linear @ x - x @ precision @ x / 2 - jump @ abs(x) / 2``."""

    at: np.ndarray  # among the hyperparameters
    centre: np.ndarray
    jump: np.ndarray
    linear: np.ndarray
    precision: np.ndarray
    follow: np.ndarray  # hyperparameter by kinked one: how far it moves with it

    @classmethod
    def of(
        cls, probes: Probes, centre: np.ndarray, root: np.ndarray, jump: np.ndarray
    ) -> "KinkedGibbs":
        """By regressing the gradient, less its kinks, on the changes. ``root`` is the map's."""
        at = np.flatnonzero(jump)
        lower = np.linalg.cholesky(root[at] @ root[at].T)
        inverse = np.linalg.inv(lower)
        along = root @ root[at].T @ inverse.T  # a unit step in each of their own standard normals
        x = centre[at, None] + probes.changes[at]
        whole = along.T @ (probes.first + probes.second) / 2
        smooth = whole + lower.T @ (jump[at, None] / 2 * np.sign(x))
        noise = along.T @ (probes.first - probes.second) / np.sqrt(2)

        z = inverse @ (x - x.mean(axis=1, keepdims=True))
        slope = np.linalg.lstsq(z.T, smooth.T, rcond=None)[0]
        own = inverse_root(-(slope + slope.T) / 2, MAX_RESCALING**-3)  # data may say nothing
        curvature = np.linalg.inv(own @ own)
        precision = inverse.T @ (curvature - missing_information(noise, own)) @ inverse
        # Part of the mean gradient comes of drawing the latent field as normal.
        trusted = (smooth - (1 - DAMPING) * curvature @ whole).mean(axis=1)
        linear = inverse.T @ trusted + precision @ x.mean(axis=1)
        return cls(at, centre[at], jump[at], linear, precision, along @ inverse)

    def redrawn(self, changes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each column of changes starts a Gibbs sampler of its own, so they stay independent."""
        x = self.centre[:, None] + changes[self.at]
        for _ in range(SWEEPS):
            for i, row in enumerate(self.precision):
                slope = self.linear[i] - row @ x + row[i] * x[i]
                x[i] = _two_halves(slope, self.jump[i] / 2, row[i] ** -0.5, rng)
        return changes + self.follow @ (x - self.centre[:, None] - changes[self.at])


def _two_halves(slope: np.ndarray, kink: float, sd: float, rng: np.random.Generator) -> np.ndarray:
    """Draws from ``exp(slope * x - kink * abs(x) - (x / sd)**2 / 2)``: a normal on each side."""
    from scipy.special import expit, log_ndtr, ndtri_exp

    means = np.array([slope - kink, -slope - kink]) * sd  # of abs(x) / sd, above and below 0
    kept = log_ndtr(means)
    mass = means**2 / 2 + kept
    is_above = rng.random(len(slope)) < expit(mass[0] - mass[1])
    mean, kept = np.where(is_above, means[0], means[1]), np.where(is_above, kept[0], kept[1])
    size = mean - ndtri_exp(kept - rng.exponential(size=len(slope)))
    return np.where(is_above, sd, -sd) * size

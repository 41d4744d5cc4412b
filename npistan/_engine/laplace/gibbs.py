"""Coordinates with a Laplace prior, drawn with that prior as it is and a normal likelihood."""

import math

import numpy as np
from numpy.random import Generator

from npistan._engine.preconditioning.factor import positive
from npistan._engine.preconditioning.kinks import hyperbola
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.tolerances import RELATIVE_ERROR

MAX_SWEEPS = 200  # enough to cross the ridge between two NPIs that always come together


def with_kinks(
    transport: Transport, white: np.ndarray, shift: np.ndarray, jump: np.ndarray, rng: Generator
) -> np.ndarray:
    """The hyperparameters' changes under a shifted map, in which normals stand for those priors.

    These are divided out, and each column starts a Gibbs sampler of its own, so the draws stay
    independent. The other coordinates follow.
    """
    at, changes = np.flatnonzero(jump), transport.hyper(white) + shift[:, None]
    along, centre = transport.root @ transport.root[at].T, transport.centre[at]
    whole, (_, slope, curvature) = np.linalg.inv(along[at]), hyperbola(centre, jump[at])
    precision = positive(whole - np.diag(curvature), RELATIVE_ERROR)  # data may say nothing
    linear, x = precision @ centre + whole @ shift[at] + slope, centre[:, None] + changes[at]
    unit = np.diag(precision) ** -0.5
    slowest = np.linalg.eigvalsh(unit * precision * unit[:, None]).min(initial=1)  # its rate, about
    for _ in range(min(math.ceil(-math.log(RELATIVE_ERROR) / slowest), MAX_SWEEPS)):
        for i, row in enumerate(precision):
            given = linear[i] - row @ x + row[i] * x[i]
            x[i] = _two_halves(given, jump[at[i]] / 2, row[i] ** -0.5, rng)
    return changes + along @ whole @ (x - centre[:, None] - changes[at])


def _two_halves(slope: np.ndarray, kink: float, sd: float, rng: Generator) -> np.ndarray:
    """Draws from ``exp(slope * x - kink * abs(x) - (x / sd)**2 / 2)``: a normal on each side."""
    from scipy.special import expit, log_ndtr, ndtri_exp

    means = np.array([slope - kink, -slope - kink]) * sd  # of abs(x) / sd, above and below 0
    kept = log_ndtr(means)
    mass = means**2 / 2 + kept
    is_above = rng.random(len(slope)) < expit(mass[0] - mass[1])
    mean, kept = np.where(is_above, means[0], means[1]), np.where(is_above, kept[0], kept[1])
    size = mean - ndtri_exp(kept - rng.exponential(size=len(slope)))
    return np.where(is_above, sd, -sd) * size

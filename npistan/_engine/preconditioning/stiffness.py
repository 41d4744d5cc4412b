"""Adding mass to the whitened variables along which a posterior is far narrower than its map.

Leapfrog steps diverge once the step times the highest frequency, the root of the largest
curvature, reaches 2. Shorter steps would make every coordinate pay for one narrow direction.
Draws are rows. ``gradient`` is the preconditioner's.
"""

import numpy as np
from numpy.random import Generator

from npistan._engine.preconditioning.factor import positive
from npistan._engine.preconditioning.hessian import Gradient
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.tolerances import FINITE_STEP, MAX_RATIO, MAX_RESCALING, MAX_ROUNDS


def hyper_precision(gradient: Gradient, transport: Transport, draws: np.ndarray) -> np.ndarray:
    """The mean curvature in the whitened hyperparameters, over a few of the draws."""
    k, chosen = len(transport.root), np.linspace(0, len(draws) - 1, MAX_ROUNDS).astype(int)
    mean, offsets = np.zeros((k, k)), FINITE_STEP * np.eye(len(transport.centre), k + 1, 1)
    for white in transport.whiten(draws[chosen].T).T:
        slopes = transport.evaluated(gradient, white[:, None] + offsets)[0][:k]
        mean += (slopes[:, :1] - slopes[:, 1:]) / (FINITE_STEP * len(chosen))
    if not np.isfinite(mean).all():
        raise ArithmeticError("its curvature is not finite")
    # At so few draws a wide direction can curve the wrong way, and that limits a step just as much.
    return positive((mean + mean.T) / 2, 0)


def evened(
    gradient: Gradient, transport: Transport, draws: np.ndarray, scaling: np.ndarray
) -> Transport:
    """With a diagonal mass matrix from the gradients at posterior draws, as in nutpie.

    The mean square of a gradient is the mean curvature, which should be the square of ``scaling``.
    Only a clear excess is corrected. Raises ArithmeticError if the map is beyond such help.
    """
    white = transport.whiten(draws.T)
    frequency = np.sqrt((transport.evaluated(gradient, white)[0] ** 2).mean(axis=1))
    factor = (MAX_RATIO * scaling / frequency).clip(1 / MAX_RESCALING, 1)
    if not np.median(white**2) + ((factor * frequency) ** 2).mean() < MAX_RESCALING**2:
        raise ArithmeticError("the map does not suit the draws")
    return transport.scaled(factor)


def slowed(
    gradient: Gradient, transport: Transport, draws: np.ndarray, frequency: float, rng: Generator
) -> Transport:
    """With masses that bring the highest frequency at each draw down to about that given.

    Power iteration finds the narrowest direction, and its largest components gain the most mass.
    """
    if not len(draws):
        return transport
    white = transport.whiten(draws.T)
    base, scaling = transport.evaluated(gradient, white)[0], np.ones((len(white), 1))
    direction = rng.normal(size=white.shape)
    for _ in range(MAX_ROUNDS):
        for _ in range(MAX_ROUNDS):
            direction /= np.linalg.norm(direction, axis=0)
            moved = transport.evaluated(gradient, white + FINITE_STEP * scaling * direction)[0]
            direction = scaling * (base - moved) / FINITE_STEP
        kept = np.fmin(frequency / np.linalg.norm(direction, axis=0) ** 0.5, 1)
        factors = kept ** np.nan_to_num(np.abs(direction) / np.abs(direction).max(axis=0))
        scaling = (scaling * factors.min(axis=1, keepdims=True)).clip(1 / MAX_RESCALING)
    return transport.scaled(scaling[:, 0])

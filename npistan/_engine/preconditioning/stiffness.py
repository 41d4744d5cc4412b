"""Slowing the raw variables along which a posterior is far narrower than its frame.

Leapfrog steps diverge once the step times the highest frequency, the root of the largest
curvature, reaches 2. Shorter steps would make every coordinate pay for one narrow direction.
"""

import numpy as np

from npistan._engine.preconditioning.curvature import Gradient
from npistan._engine.preconditioning.factor import positive
from npistan._engine.preconditioning.frame import Frame

NUDGE = 1e-5
N_CURVATURES = 6
N_PRODUCTS, MOST_ROUNDS = 6, 4
SLOWEST = 0.2
MOST_DRAWS, UNEVEN = 48, 1.6  # a frequency that is so many times too high is no chance
HOPELESS = 25.0  # the mean square of the raw variables or of their gradients, which should be 1
TOLERANCE = 1.2  # times the frequency that is wanted


def shared_curvature(gradient: Gradient, frame: Frame, draws: np.ndarray) -> np.ndarray:
    """Its mean in the shared raw variables, over a few of the draws in rows."""
    k, chosen = len(frame.root), np.linspace(0, len(draws) - 1, N_CURVATURES).astype(int)
    mean, nudges = np.zeros((k, k)), NUDGE * np.eye(len(frame.centre), k + 1, 1)
    for raw in frame.raw(draws[chosen].T).T:
        slopes = _raw_slope(gradient, frame, raw[:, None] + nudges)[:k]
        mean += (slopes[:, :1] - slopes[:, 1:]) / (NUDGE * N_CURVATURES)
    if not np.isfinite(mean).all():
        raise ArithmeticError("its curvature is not finite")
    # At so few draws a wide direction can curve the wrong way, and that limits a step just as much.
    return positive((mean + mean.T) / 2, 0)


def evened(gradient: Gradient, frame: Frame, draws: np.ndarray, speed: np.ndarray) -> Frame:
    """With the raw variables slowed that posterior draws, in rows, find too narrow.

    The mean square of a gradient is the mean curvature, which should be the square of ``speed``.
    Raises ArithmeticError if the frame suits the draws too badly for that to help.
    """
    raw = frame.raw(draws[:: -(-len(draws) // MOST_DRAWS)].T)
    frequency = np.sqrt((_raw_slope(gradient, frame, raw) ** 2).mean(axis=1))
    factor = (UNEVEN * speed / frequency).clip(SLOWEST, 1)
    if not np.median(raw**2) + ((factor * frequency) ** 2).mean() < HOPELESS:
        raise ArithmeticError("the frame does not suit the draws")
    return frame.at_speed(factor)


def slowed(
    gradient: Gradient, frame: Frame, draws: np.ndarray, frequency: float, rng: np.random.Generator
) -> Frame:
    """With speeds that bring the highest frequency at each of the draws down to about that."""
    if not len(draws):
        return frame
    raw = frame.raw(draws.T)
    base, speed = _raw_slope(gradient, frame, raw), np.ones(len(raw))
    for _ in range(MOST_ROUNDS):
        direction = rng.normal(size=raw.shape)
        for _ in range(N_PRODUCTS):
            direction /= np.linalg.norm(direction, axis=0)
            moved = _raw_slope(gradient, frame, raw + NUDGE * speed[:, None] * direction)
            direction = speed[:, None] * (base - moved) / NUDGE
        curvature = np.linalg.norm(direction, axis=0)
        if not (is_stiff := curvature > (TOLERANCE * frequency) ** 2).any():
            break
        raw, base, curvature = raw[:, is_stiff], base[:, is_stiff], curvature[is_stiff]
        shares = (direction[:, is_stiff] / curvature).T ** 2
        factors = list(map(_factors, shares, frequency**2 / curvature))
        speed = (speed * np.fmin.reduce([*factors, np.ones(len(speed))])).clip(SLOWEST)
    return frame.at_speed(speed)


def _raw_slope(gradient: Gradient, frame: Frame, raw: np.ndarray) -> np.ndarray:
    return frame.raw_gradient(np.transpose([gradient(x)[1] for x in frame.points(raw).T]), raw)[0]


def _factors(shares: np.ndarray, kept: float) -> np.ndarray:
    """Speeds that keep so much of a direction's curvature, slowing its largest shares the most."""
    weights = np.geomspace(0.1, 1000, 41)
    squares = 1 / (1 + weights[:, None] * shares)
    return np.sqrt(squares[min((squares @ shares > kept).sum(), len(weights) - 1)])

"""How far a posterior is from a standard normal in a frame, from gradients at the frame's draws."""

import itertools
from dataclasses import dataclass

import numpy as np

from npistan._engine.preconditioning.curvature import Gradient
from npistan._engine.preconditioning.frame import Frame

CLEAR = 3.0  # how many times its noise the square of a drift must be to count


@dataclass(frozen=True)
class Moments:
    """Averages in the raw variables. Slopes have a column for each shared variable.

    The drift is what a Hessian at the mode cannot see: where noise acts through a curve, its mean
    effect is 0 at the mode but not in a draw, and may depend on the shared parameters.
    """

    mean: np.ndarray  # the gradient, as one column
    precision: np.ndarray  # minus its slope, for the shared variables
    drift: np.ndarray  # its slope for the blocks; 0 in other rows, and where noise hides it
    stretch: np.ndarray  # the gradient in each block's log spread
    coupling: np.ndarray  # the slope of ``stretch``


def moments(
    gradient: Gradient, frame: Frame, rng: np.random.Generator, reach: float = 1
) -> Moments | None:
    """None if most draws have no finite density.

    The draws come in fours, with both signs of the shared part and of the rest, so that most of
    their noise cancels. With a ``reach`` below 1 they go only so far, and the effect of the rest is
    scaled up by its square.
    """
    k, size = len(frame.root), len(frame.centre)
    n = max(24, k + 8)
    design = np.linalg.qr(rng.normal(size=(n, k)))[0].T * np.sqrt(n)
    rest = rng.choice([-1.0, 1.0], (size - k, n))
    even, odd, good = np.zeros(1), np.zeros(1), np.ones(n, bool)
    weights = {1: 0.25 / reach**2, -1: 0.25 / reach**2, 0: (1 - 1 / reach**2) / 2}
    for a, b in itertools.product((1, -1), filter(weights.__getitem__, weights)):
        raw = reach * np.r_[a * design, b * rest]
        values, slopes = zip(*map(gradient, frame.points(raw).T), strict=True)
        both = weights[b] * np.concatenate(frame.raw_gradient(np.transpose(slopes), raw))
        good &= np.isfinite(values) & np.isfinite(both).all(axis=0)
        even, odd = even + both, odd + a / reach * both
    if good.mean() < 0.5:
        return None
    mean = even[:, good].mean(axis=1, keepdims=True)
    odd, design = odd[:, good], design[:, good]
    slope = odd @ design.T / good.sum()
    blocks = np.flatnonzero(frame.block_of < len(frame.slopes))
    drift = np.zeros((size, k))
    drift[blocks] = _above_noise(slope[blocks], odd[blocks] - slope[blocks] @ design)
    return Moments(mean[:size], -(slope[:k] + slope[:k].T) / 2, drift, mean[size:], slope[size:])


def _above_noise(slope: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Each column shrunk by the share of it that is noise, or 0 if that share is large."""
    n, k = residuals.shape[1], slope.shape[1]
    noise = (residuals**2).sum() / (n * max(n - k, 1))
    size = (slope**2).sum(axis=0)
    clear = size > CLEAR * noise
    return slope * clear * (1 - noise / np.where(clear, size, 1))

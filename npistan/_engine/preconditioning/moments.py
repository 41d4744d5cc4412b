"""How far a posterior is from a standard normal in a map, from gradients at the map's draws."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from npistan._engine.preconditioning.hessian import Gradient
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.tolerances import FINITE_STEP, N_PROBES, OUTLIER

MAX_OUTLIERS = 0.1  # the share of the draws that may be set aside


@dataclass(frozen=True)
class Moments:
    """Averages in the whitened variables. Slopes have a column for each hyperparameter.

    The mean shift is what a Hessian at the mode cannot see: where noise acts through a curve, its
    mean effect is 0 at the mode but not in a draw, and may depend on the hyperparameters.
    """

    mean: np.ndarray  # the gradient, as one column
    precision: np.ndarray  # minus its slope, for the hyperparameter
    mean_shift: np.ndarray  # its slope for the blocks; 0 in other rows, and where noise hides it
    stretch: np.ndarray  # the gradient in each block's log spread
    coupling: np.ndarray  # the slope of ``stretch``


def moments(
    gradient: Gradient, transport: Transport, rng: Generator, moved: np.ndarray, reach: float = 1
) -> Moments | None:
    """None if most draws have no finite density. A few with wild gradients are set aside.

    The draws come in fours, with both signs of the hyperparameters and of the rest, so that most of
    their noise cancels. With a ``reach`` below 1 they go only so far, and the effect of the rest is
    scaled up by its square. They go only along the directions that move the hyperparameters in the
    mask ``moved``. Given those, the others are left as the map has them.
    """
    k, size = len(transport.root), len(transport.centre)
    others = transport.root[moved]
    measured = np.linalg.qr(others.T)[0] if len(others) < k else np.eye(k)
    n = max(len(others), N_PROBES) + N_PROBES // 2
    design = measured @ np.linalg.qr(rng.normal(size=(n, len(others))))[0].T * np.sqrt(n)
    rest = rng.choice([-1.0, 1.0], (size - k, n))
    even, odd, good, lengths = np.zeros(1), np.zeros(1), np.ones(n, bool), list[np.ndarray]()
    weights = {1: 0.25 / reach**2, -1: 0.25 / reach**2, 0: (1 - 1 / reach**2) / 2}
    for a, b in itertools.product((1, -1), filter(weights.__getitem__, weights)):
        white = reach * np.r_[a * design, b * rest]
        both = np.concatenate(transport.evaluated(gradient, white))
        lengths.append(np.linalg.norm(both[:size], axis=0))
        both *= weights[b]
        good &= np.isfinite(both).all(axis=0)
        even, odd = even + both, odd + a / reach * both
    if good.mean() < 0.5:
        return None
    good[good] = is_tame(np.array(lengths)[:, good])
    mean = even[:, good].mean(axis=1, keepdims=True)
    odd, design = odd[:, good], design[:, good]
    slope = odd @ np.linalg.pinv(design, FINITE_STEP)
    blocks = np.flatnonzero(transport.block_of < len(transport.slopes))
    mean_shift = np.zeros((size, k))
    mean_shift[blocks] = _above_noise(slope[blocks], odd[blocks] - slope[blocks] @ design)
    within = measured @ measured.T
    precision = np.eye(k) - within - within @ (slope[:k] + slope[:k].T) @ within / 2
    return Moments(mean[:size], precision, mean_shift, mean[size:], slope[size:])


def is_tame(errors: np.ndarray) -> np.ndarray:
    """Where a map draws badly, gradients are outliers, and the posterior hardly goes there."""
    squares = (errors**2).sum(axis=0)
    return squares <= max(np.quantile(squares, 1 - MAX_OUTLIERS), OUTLIER * np.median(squares))


def _above_noise(slope: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Each column shrunk by the share of it that is noise, or 0 if that share is large."""
    n, k = residuals.shape[1], slope.shape[1]
    noise = (residuals**2).sum() / (n * max(n - k, 1))
    size = (slope**2).sum(axis=0)
    clear = size > OUTLIER * noise
    return slope * clear * (1 - noise / np.where(clear, size, 1))

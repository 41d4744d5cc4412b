"""Priors as numbers: the vector that Stan reads (see stan/functions/priors.stan), and quantiles."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from npistan._errors import NpistanError
from npistan._study import priors

FLAT, NORMAL, STUDENT_T, LOGNORMAL, GAMMA, LAPLACE, POOLED, POOLED_LOG = range(8)
INVERSE_GAMMA = -1


def encode(prior: Any, positive: bool = False, n_npis: int = 1) -> np.ndarray:
    """``[lower, upper, family, a, b, c]``. A fixed value is flat, with the value as ``a``."""
    lower: float | None = getattr(prior, "lower", None)
    row: tuple[float, ...]
    match prior:
        case priors.Normal():
            row = NORMAL, prior.mean, prior.sd, 0
        case priors.HalfNormal():
            lower, row = 0, (NORMAL, 0, prior.sd, 0)
        case priors.StudentT():
            row = STUDENT_T, prior.location, prior.scale, prior.df
        case priors.LogNormal():
            variance = math.log1p((prior.sd / prior.mean) ** 2)
            lower, row = 0, (LOGNORMAL, math.log(prior.mean) - variance / 2, variance**0.5, 0)
        case priors.Gamma():
            lower, row = prior.shift, (GAMMA, prior.shape, prior.rate, prior.shift)
        case priors.InverseGamma():
            lower, row = 0, (INVERSE_GAMMA, prior.shape, prior.scale, 0)
        case priors.Exponential():
            lower, row = 0, (GAMMA, 1, prior.rate, 0)
        case priors.SharedGamma():
            lower = -math.log(prior.most) / n_npis
            row = GAMMA, 1 / n_npis, 1, lower
        case priors.Dirichlet():
            lower, row = 0, (GAMMA, prior.concentration, 1, 0)
        case priors.AsymmetricLaplace():
            row = LAPLACE, prior.location, prior.rate, prior.asymmetry
        case priors.Pooled():
            row = (POOLED_LOG if prior.log else POOLED), 0, 0, 0
        case priors.Uniform():
            row = FLAT, 0, 0, 0
        case _:
            row = FLAT, float(prior), 0, 0
    least = max(-math.inf if lower is None else lower, 0 if positive else -math.inf)
    upper = getattr(prior, "upper", None)
    return np.array([least, math.inf if upper is None else upper, *row], dtype=float)


def is_fixed(row: np.ndarray) -> bool:
    """Whether an encoded prior is a number."""
    return row[2] == FLAT and not math.isfinite(row[1] - row[0])


def has_density_at_zero(row: np.ndarray) -> bool:
    """Whether an encoded prior starts at 0, with a density that is neither 0 nor infinite there."""
    lower, _, family, shape = row[:4]
    vanishes_or_soars = family in (LOGNORMAL, INVERSE_GAMMA) or (family == GAMMA and shape != 1)
    return lower == 0 and not is_fixed(row) and not vanishes_or_soars


def quantile(row: np.ndarray, probability: ArrayLike) -> np.ndarray:
    """Quantiles of an encoded prior, within its bounds."""
    from scipy import stats

    lower, upper, family, a, b, c = row
    probability = np.asarray(probability, dtype=float)
    if family == FLAT:
        return a + 0 * probability if is_fixed(row) else lower + probability * (upper - lower)
    if family >= POOLED:
        raise NpistanError("Only r0 can have a pooled prior. Choose another family.")
    law, arguments = {
        NORMAL: (stats.norm, (a, b)),
        STUDENT_T: (stats.t, (c, a, b)),
        LOGNORMAL: (stats.lognorm, (b, 0, np.exp(min(a, 700)))),
        GAMMA: (stats.gamma, (a, c, 1 / b)),
        INVERSE_GAMMA: (stats.invgamma, (a, 0, b)),
        LAPLACE: (stats.laplace_asymmetric, (c, a, 1 / b)),
    }[int(family)]
    below, within = law.cdf([lower, upper], *arguments)
    return law.ppf(below + probability * (within - below), *arguments)


def typical(prior: Any) -> float:
    """A fixed value, or the centre of a prior: its stated mean, or else its median."""
    if isinstance(prior, int | float):
        return float(prior)
    if isinstance(prior, priors.Normal | priors.LogNormal):
        return prior.mean
    return float(quantile(encode(prior, positive=True), 0.5))


def with_floor(columns: np.ndarray, sds: float) -> np.ndarray:
    """Encoded priors, of which each normal that starts at 0 now starts so far below its mean."""
    lower, upper, family, mean, sd, _ = columns
    floor = mean - sds * sd
    applies = (family == NORMAL) & (lower == 0) & (floor > 0) & (floor < upper)
    return np.vstack([np.where(applies, floor, lower), columns[1:]])

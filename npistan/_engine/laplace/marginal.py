"""The posterior of the hyperparameters alone, from gradients at draws of the blocks.

Its log density is a quadratic in what the blocks follow, plus a term of its own for each
coordinate q: multiples of q, q**2, exp(q) and exp(2 q), and any kink. Those are the terms of a
normal, lognormal, gamma, Laplace or bounded normal prior, so none is taken for a normal.
"""

from typing import Any, NamedTuple

import numpy as np

from npistan._engine.preconditioning.factor import inverse_root
from npistan._engine.preconditioning.hessian import Gradient
from npistan._engine.preconditioning.moments import is_tame
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.stan.program import Program
from npistan._engine.tolerances import MAX_RESCALING, MIN_PRECISION, N_PROBES

DEEPEST = -8.0  # from the centre; further down a long tail, only its known slope counts
MAX_EXPONENT = 4.0  # over the range of the draws; a wider coordinate gets a gentler rate
PROGRAM = Program(
    """
data {
  int k;
  vector[k] centre, power, rate, jump, tail, lower_end, upper_end, wall, is_walled, linear;
  matrix[k, k] precision;
  matrix[k, 4] own;
}
parameters {
  vector[k] q;
}
model {
  vector[k] x = fmin(fmax(q - centre, lower_end), upper_end);
  vector[k] below = fmin(q - centre - x, 0);
  vector[k] above = fmax(q - centre - x, 0);
  vector[k] followed = expm1(power .* x) ./ power;
  target += dot_product(followed, linear - 0.5 * (precision * followed));
  target += dot_product(own[ : , 1], x) + dot_product(own[ : , 2], square(x))
            + dot_product(own[ : , 3], expm1(rate .* x))
            + dot_product(own[ : , 4], expm1(2 * rate .* x));
  target += dot_product(tail, below) - 0.5 * dot_product(jump, abs(q));
  target += -dot_product(wall, square(above) + square(below) .* is_walled);
}
""",
    "the approximation",
)


class Probes(NamedTuple):
    """The gradient in the hyperparameters at many changes from the centre, one in each column.

    The blocks follow, and are drawn twice: ``mean`` is over the two, and ``noise`` is that of one.
    """

    changes: np.ndarray
    mean: np.ndarray
    noise: np.ndarray


def probe(
    gradient: Gradient, transport: Transport, changes: np.ndarray, rng: np.random.Generator
) -> Probes:
    """Changes at which the model has no density are left out."""
    transport, (k, n) = transport.given_hyper(), changes.shape
    both, size = np.tile(changes, 2), len(transport.centre)
    slopes = []
    for part in np.array_split(both, -(-n // N_PROBES), axis=1):
        white = np.vstack([part, rng.normal(size=(size - k, part.shape[1]))])
        slopes.append(transport.evaluated(gradient, white)[0][:k])
    first, second = np.hsplit(np.hstack(slopes), 2)
    good = np.isfinite(first + second).all(axis=0)
    if good.mean() < 0.75:
        raise ArithmeticError("the log density is not finite over much of the posterior")
    first, second = first[:, good], second[:, good]
    return Probes(changes[:, good], (first + second) / 2, (first - second) / np.sqrt(2))


def normal(probes: Probes, transport: Transport) -> tuple[np.ndarray, np.ndarray]:
    """The Newton step from a map's centre to the marginal's mean, and a root of its covariance."""
    root = transport.root
    missed = root.T @ probes.mean + np.linalg.solve(root, probes.changes)
    kept = is_tame(missed)
    missing = missing_information(probes.noise[:, kept], root)
    widening = inverse_root(np.eye(len(root)) - root.T @ missing @ root, MIN_PRECISION)
    return root @ missed[:, kept].mean(axis=1), root @ widening


def fitted(
    probes: Probes, transport: Transport, jump: np.ndarray, tail: np.ndarray
) -> tuple[dict[str, Any], np.ndarray]:
    """The data of PROGRAM; and by coordinate, the rms gradient left unexplained, times its sd.

    That is 0 if the blocks are normal and follow exactly, and the marginal has the assumed form.
    """
    kept = is_tame(_least_squares(probes, transport, jump, tail)[1])
    tame, x = Probes(*(own[:, kept] for own in probes)), probes.changes[:, kept]
    data, errors = _least_squares(tame, transport, jump, tail)
    middle, ends = np.median(x, axis=1), np.array([x.min(axis=1), x.max(axis=1)])
    lower, upper = ends + (ends - middle) / 2  # the fit is trusted half as far again
    is_open = (tail > 0) & (ends[0] < DEEPEST / 2)  # the draws have been down its tail
    data |= {"lower_end": lower, "upper_end": upper, "wall": 2 / x.var(axis=1)}
    data |= {"tail": tail * is_open, "is_walled": 1.0 - is_open}
    return data, np.sqrt((errors**2).mean(axis=1))


def _least_squares(
    probes: Probes, transport: Transport, jump: np.ndarray, tail: np.ndarray
) -> tuple[dict[str, Any], np.ndarray]:
    """The coefficients, and each probe's error along each coordinate."""
    x, k = probes.changes, len(jump)
    centre, power = transport.centre[:k], transport.power[:, None]
    followed, stretch = np.expm1(power * x) / power, np.exp(power * x)
    covariance = np.atleast_2d(np.cov(followed))
    known = tail[:, None] - jump[:, None] / 2 * np.sign(centre[:, None] + x)
    slope, noise = (probes.mean - known) / stretch, probes.noise / stretch

    rate = MAX_EXPONENT / x.max(axis=1, keepdims=True).clip(MAX_EXPONENT)
    slopes = [np.ones_like(x), 2 * x, rate * np.exp(rate * x), 2 * rate * np.exp(2 * rate * x)]
    terms = np.stack(slopes, axis=1) / stretch[:, None]  # the gradient is in ``followed``
    own = _own_terms(slope, terms, np.vstack([np.ones(x.shape[1]), followed]), covariance)
    rest = slope - np.einsum("it,itn->in", own, terms)
    precision = _symmetric_slope(rest, followed, covariance)
    linear = (rest + precision @ followed).mean(axis=1)
    left = rest + precision @ followed - linear[:, None]

    along = covariance / np.sqrt(np.diag(covariance))[:, None]
    own[:, 0] += tail
    whole = _symmetric_slope(slope + known / stretch, followed, covariance)
    root = transport.root
    root = root @ inverse_root(root.T @ whole @ root, 1 / MAX_RESCALING)
    precision -= missing_information(noise, root)
    data = {"k": k, "centre": centre, "power": transport.power, "rate": rate[:, 0], "jump": jump}
    data |= {"own": own, "linear": linear, "precision": precision}
    return data, np.hypot(along @ left, along @ noise / np.sqrt(2))


def _own_terms(
    slope: np.ndarray, terms: np.ndarray, design: np.ndarray, metric: np.ndarray
) -> np.ndarray:
    """Each coordinate's coefficients, from what is not linear in its terms and in the slopes."""
    linear = np.linalg.qr(design.T)[0]
    scale = np.linalg.norm(terms, axis=2, keepdims=True)
    curved = (terms - terms @ linear @ linear.T) / scale
    turn, size, basis = np.linalg.svd(curved, full_matrices=False)
    is_new = size > 1e-8  # the rest are linear, or repeat another
    owner, basis = np.nonzero(is_new)[0], basis[is_new]
    normal = metric[np.ix_(owner, owner)] * (basis @ basis.T)
    weights = np.zeros(size.shape)
    weights[is_new] = np.linalg.solve(normal, ((metric @ slope)[owner] * basis).sum(axis=1))
    return np.einsum("its,is->it", turn, weights / np.where(is_new, size, 1)) / scale[..., 0]


def _symmetric_slope(slope: np.ndarray, at: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The symmetric precision that best explains the slopes."""
    k = len(at)
    fitted = -np.linalg.solve(covariance, np.cov(at, slope)[:k, k:])
    return (fitted + fitted.T) / 2


def missing_information(noise: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The gradient's variance over the blocks, by which a marginal is flatter (Louis, 1982)."""
    white, inverse = root.T @ noise, np.linalg.inv(root)
    values, vectors = np.linalg.eigh(white @ white.T / white.shape[1])
    return inverse.T @ (vectors * values.clip(max=1 - MIN_PRECISION)) @ vectors.T @ inverse

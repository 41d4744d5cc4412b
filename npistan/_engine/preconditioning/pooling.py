"""Partial non-centring of a pooled parameter, such as each region's R0.

If x is Normal(location, scale) and the scale may be near 0, the posterior is a funnel whose neck
no step size can enter. So the sampler gets y, where ``x = location + share * (y - location)`` and
``share = scale / hypot(scale, s)``. With s the standard deviation of the likelihood of x, that is
the centred form where the data decide, and the non-centred one where the prior does.
"""

from dataclasses import dataclass

import numpy as np

from npistan._engine.preconditioning.hessian import Gradient
from npistan._engine.preconditioning.structure import Structure
from npistan._engine.tolerances import FINITE_STEP, MAX_ROUNDS, OUTLIER, RELATIVE_ERROR


@dataclass(frozen=True)
class Pooling:
    """One row for each pooled coordinate. Arrays of points have a column for each point.

    The location is ``level + log1p(curve * u) / curve``, where ``u = slope @ hyper - origin``. That
    is linear in the hyperparameters, or the log of what is, as a positive parameter needs.
    """

    at: np.ndarray
    scale: np.ndarray  # the hyperparameter that is its log scale
    knee: np.ndarray  # the log scale at which its prior and its likelihood are equally wide
    level: np.ndarray
    curve: np.ndarray
    origin: np.ndarray
    slope: np.ndarray

    @classmethod
    def none(cls, n_hyper: int) -> "Pooling":
        at, real = np.zeros(0, int), np.zeros(0)
        return cls(at, at, real, real, real, real, np.zeros((0, n_hyper)))

    @classmethod
    def find(cls, gradient: Gradient, x: np.ndarray, structure: Structure) -> "Pooling":
        """By shrinking each hyperparameter as if it were a log scale, and seeing what it pins."""
        k, is_single = structure.n_hyper, structure.positions(list(structure.groups.values())) >= 0
        for own in structure.processes:  # a longer one follows its scale through `Funnels`
            is_single[own] = own.stop - own.start == 1
        found, beside = [cls.none(k)], x + RELATIVE_ERROR * (np.arange(len(x)) >= k)
        usual = np.abs(gradient(beside)[1]) + 1
        for scale in range(k if is_single.any() else 0):
            is_pinned = np.abs(gradient(_shrunk(beside, scale))[1]) * FINITE_STEP > usual
            at = k + np.flatnonzero(is_pinned[k:])
            if len(at) and is_single[at].all() and (new := _measured(gradient, x, k, at, scale)):
                found.append(new)
                is_single[at] = False
        return cls(*map(np.concatenate, zip(*(vars(own).values() for own in found), strict=True)))

    def apply(self, y: np.ndarray, power: int = 1) -> np.ndarray:
        """From the sampler's form to the model's; back again with a ``power`` of -1."""
        x, location = y.copy(), self._location(y)[0]
        x[self.at] = location + np.exp(power * self.log_share(y)) * (y[self.at] - location)
        return x

    def log_share(self, y: np.ndarray) -> np.ndarray:
        """Its sum is the log Jacobian. Only the hyperparameters' rows are read."""
        return -np.logaddexp(0, 2 * (self.knee[:, None] - y[self.scale])) / 2

    def pulled_back(self, gradient: Gradient) -> Gradient:
        """The log density and gradient of the sampler's form, from those of the model."""

        def of_y(point: np.ndarray) -> tuple[float, np.ndarray]:
            y = point[:, None]
            (location, rate), log_share = self._location(y), self.log_share(y)[:, 0]
            value, slope = gradient(x := self.apply(y)[:, 0])
            own, share = slope[self.at], np.exp(log_share)
            slope[self.at] *= share
            slope[: self.slope.shape[1]] += (own * (1 - share) * rate[:, 0]) @ self.slope
            np.add.at(slope, self.scale, (1 - share**2) * (1 + own * (x[self.at] - location[:, 0])))
            return value + log_share.sum(), slope

        return of_y if len(self.at) else gradient

    def _location(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With its slope in u. It is held where the log would fail."""
        curve = self.curve[:, None]
        inner = 1 + curve * (self.slope @ y[: self.slope.shape[1]] - self.origin[:, None])
        kept = inner.clip(RELATIVE_ERROR)
        return self.level[:, None] + np.log(kept) / curve, (inner == kept) / kept


def _shrunk(x: np.ndarray, scale: int, factor: float = FINITE_STEP) -> np.ndarray:
    return x + np.log(factor) * (np.arange(len(x)) == scale)


def _measured(
    gradient: Gradient, x: np.ndarray, k: int, at: np.ndarray, scale: int
) -> Pooling | None:
    """None if the location has another form, or if the scale is kept from 0.

    Its prior may do that, but not well enough for one coordinate, which says nothing of its scale.
    """
    is_own, unit = np.isin(np.arange(len(x)), at), np.eye(k, len(x))

    def precision(x: np.ndarray) -> np.ndarray:
        return (gradient(x)[1] - gradient(x + FINITE_STEP * is_own)[1])[at] / FINITE_STEP

    def located(x: np.ndarray) -> np.ndarray:
        """Newton's method. At so small a scale, the mode is the location."""
        x = x.copy()
        for _ in range(MAX_ROUNDS):
            x[at] += gradient(x)[1][at] / precision(x)
        return x

    neck = located(_shrunk(x, scale))
    prior, by_scale = precision(neck), gradient(neck)[1][scale] + len(at)
    has_neck = abs(by_scale) < OUTLIER or len(at) == 1  # the slope is 1 with a density at 0
    if not ((prior > 0).all() and has_neck):
        return None
    slope = np.transpose([gradient(neck + FINITE_STEP * step)[1][at] for step in unit])
    slope /= FINITE_STEP * prior[:, None]
    slope[np.abs(slope) < RELATIVE_ERROR] = 0
    step = RELATIVE_ERROR * slope.mean(axis=0)
    second = (located(neck + step @ unit) + located(neck - step @ unit) - 2 * neck)[at]
    curve = np.divide(-second, (slope @ step) ** 2, out=0 * second, where=slope @ step != 0)
    curve[np.abs(curve) < RELATIVE_ERROR] = FINITE_STEP
    likelihood = np.abs(precision(_shrunk(x, scale, 1 / RELATIVE_ERROR)))
    knee = neck[scale] + np.log(prior / likelihood.clip(RELATIVE_ERROR)) / 2
    own = Pooling(at, np.full(len(at), scale), knee, neck[at], curve, slope @ neck[:k], slope)
    moved = located(neck + RELATIVE_ERROR * np.random.default_rng(0).normal(size=len(x)))
    error = moved[at] - own._location(moved[:, None])[0][:, 0]
    return own if (np.abs(error) < RELATIVE_ERROR**2).all() else None

"""R-hat of the daily parameters, which are too many to keep every draw of."""

import math
from typing import NamedTuple

import numpy as np

from npistan._engine.stan.density import Density
from npistan._fit.labels import small_outputs

CHANCE = 0.01  # that any of them exceeds the limit in chains that mix well enough


class DailyRhat(NamedTuple):
    values: np.ndarray
    chains: int

    def limit(self, ess: float) -> float:
        """What the highest of so many R-hats reaches by chance, if each has this ESS."""
        from scipy.special import chdtri

        spread = chdtri(self.chains - 1, CHANCE / len(self.values)) / (self.chains - 1)
        return math.sqrt(1 + spread * self.chains / ess)


def daily_coordinates(density: Density) -> np.ndarray:
    """Which coordinates belong to parameters that grow with the days."""
    small, daily = small_outputs(density.program), np.zeros(density.size, bool)
    for name, place in density.coordinates.items():
        daily[place] = name not in small
    return daily


class DailyMixing:
    """Each chain's running mean and variance, on the unconstrained scale."""

    def __init__(self, density: Density) -> None:
        self._daily, self._length = daily_coordinates(density), 0

    def add(self, points: np.ndarray) -> None:
        """``points`` are by chain, draw and coordinate."""
        own = points[..., self._daily]
        if not self._length:
            self._origin = own[:1, :1].copy()
            self._sums = np.zeros((2, len(own), own.shape[2]))
        own -= self._origin
        self._sums += own.sum(axis=1), np.einsum("cdk,cdk->ck", own, own)
        self._length += own.shape[1]

    def r_hat(self) -> DailyRhat | None:
        """Constant ones are left out. None if there is nothing to compare."""
        mean, square = self._sums / self._length
        varies = square.any(axis=0)
        if len(mean) < 2 or not varies.any():
            return None
        within = (square - mean**2).mean(axis=0)[varies].clip(1e-300)
        return DailyRhat(np.sqrt(1 + mean.var(axis=0, ddof=1)[varies] / within), len(mean))

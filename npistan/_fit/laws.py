"""The distributions that a model's statements give, to draw from and to score by.

Stan computes each statement's arguments. SciPy then stands in for Stan's own families, because it
also truncates, and does not overflow. Any other family is drawn by its ``_rng`` function in Stan.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from npistan._engine.stan.density import Values
from npistan._engine.stan.statements import Statement

LARGEST_MEAN = 1e15  # beyond this, Poisson noise is below rounding
# Stan's name: SciPy's, and its arguments from Stan's.
FAMILIES: dict[str, tuple[str, Callable[..., tuple[Any, ...]]]] = {
    "std_normal": ("norm", lambda: ()),
    "normal": ("norm", lambda mean, sd: (mean, sd)),
    "student_t": ("t", lambda df, centre, scale: (df, centre, scale)),
    "cauchy": ("cauchy", lambda centre, scale: (centre, scale)),
    "double_exponential": ("laplace", lambda centre, scale: (centre, scale)),
    "logistic": ("logistic", lambda centre, scale: (centre, scale)),
    "gumbel": ("gumbel_r", lambda centre, scale: (centre, scale)),
    "skew_normal": ("skewnorm", lambda centre, scale, skew: (skew, centre, scale)),
    "lognormal": ("lognorm", lambda mean, sd: (sd, 0, np.exp(mean))),
    "exponential": ("expon", lambda rate: (0, 1 / rate)),
    "gamma": ("gamma", lambda shape, rate: (shape, 0, 1 / rate)),
    "inv_gamma": ("invgamma", lambda shape, scale: (shape, 0, scale)),
    "chi_square": ("chi2", lambda df: (df,)),
    "weibull": ("weibull_min", lambda shape, scale: (shape, 0, scale)),
    "beta": ("beta", lambda a, b: (a, b)),
    "beta_proportion": ("beta", lambda mean, size: (mean * size, (1 - mean) * size)),
    "uniform": ("uniform", lambda lower, upper: (lower, upper - lower)),
    "poisson": ("poisson", lambda mean: (mean,)),
    "poisson_log": ("poisson", lambda log_mean: (np.exp(log_mean),)),
    "neg_binomial": ("nbinom", lambda shape, rate: (shape, rate / (1 + rate))),
    "neg_binomial_2": ("nbinom", lambda mean, k: (k, k / (k + mean))),
    "neg_binomial_2_log": ("nbinom", lambda log_mean, k: (k, k / (k + np.exp(log_mean)))),
}


def draw_counts(mean: np.ndarray, dispersion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Negative-binomial counts; NaN where the mean is missing or negative."""
    with np.errstate(over="ignore"):
        return _poisson(mean * rng.gamma(dispersion, 1 / dispersion, mean.shape), rng)


def _poisson(rate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    usable = (rate >= 0) & (rate < LARGEST_MEAN)
    drawn = rng.poisson(np.where(usable, rate, 0))
    return np.where(usable, drawn, np.where(rate >= 0, np.round(rate), np.nan))


@dataclass(frozen=True)
class Law:
    """One statement, for the elements that it ``covers``. Arrays hold those elements alone."""

    family: str
    covers: np.ndarray
    arguments: Sequence[np.ndarray]  # for a family of the user's: a draw, and a log probability
    bounds: tuple[Any, Any] = (-np.inf, np.inf)

    @property
    def is_known(self) -> bool:
        return self.family in FAMILIES

    def only(self, which: np.ndarray) -> "Law":
        """For fewer of the variable's elements."""
        kept = which[self.covers]
        lower, upper = (end[kept] if np.ndim(end) else end for end in self.bounds)
        arguments = [own[kept] for own in self.arguments]
        return Law(self.family, self.covers & which, arguments, (lower, upper))

    def quantile(self, level: np.ndarray, lower: Any = -np.inf, upper: Any = np.inf) -> np.ndarray:
        """Within its own bounds and these."""
        law, arguments = self._scipy()
        lower, upper = np.maximum(self.bounds[0], lower), np.minimum(self.bounds[1], upper)
        below = law.cdf(lower - self._is_discrete, *arguments) if np.isfinite(lower).any() else 0
        within = law.cdf(upper, *arguments) if np.isfinite(upper).any() else 1
        return law.ppf(below + level * (within - below), *arguments)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        if not self.is_known:
            return self.arguments[0]
        if not np.isfinite(self.bounds).any():
            if self.family == "neg_binomial_2":
                return draw_counts(self.arguments[0], self.arguments[1], rng)
            if FAMILIES[self.family][0] == "poisson":
                return _poisson(self._scipy()[1][0], rng)
        return self.quantile(rng.random(self.covers.sum()))

    def scores(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each count's log probability, and an unbiased estimate of that of at most so many."""
        if not self.is_known:
            return self.arguments[1], 1.0 * (self.arguments[0] <= counts)
        law, arguments = self._scipy()
        below, within = 0.0, 1.0
        if np.isfinite(self.bounds).any():
            below = law.cdf(self.bounds[0] - self._is_discrete, *arguments)
            within = law.cdf(self.bounds[1], *arguments) - below
        logs = (law.logpmf if self._is_discrete else law.logpdf)(counts, *arguments)
        return logs - np.log(within), (law.cdf(counts, *arguments) - below) / within

    @property
    def _is_discrete(self) -> bool:
        return FAMILIES[self.family][0] in ("poisson", "nbinom")

    def _scipy(self) -> tuple[Any, tuple[Any, ...]]:
        from scipy import stats

        name, converted = FAMILIES[self.family]
        return getattr(stats, name), converted(*self.arguments)


def recorded(values: Values, wanted: Sequence[Statement]) -> list[Law]:
    """From the outputs of a program that records ``wanted``. Elements are in Stan's order."""
    laws = []
    for number, statement in enumerate(wanted):
        prefix = f"stated_{number}_"
        own = [v.ravel("F") for name, v in values.items() if name.startswith(prefix)] or [
            np.zeros(0)
        ]
        covers = own[0] > 0
        arrays = [array[covers] for array in own[1:]]
        if statement.truncation and statement.family in FAMILIES and covers.any():
            laws.append(Law(statement.family, covers, arrays[:-2], (arrays[-2], arrays[-1])))
        else:
            laws.append(Law(statement.family, covers, arrays))
    return laws

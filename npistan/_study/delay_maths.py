"""Delays as numbers: probabilities by lag, and the bootstrap of uncertain totals."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from npistan._download import published_table
from npistan._errors import NpistanError
from npistan._study.prior_maths import encode, quantile, typical
from npistan._study.priors import Normal

PARAMETERS = {
    "gamma": ("mean", "sd"),
    "lognormal": ("log_mean", "log_sd"),
    "negative_binomial": ("mean", "dispersion"),
    "probabilities": (),
}
GRID = 200  # points a day, when continuous delays are added
COVERED = 0.999
MOST_DAYS = 366


def parts_of(delay: Any) -> tuple[Any, ...]:
    return delay.parts if delay.family == "sum" else (delay,)


def is_uncertain(delay: Any) -> bool:
    return any(
        not isinstance(getattr(part, name), float)
        for part in parts_of(delay)
        for name in PARAMETERS[part.family]
    )


def shape_priors(delay: Any) -> list[Any]:
    """The priors on its parameters other than the first, which gives its length."""
    values = [getattr(part, n) for part in parts_of(delay) for n in PARAMETERS[part.family][1:]]
    return [value for value in values if not isinstance(value, float)]


def at_centre(delay: Any) -> Any:
    """A delay that is no sum, with its parameters fixed at the centre of any priors."""
    return delay.replace(**{n: typical(getattr(delay, n)) for n in PARAMETERS[delay.family]})


def unbounded(delay: Any) -> np.ndarray:
    """Probabilities of lags from 0, whatever ``days`` is. A continuous total has none on lag 0."""
    parts = parts_of(delay)
    lags = np.arange(MOST_DAYS + 1)
    whole = np.ones(1)
    continuous = []
    for part in parts:
        if part.family == "probabilities":
            whole = np.convolve(whole, _own(part))
        elif part.family == "negative_binomial":
            whole = np.convolve(whole, _law(part).pmf(lags))
        else:
            continuous.append(_law(part))
    if continuous:
        whole = np.convolve(whole, np.diff(_sum_cdf(continuous, lags + 0.5), prepend=0))
        whole[:2] = 0, whole[0] + whole[1]
    return whole


def discretise(delay: Any) -> np.ndarray:
    """Probabilities of the lags that are kept."""
    whole = unbounded(delay)
    days = delay.days or (len(whole) if delay.family == "probabilities" else _enough(whole))
    kept = np.pad(whole[:days], (0, max(0, days - len(whole)))).clip(0)
    if not kept.sum() > 0:
        raise NpistanError(f"The delay {delay!r} has no probability in {days} days. Raise days.")
    return kept / kept.sum() if delay.rescale else kept


def _enough(probabilities: np.ndarray) -> int:
    days = int(np.searchsorted(probabilities.cumsum(), COVERED)) + 1
    return min(max(days, 2), len(probabilities), MOST_DAYS)


def _own(part: Any) -> np.ndarray:
    if part.source is None:
        return np.array(part.values)
    return np.r_[0, published_table("flaxman/original/serial-interval.rds")["fit"].to_numpy(float)]


def _law(part: Any, values: tuple[float, ...] | None = None) -> Any:
    from scipy import stats

    a, b = values or tuple(typical(getattr(part, name)) for name in PARAMETERS[part.family])
    if part.family == "gamma":
        return stats.gamma((a / b) ** 2, scale=b**2 / a)
    if part.family == "lognormal":
        return stats.lognorm(b, scale=math.exp(a))
    return stats.nbinom(b, b / (a + b))


def _sum_cdf(laws: list[Any], at: np.ndarray) -> np.ndarray:
    """The distribution function of a sum, by the midpoint rule."""
    grid = np.arange(round(at[-1] * GRID) + 1) / GRID
    below = laws[0].cdf(grid)
    for law in laws[1:]:
        mass = np.diff(law.cdf(grid + 0.5 / GRID), prepend=0)
        size = 2 ** (2 * len(grid)).bit_length()
        below = np.fft.irfft(np.fft.rfft(below, size) * np.fft.rfft(mass, size))[: len(grid)]
    return below[np.round(at * GRID).astype(int)]


def bootstrap_total(
    delay: Any, cap: int | None, replicates: int, size: int, rng: np.random.Generator
) -> tuple[Normal, Normal]:
    """Priors on the total's mean and dispersion. See :func:`npistan.delays.bootstrap`."""
    parts = parts_of(delay)
    levels = rng.random((replicates, 1 if cap else len(parts), 2))
    levels = np.broadcast_to(levels, (replicates, len(parts), 2))
    totals = np.zeros((replicates, size))
    for index, part in enumerate(parts):
        if part.family == "probabilities":
            own = _own(part)
            totals += rng.choice(len(own), totals.shape, p=own / own.sum())
            continue
        values = [
            quantile(encode(getattr(part, name), name != "log_mean"), levels[:, index, which])
            for which, name in enumerate(PARAMETERS[part.family])
        ]
        totals += [_law(part, pair).rvs(size, rng) for pair in zip(*values, strict=True)]
    totals = totals.clip(max=cap or np.inf)
    mean, variance = totals.mean(axis=1), totals.var(axis=1)
    dispersion = (mean**2 / (variance - mean))[variance > mean]
    if len(dispersion) < replicates / 2:
        raise NpistanError(
            "This delay is mostly narrower than a negative binomial can be (its variance is below "
            "its mean). Give it fixed parameters instead of priors."
        )
    spread = np.abs(dispersion - np.median(dispersion))
    if cap:
        dispersion = dispersion[spread < 2 * np.median(spread)]
        centre, sd = dispersion.mean(), dispersion.std()
    else:  # the dispersion has no finite moments, so match the median and its absolute deviation
        centre, sd = np.median(dispersion), np.median(spread) / NormalDist().inv_cdf(0.75)
    return Normal(mean=mean.mean(), sd=mean.std()), Normal(mean=centre, sd=sd)

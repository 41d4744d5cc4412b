"""From counts to the response: smoothed incidence, its growth, and ln R."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainc, gammaincinv


@dataclass(frozen=True)
class Link:
    """Between growth over ``step`` days and ln R, for a gamma generation interval.

    R = (1 + r·sd²/mean)^(mean²/sd²) for a daily growth rate r (Wallinga and Lipsitch, 2007).
    """

    step: int
    mean: float
    sd: float

    def log_r(self, growth: np.ndarray) -> np.ndarray:
        """Not finite where incidence falls faster than any R > 0 allows."""
        rate = growth / self.step
        if self.sd == 0:
            return self.mean * rate
        with np.errstate(invalid="ignore", divide="ignore"):
            return (self.mean / self.sd) ** 2 * np.log1p(rate * self.sd**2 / self.mean)

    def growth(self, log_r: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The growth, and its derivative in ln R."""
        slope = self.step / self.mean
        if self.sd == 0:
            return slope * log_r, slope
        shape = (self.mean / self.sd) ** 2
        rise = np.expm1(log_r / shape)
        return slope * shape * rise, slope * (1 + rise)


def spread_counts(counts: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Daily counts, with each count that covers several days shared equally among them."""
    daily = counts.copy()
    for region, day in np.argwhere((span > 1) & ~np.isnan(counts)):
        days = span[region, day]
        daily[region, max(day - days + 1, 0) : day + 1] = counts[region, day] / days
    return daily


def trailing_mean(counts: np.ndarray, days: int, min_days: int) -> np.ndarray:
    """The mean of the observed days in each window; NaN where there are too few."""
    padded = np.pad(counts, ((0, 0), (days - 1, 0)), constant_values=np.nan)
    windows = sliding_window_view(padded, days, axis=1)
    n_seen = (~np.isnan(windows)).sum(axis=2)
    return np.where(n_seen >= min_days, np.nansum(windows, axis=2) / n_seen.clip(1), np.nan)


def log_growth(incidence: np.ndarray, step: int) -> np.ndarray:
    """ln[I(t) / I(t - step)]."""
    growth = np.full_like(incidence, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        growth[:, step:] = np.log(incidence[:, step:] / incidence[:, :-step])
    return growth


def interpolate(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Fill each region linearly in time, and with a constant beyond its first and last value."""
    days = np.arange(values.shape[1])
    return np.array(
        [np.interp(days, days[ok], row[ok]) for row, ok in zip(values, known, strict=True)]
    )


def delay_kernel(mean: float, sd: float, smoothing: int, step: int) -> np.ndarray:
    """The share of a change in R that reaches the response after 0, 1, 2... days.

    It passes through the reporting delay (gamma), the trailing mean and the ratio over ``step``.
    """
    if mean > 0 and sd > 0:
        shape, scale = (mean / sd) ** 2, sd**2 / mean
        edges = np.arange(np.ceil(gammaincinv(shape, 0.999) * scale) + 1) + 0.5
        delay = np.diff(gammainc(shape, edges / scale), prepend=0)
    else:
        delay = np.append(np.zeros(round(mean)), 1.0)
    kernel = np.convolve(np.convolve(delay, np.ones(smoothing)), np.ones(step))
    return kernel / kernel.sum()


def lagged(values: np.ndarray, lag: int | np.ndarray) -> np.ndarray:
    """Shift by whole days, or spread by a kernel. The first and last values extend outwards."""
    days = np.arange(values.shape[1])
    if not isinstance(lag, np.ndarray):
        return values[:, (days - lag).clip(0, days[-1])]
    # Spreading the changes keeps a column exactly constant until its first change.
    changes = values - values[:, :1]
    total = np.zeros_like(changes)
    for back, share in enumerate(lag[: len(days)]):
        total[:, back:] += share * changes[:, : len(days) - back]
    return values[:, :1] + total

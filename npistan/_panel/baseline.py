"""Serfling's method: a yearly wave through the quiet weeks, and the epidemics that stand above it.

Rates are by row and day, and NaN where no count covers the day. A region is ``size`` rows on end.
"""

import numpy as np
import pandas as pd

EXCESS = 2.0  # times the baseline: above this, a day speaks for an epidemic
FIRST_SHARE = 0.15  # of a season's peak: the baseline from which the search goes down
LEAST_SHARE = 0.02  # of that peak. Further down, other illness could not be told from the epidemic
FEW = 2 / 7  # counts a day that show none, even above a baseline of 0
LEAST_EVIDENCE = 14.0  # of an epidemic: days, each with a weight of at most 1
RISE_DAYS, FALL_DAYS = 21, 14  # that an epidemic is fitted before and after it stands out
MARGIN_DAYS = 14  # on each side of that, which are not quiet either
USUAL_RUN = 0.67  # the share of a season's runs that are not trimmed at an end
MOST_SWING = 0.95  # of the wave, over its mean
ROUNDS = 4


def epidemic_days(
    rates: np.ndarray, dates: pd.DatetimeIndex, season: np.ndarray, size: int
) -> np.ndarray:
    """By row and day: one run of days in each season, or none. A region's groups share theirs.

    The longest runs are trimmed, since noise can draw one out for months.
    """
    by_region = rates.reshape(-1, size, len(dates))
    totals = np.where(np.isnan(by_region).all(axis=1), np.nan, np.nansum(by_region, axis=1))
    smooth = pd.DataFrame(totals.T).rolling(RISE_DAYS, 1, center=True).mean()
    peak = smooth.groupby(season).transform("max").fillna(0).to_numpy().T
    usual, days = FIRST_SHARE * peak, np.zeros(totals.shape, bool)
    few = np.full((len(totals), 1), FEW)
    for _ in range(ROUNDS):
        least = np.maximum(EXCESS * usual, LEAST_SHARE * peak)
        evidence = np.log((totals + few / 2) / (least + 1.5 * few)).clip(-1, 1)
        for own in (np.flatnonzero(season == label) for label in dict.fromkeys(season)):
            days[:, own] = [_best_run(row) for row in evidence[:, own]]
        usual, few = baseline(totals, dates, days, 1), FEW * _clump_size(totals, days)
    for own in (np.flatnonzero(season == label) for label in dict.fromkeys(season)):
        days[:, own] = _trimmed(days[:, own], smooth.to_numpy().T[:, own])
    return days.repeat(size, axis=0)


def baseline(
    rates: np.ndarray, dates: pd.DatetimeIndex, in_epidemic: np.ndarray, size: int
) -> np.ndarray:
    """Each row has a level, and each group one wave. A row without quiet days has none."""
    from scipy.ndimage import maximum_filter1d

    is_quiet = ~np.isnan(rates) & ~maximum_filter1d(in_epidemic, 2 * MARGIN_DAYS + 1)
    quiet, angle = np.where(is_quiet, rates, 0), 2 * np.pi * dates.day_of_year.to_numpy() / 365.25
    design, waves = np.c_[np.ones(len(dates)), np.cos(angle), np.sin(angle)], np.ones(rates.shape)
    for _ in range(ROUNDS):
        level = quiet.sum(axis=1) / (is_quiet * waves).sum(axis=1).clip(1)
        for group in (slice(first, None, size) for first in range(size)):
            weight, total = level[group] @ is_quiet[group], quiet[group].sum(axis=0)
            # Where the quiet days cover little of the year, the wave is shrunk towards a flat one.
            normal = (design.T * weight) @ design + np.diag([0, 1, 1]) * weight.sum() / 100
            mean, *swing = np.linalg.lstsq(normal, total @ design, rcond=None)[0]
            waves[group] = 1 + design[:, 1:] @ swing / max(
                mean, np.hypot(*swing) / MOST_SWING, 1e-9
            )
    return waves * (quiet.sum(axis=1) / (is_quiet * waves).sum(axis=1).clip(1))[:, None]


def _clump_size(rates: np.ndarray, in_epidemic: np.ndarray) -> np.ndarray:
    """By row: the variance of a quiet week's count over its mean, and at least 1.

    It is in the hundreds where the visits to a few doctors are scaled up to a whole region.
    """
    weeks = pd.DataFrame(np.where(in_epidemic, np.nan, rates).T).rolling(7).sum()
    bends = (weeks.shift(7) - 2 * weeks + weeks.shift(-7)) ** 2 / 6
    return (bends.sum() / weeks.where(bends.notna()).sum().clip(1)).clip(1).to_numpy()[:, None]


def _trimmed(days: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Each run, no further from its peak than most regions' runs are from theirs."""
    if not (found := days.any(axis=1)).any():
        return days
    since = (
        np.arange(days.shape[1]) - np.where(days, np.nan_to_num(rates), -1).argmax(axis=1)[:, None]
    )
    ends = [np.quantile((sign * since * days)[found].max(axis=1), USUAL_RUN) for sign in (-1, 1)]
    return days & (since >= -ends[0]) & (since <= ends[1])


def _best_run(evidence: np.ndarray) -> np.ndarray:
    """The run of days with the most evidence in all, with its rise and its fall."""
    total, day = np.r_[0, np.nan_to_num(evidence).cumsum()], np.arange(len(evidence))
    stop = int((total - np.minimum.accumulate(total)).argmax())
    start = stop - int(total[stop::-1].argmin())
    is_clear = total[stop] - total[start] >= LEAST_EVIDENCE
    return is_clear & (day >= start - RISE_DAYS) & (day < stop + FALL_DAYS)

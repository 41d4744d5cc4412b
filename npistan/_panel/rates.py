"""Counts as smooth daily rates: what neighbours pass on, and what draws people to be tested."""

import numpy as np

from npistan._panel.panel import Panel, changed
from npistan._panel.periods import summed
from npistan._panel.preprocess import variable

DEMAND_DAYS = 28  # over which changes in tests and in cases are compared
STEADY_COUNT = 2  # a day: added to a rate, so that chance in small ones is not taken for change
NOTABLE_DEMAND = 0.1  # a power
ALL_DEMAND = 0.9  # of the variance of the tests' changes


def main_outcome(panel: Panel) -> int:
    """The outcome with the most counts."""
    return int(np.nansum(panel.counts, axis=(1, 2)).argmax())


def mean_counts(panel: Panel) -> np.ndarray:
    """A day, by outcome and region; 0 without a count."""
    days = np.where(np.isnan(panel.counts), 0, panel.span).sum(axis=2)
    return np.nansum(panel.counts, axis=2) / days.clip(1)


def daily_rates(panel: Panel) -> np.ndarray:
    """By outcome, region and day: each count spread over its days; NaN where there is none."""
    rates, day = np.full(panel.counts.shape, np.nan), np.arange(len(panel.dates))
    for at in map(tuple, np.argwhere(~np.isnan(panel.counts).all(axis=2))):
        counts, span = panel.counts[at], panel.span[at]
        ends = np.flatnonzero(~np.isnan(counts))
        which = _covering(ends, span, day)
        rates[at] = np.where(which >= 0, (counts.clip(0) / span)[ends[which]], np.nan)
    return rates


def with_smooth_counts(panel: Panel, delay_variance: float) -> Panel:
    """With ``smooth_counts``: the main outcome's daily rate, as if its delay did not vary.

    A delay that varies multiplies a changing rate C by exp(variance * C'' / 2 C). So do weekly
    means, and the straight lines between them. The rate is NaN on days that no count covers.
    """
    from scipy.ndimage import gaussian_filter1d

    weekly, index = summed(panel, 7), main_outcome(panel)
    smooth, day = np.full(panel.counts.shape[1:], np.nan), np.arange(len(panel.dates))
    for own, counts, span in zip(smooth, weekly.counts[index], weekly.span[index], strict=True):
        if len(ends := np.flatnonzero(~np.isnan(counts))):
            rates = np.interp(day, ends - (span[ends] - 1) / 2, counts[ends].clip(0) / span[ends])
            level = np.log(rates + STEADY_COUNT)
            slope = gaussian_filter1d(level, 3, order=1, mode="nearest")
            bend = gaussian_filter1d(slope, 3, order=1, mode="nearest")
            variance = delay_variance + np.median(span[ends]) ** 2 / 4
            rates *= np.exp((-variance / 2 * (slope**2 + bend)).clip(-1, 0.5))
            own[:] = np.where(_covering(ends, span, day) >= 0, rates, np.nan)
    if "in_epidemic" in panel.dataset.coords:
        smooth = (smooth - panel.dataset["baseline"].values[index]).clip(0)
    return changed(panel, dataset=panel.dataset.assign(smooth_counts=(("region", "date"), smooth)))


def with_test_demand(panel: Panel) -> Panel:
    """With ``test_demand``: the factor on the tests that the epidemic itself causes.

    It is the week's cases, to the power by which the tests follow them. It is held after the last.
    """
    weekly, index = summed(panel, 7), panel.outcomes.index("cases")
    tests, day = variable(panel, "tests"), np.arange(len(panel.dates))
    level, changes = np.zeros(tests.shape), []
    for region, (counts, span) in enumerate(
        zip(weekly.counts[index], weekly.span[index], strict=True)
    ):
        if len(ends := np.flatnonzero(~np.isnan(counts))) < 3:
            continue
        total, days = counts[ends].clip(0) + 0.5, span[ends]
        cases = np.log(total / days)
        tested = np.log(
            [
                tests[region, max(e + 1 - d, 0) : e + 1].mean()
                for e, d in zip(ends, days, strict=True)
            ]
        )
        level[region] = cases[np.searchsorted(ends, day).clip(max=len(ends) - 1)]
        lag = int(np.clip(DEMAND_DAYS // np.median(days), 1, len(ends) // 3))
        weight = 1 / (0.02 + 1 / total[lag:] + 1 / total[:-lag])
        change = np.array([own[lag:] - own[:-lag] for own in (cases, tested)])
        changes.append((change - np.average(change, 1, weight)[:, None]) * np.sqrt(weight))
    cases, tested = np.hstack(changes) if changes else np.zeros((2, 1))
    power = max(cases @ tested / (cases @ cases + 1e-12), 0)
    demand, note = (
        np.exp(power * level),
        f"The tests rise with the cases, to the power {power:.2f}. ",
    )
    if power * (cases @ tested) > ALL_DEMAND * (tested @ tested):  # the rest is the counts' noise
        demand, note = tests, note + "That explains them, so they show no change in testing."
    else:
        note += "Only the rest of their changes counts as a change in testing."
    dataset = panel.dataset.assign(test_demand=(("region", "date"), demand))
    return changed(panel, note if power >= NOTABLE_DEMAND else None, dataset)


def _covering(ends: np.ndarray, span: np.ndarray, day: np.ndarray) -> np.ndarray:
    """For each day: which of the counts that end on ``ends`` covers it, or -1."""
    following = np.searchsorted(ends, day).clip(max=len(ends) - 1)
    ahead = ends[following] - day
    return np.where((ahead >= 0) & (ahead < span[ends[following]]), following, -1)

"""The most recent counts: those that people had just heard of, and those still coming in."""

from collections.abc import Collection

import numpy as np

from npistan._panel.panel import Panel, changed
from npistan._panel.preprocess import mask, require

MOST_INCOMPLETE_DAYS, TREND_DAYS = 14, 21
SHORTFALL, ERRORS = 0.7, 4.0  # of the trend, and in standard errors: both mark the last count
STILL_SHORT = 0.9


def alarm_index(panel: Panel, outcome: str | None) -> int:
    require("outcome in options.alarm_outcome:", [outcome] if outcome else [], panel.outcomes)
    name = outcome or "deaths"
    return panel.outcomes.index(name) if name in panel.outcomes else 0


def recent(counts: np.ndarray, span: np.ndarray, days: int) -> np.ndarray:
    """By region and day: the daily mean of the counts that are dated in the ``days`` before.

    A window without a count keeps the value before it. Until the first count the value is 0, and
    from the second day after the last one it is NaN.
    """
    seen, day = ~np.isnan(counts), np.arange(counts.shape[1])
    before = np.zeros((len(counts), days + 1))

    def window(values: np.ndarray) -> np.ndarray:
        sums = np.hstack([before, np.where(seen, values, 0).cumsum(axis=1)])
        return (sums[:, days:] - sums[:, :-days])[:, :-1]

    covered = window(span)
    latest = np.maximum.accumulate(np.where(covered > 0, day, 0), axis=1)
    means = np.take_along_axis(window(counts).clip(0) / covered.clip(1), latest, axis=1)
    last = np.where(seen, day, -2).max(axis=1, keepdims=True)
    return np.where(day <= last + 1, means, np.nan)


def with_recent_counts(panel: Panel, outcome: str | None, days: int) -> Panel:
    """With the variable ``recent_counts``. It is 0 in a region that lacks the outcome."""
    index = alarm_index(panel, outcome)
    values = recent(panel.counts[index], panel.span[index], days)
    last = np.where(np.isnan(panel.counts), -2, np.arange(len(panel.dates))).max(axis=(0, 2))
    for row, own in enumerate(values):  # held for as long as another outcome goes on
        known = own[~np.isnan(own)]
        own[len(known) : last[row] + 2] = known[-1] if len(known) else 0
    return changed(panel, dataset=panel.dataset.assign(recent_counts=(("region", "date"), values)))


def without_incomplete_days(panel: Panel, skip: Collection[str] = ()) -> Panel:
    """Leaves out final counts that fall below their trend faster than an epidemic can."""
    days = np.array(
        [
            0 if name in skip else _incomplete_days(counts, span)
            for name, counts, span in zip(panel.outcomes, panel.counts, panel.span, strict=True)
        ]
    )
    ending = np.arange(len(panel.dates)) >= len(panel.dates) - days[:, None, None]
    why = "at the end that look incomplete (options.reporting_delays would keep them)"
    return mask(panel, ending, why)


def _incomplete_days(counts: np.ndarray, span: np.ndarray) -> int:
    """From the regions' total, against the same weekdays of the weeks before."""
    own = ~np.isnan(counts[:, -1])
    total = counts[own].sum(axis=0) if own.any() else counts[0] * np.nan
    dates = np.flatnonzero(~np.isnan(total))
    step = int(np.median(span[own, -1])) if own.any() else 1
    cycle = 7 if step == 1 else 1
    tested, trend = max(2, MOST_INCOMPLETE_DAYS // step), max(6, TREND_DAYS // step)
    level = np.log(total[dates] + 0.5)
    if len(level) < tested + trend + cycle or (np.diff(dates[-tested - trend :]) != step).any():
        return 0
    growth = (level[cycle:] - level[:-cycle])[-tested - trend :]
    noise = 1.5 * np.median(np.abs(np.diff(growth[:trend]))) / np.sqrt(2)
    noise = max(noise, np.sqrt(2 / (total[dates[-1 - cycle]] + 0.5)))
    usual = np.median(growth[trend - max(cycle, 2) : trend])
    # A real turn changes growth slowly, so the last count must also break with its neighbours.
    sudden = growth[-1] - np.median(growth[-1 - max(cycle, 2) : -1])
    if max(growth[-1] - usual, sudden) > min(np.log(SHORTFALL), -ERRORS * noise):
        return 0
    short = growth[::-1][:tested] - usual < np.log(STILL_SHORT)
    return step * min(tested, int(np.cumprod(short).sum()) + (cycle > 1) * 2)

"""The counts as Stan data, with the indices that say which days and series each one covers."""

from typing import Any

import numpy as np

from npistan._errors import NpistanError
from npistan._model.grid import Grid
from npistan._model.setup import Setup
from npistan._panel.panel import Panel


def dispersion_labels(setup: Setup, panel: Panel) -> tuple[list[str], np.ndarray]:
    """The name of each dispersion, and which one each outcome and region has."""
    kind = setup.study.options.dispersion
    shape = panel.counts.shape[:2]
    if kind == "shared":
        return ["all"], np.zeros(shape, int)
    if kind == "outcome" or "group" not in panel.dataset:
        return panel.outcomes, np.indices(shape)[0]
    groups, group = np.unique(panel.dataset["group"].values.astype(str), return_inverse=True)
    labels = [f"{outcome}: {name}" for outcome in panel.outcomes for name in groups]
    return labels, np.indices(shape)[0] * len(groups) + group


def count_cells(grid: Grid) -> tuple[np.ndarray, ...]:
    """The outcome, region and day of each count, in Stan's order."""
    outcome, day, region = np.nonzero(~np.isnan(grid.counts).transpose(0, 2, 1))
    return outcome, region, day


def days_covered(last: np.ndarray, span: np.ndarray, stride: Any, size: int) -> np.ndarray:
    """Stan's index for ``accumulate``, into ``size`` daily values that lie ``stride`` apart."""
    back = np.arange(span.max(initial=0))[:, None]
    return np.where(back < span, last - back * stride, size) + 1


def count_data(setup: Setup, grid: Grid) -> dict[str, Any]:
    outcome, region, day = cells = count_cells(grid)
    counts, span, series = grid.counts[cells], grid.span[cells], grid.series_of[outcome, region]
    each = [outcome == index for index in range(len(grid.counts))]
    # A held-out region may lack an outcome. Its window is then any that Stan accepts.
    each = [own if own.any() else np.arange(len(own)) == len(own) - 1 for own in each]
    first_series = np.array([series[own].min() for own in each])
    last_series = np.array([series[own].max() for own in each])
    first_day = np.array([(day - span + 1)[own].min() for own in each])
    last_day = np.array([day[own].max() for own in each])
    if setup.model.header.whole_weeks:  # late reports tie every week to the one before
        first_series[:], last_series[:] = 0, grid.n_series - 1
        first_day[:], last_day[:] = np.minimum(first_day, grid.lead), grid.n_days - 1
    n_rows = last_series - first_series + 1
    start = np.r_[0, np.cumsum(n_rows * (last_day - first_day + 1))]
    last = start[outcome] + (day - first_day[outcome]) * n_rows[outcome]
    at = days_covered(last + series - first_series[outcome], span, n_rows[outcome], start[-1])

    weekday = (grid.calendar.day_of_week.to_numpy() + 1)[grid.calendar_day[grid.series_region]]
    windows = zip(first_series, last_series, first_day, last_day, strict=True)
    weekdays = [weekday[a : b + 1, c : d + 1].ravel("F") for a, b, c, d in windows]
    labels, which = dispersion_labels(setup, setup.rows)
    dispersion = which[outcome, region] + 1
    distinct, times = np.unique(np.c_[counts, dispersion], axis=0, return_counts=True)
    has_ratio = np.array([name != "cases" for name in setup.rows.outcomes])
    n_regions = len(setup.rows.regions)
    ratio = (has_ratio.cumsum() - 1)[outcome] * n_regions + region
    return {
        "first_series": first_series + 1,
        "last_series": last_series + 1,
        "first_day": first_day + 1,
        "last_day": last_day + 1,
        "daily_start": start + 1,
        "n_counts": len(counts),
        "longest_span": len(at),
        "counts": _whole(setup, counts),
        "real_counts": counts,
        "daily_weekday": np.concatenate(weekdays) if setup.study.options.weekday else [],
        "count_at": at.ravel(),
        "count_region": region + 1,
        "count_first_day": day - span + 2,
        "count_last_day": day + 1,
        "count_outcome": outcome + 1,
        "n_ratios": int(has_ratio.sum()),
        "count_ratio": np.where(has_ratio[outcome], ratio, has_ratio.sum() * n_regions) + 1,
        "n_dispersions": len(labels),
        "count_dispersion": dispersion,
        "n_distinct": len(times),
        "distinct_counts": distinct[:, 0],
        "distinct_dispersion": distinct[:, 1].astype(int),
        "distinct_times": times * 1.0,
    }


def _whole(setup: Setup, counts: np.ndarray) -> np.ndarray:
    """The usual negative binomial reads ``real_counts``, which have no limit."""
    if counts.max(initial=0) >= 2**31 and "real_counts ~" not in setup.model.program.source:
        raise NpistanError(
            f"A count of {counts.max():.3g} is too large for Stan's integers. Check its column."
        )
    return counts.clip(max=2**31 - 1).astype(int)

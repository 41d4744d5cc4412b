"""Where the counts lie among the rows and weeks of stan/counts/shares.stan."""

from typing import Any

import numpy as np

from npistan._model.count_data import count_cells, days_covered
from npistan._model.grid import Grid, on_panel
from npistan._model.setup import Setup

MOST_ODD = 0.5  # the share of series with broken weeks, beyond which all are summed from days


def weekly_data(setup: Setup, grid: Grid, data: dict[str, Any]) -> dict[str, Any]:
    """Rows are the series under each outcome in turn. ``data`` holds the counts' own."""
    outcomes, n_series, n_weeks = setup.rows.outcomes, grid.n_series, grid.n_weeks
    outcome, region, day = cells = count_cells(grid)
    span, row = grid.span[cells], outcome * n_series + grid.series_of[outcome, region]
    week = ((day - span // 2 - grid.lead) // 7).clip(0)
    aligned = (span == 7) & (day - grid.lead == 7 * week + 6)
    days = grid.lead + 7 * np.arange(n_weeks) + np.arange(7)[:, None]  # weekday by week

    since = days[..., None] - (data["first_day"] - 1)  # weekday by week by outcome
    week_at = (data["daily_start"][:-1] + since * n_series)[..., None] + np.arange(n_series)
    row_dispersion = np.ones(len(outcomes) * n_series, int)
    row_dispersion[row] = data["count_dispersion"]
    is_quick = not data["n_rate_days"] + data["n_weekdays"] and (day + 1 >= span).all()
    is_quick = is_quick and len(set(row[~aligned] % n_series)) <= MOST_ODD * n_series
    odd = _odd_counts(grid, cells, np.flatnonzero(~aligned & is_quick), len(outcomes))
    return (
        odd
        | _lower_bounds(setup, grid, row_dispersion)
        | {
            "n_weeks": n_weeks,
            "counts_are_weeks": int(is_quick),
            "n_rows": len(outcomes) * n_series,
            "row_region": np.tile(grid.series_region, len(outcomes)) + 1,
            "row_outcome": np.repeat(np.arange(len(outcomes)), n_series) + 1,
            "row_dispersion": row_dispersion,
            "week_at": week_at.ravel(),
            "count_row": row + 1,
            "count_week_at": week * len(outcomes) * n_series + row + 1,
            "count_weeks": span / 7,
            "count_complete": _complete(setup, grid),
        }
    )


def _odd_counts(
    grid: Grid, cells: tuple[np.ndarray, ...], odd: np.ndarray, n_outcomes: int
) -> dict[str, Any]:
    """The few counts that are not whole weeks, and where their days are among their series'."""
    outcome, region, day = (own[odd] for own in cells)
    span, n_days = grid.span[outcome, region, day], grid.lead + 7 * grid.n_weeks
    series, place = np.unique(grid.series_of[outcome, region], return_inverse=True)
    last = (outcome * n_days + day) * len(series) + place
    at = days_covered(last, span, len(series), n_outcomes * n_days * len(series))
    return {
        "n_odd": len(odd),
        "n_odd_series": len(series),
        "n_odd_days": len(at),
        "odd_count": odd + 1,
        "odd_series": series + 1,
        "odd_at": at.ravel(),
    }


def _lower_bounds(setup: Setup, grid: Grid, row_dispersion: np.ndarray) -> dict[str, Any]:
    """Those within a series' weeks. Beyond them nothing is sampled, so they could say nothing."""
    panel = setup.rows
    bounds = np.zeros(panel.counts.shape)
    if setup.study.options.lower_bounds:
        bounds[:] = [panel.dataset[f"{outcome}_bound"].values for outcome in panel.outcomes]
        if setup.epidemics.seasons:  # other weeks hold the baseline, and are not fitted
            bounds *= panel.dataset["in_epidemic"].values > 0
    outcome, region, date = np.nonzero((bounds > 0) & grid.centred)
    span, series = panel.span[outcome, region, date], grid.series_of[outcome, region]
    week = (date - grid.offset[region] - span // 2) // 7
    last = np.where(np.isnan(panel.counts), -1, np.arange(len(panel.dates))).max(axis=(0, 2))
    kept, row = (week >= 0) & (date <= last[region]), outcome * grid.n_series + series
    return {
        "n_bounds": int(kept.sum()),
        "lower_bound": bounds[outcome, region, date][kept],
        "bound_weeks": span[kept] / 7,
        "bound_week_at": (week * len(row_dispersion) + row + 1)[kept],
        "bound_dispersion": row_dispersion[row[kept]],
    }


def _complete(setup: Setup, grid: Grid) -> np.ndarray:
    """Each count's mean share reported by the data's last day. Predictions are of whole counts."""
    outcome, _, day = cells = count_cells(grid)
    share, span = np.ones(len(day)), grid.span[cells]
    if not grid.centred:
        return share
    age = len(setup.panel.dates) - 1 - on_panel(setup, grid, cells)[2]
    for index, name in enumerate(setup.rows.outcomes):
        if delay := setup.study.options.reporting_delays.get(name):
            reported = np.ones(len(setup.panel.dates) + 1)
            below = delay.probabilities().cumsum()[: len(reported)]
            reported[: len(below)] = below
            sums, own = np.r_[0, reported.cumsum()], outcome == index
            share[own] = ((sums[(age + span).clip(max=len(reported))] - sums[age]) / span)[own]
    return share

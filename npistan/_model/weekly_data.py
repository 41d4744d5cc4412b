"""The data of stan/counts/surveillance.stan, whose terms are constant within a week."""

from typing import Any

import numpy as np

from npistan._model.count_data import count_cells
from npistan._model.grid import Grid
from npistan._model.inputs import PROTECTION_DAYS, Inputs, walk_basis
from npistan._model.setup import Setup
from npistan._panel.preprocess import variable

# Reporting changes fastest as it starts. Departures that all regions share fade over so many weeks,
# and so does further scatter in each region.
START_UP_WEEKS, SCATTER_WEEKS = (1, 2, 3, 5), 6
MOST_ODD = 0.5  # the share of series with broken weeks, beyond which all are summed from days
LEAST_LEVEL = 1 / 7  # counts a day, added to every quiet level


def weekly_data(setup: Setup, grid: Grid, inputs: Inputs, data: dict[str, Any]) -> dict[str, Any]:
    """Rows are the series under each outcome in turn. ``data`` holds the counts' own."""
    outcomes, n_series, n_weeks = setup.panel.outcomes, grid.n_series, grid.n_weeks
    outcome, region, day = cells = count_cells(grid)
    span, row = grid.span[cells], outcome * n_series + grid.series_of[outcome, region]
    week = ((day - span // 2 - grid.lead) // 7).clip(0)
    aligned = (span == 7) & (day - grid.lead == 7 * week + 6)
    days = grid.lead + 7 * np.arange(n_weeks) + np.arange(7)[:, None]  # weekday by week

    def by_week(values: np.ndarray) -> np.ndarray:
        return values[grid.series_region][:, days.clip(0)].mean(axis=1)

    tests = np.zeros((len(outcomes), n_series, n_weeks))
    if setup.terms.get("testing"):
        typical = np.log(variable(setup.panel, "tests")).mean(axis=1)[grid.series_region]
        tests[outcomes.index("cases")] = (
            np.log(by_week(inputs.variable("tests"))) - typical[:, None]
        )
    lags = [PROTECTION_DAYS + inputs.mean_delay(name) for name in outcomes]
    protected = [by_week(inputs.if_on("severity", "vaccinated_share", -lag)) for lag in lags]
    since = days[..., None] - (data["first_day"] - 1)  # weekday by week by outcome
    week_at = (data["daily_start"][:-1] + since * n_series)[..., None] + np.arange(n_series)
    row_dispersion = np.ones(len(outcomes) * n_series, int)
    row_dispersion[row] = data["count_dispersion"]
    basis = walk_basis(7.0 * np.arange(n_weeks))
    is_quick = not data["n_rate_days"] + data["n_weekdays"] and (day + 1 >= span).all()
    is_quick = is_quick and len(set(row[~aligned] % n_series)) <= MOST_ODD * n_series
    return _odd_counts(grid, cells, np.flatnonzero(~aligned & is_quick), len(outcomes)) | {
        "n_weeks": n_weeks,
        "counts_are_weeks": int(is_quick),
        "share_basis": basis,
        "n_share_knots": len(basis),
        "start_up_basis": _fading(n_weeks, *START_UP_WEEKS),
        "start_up_fade": _fading(n_weeks, SCATTER_WEEKS)[0],
        "n_start_ups": len(START_UP_WEEKS),
        "row_outcome": np.repeat(np.arange(len(outcomes)), n_series) + 1,
        "row_dispersion": row_dispersion,
        "row_size": quiet_levels(setup)[:, grid.series_region].ravel(),
        "log_tests": np.concatenate(tests),
        "protected_by_week": np.concatenate(protected),
        "week_at": week_at.ravel(),
        "count_row": row + 1,
        "count_week_at": week * len(outcomes) * n_series + row + 1,
        "count_weeks": span / 7,
        "count_complete": _complete(setup, grid),
    }


def _odd_counts(
    grid: Grid, cells: tuple[np.ndarray, ...], odd: np.ndarray, n_outcomes: int
) -> dict[str, Any]:
    """The few counts that are not whole weeks, and where their days are among their series'."""
    outcome, region, day = (own[odd] for own in cells)
    span, n_days = grid.span[outcome, region, day], grid.lead + 7 * grid.n_weeks
    series, place = np.unique(grid.series_of[outcome, region], return_inverse=True)
    back = np.arange(span.max(initial=0))[:, None]
    at = np.where(back < span, (outcome * n_days + day - back) * len(series) + place, -1)
    return {
        "n_odd": len(odd),
        "n_odd_series": len(series),
        "n_odd_days": len(back),
        "odd_count": odd + 1,
        "odd_series": series + 1,
        "odd_at": at.ravel() % (n_outcomes * n_days * len(series) + 1) + 1,
    }


def _fading(n_weeks: int, *lengths: int) -> np.ndarray:
    """For each length, by week: a straight line from 1 to 0."""
    return (1 - np.arange(n_weeks) / np.c_[list(lengths)]).clip(0)


def quiet_levels(setup: Setup) -> np.ndarray:
    """By outcome and region: the lower quartile of its daily counts, over that of a typical region.

    The lowest count would not do. A background in proportion to it would fit that count by design.
    """
    rates = np.sort(setup.panel.counts / setup.panel.span)
    quartile = np.take_along_axis(rates, np.isfinite(rates).sum(axis=2, keepdims=True) // 4, 2)
    level = np.log(np.nan_to_num(quartile[..., 0]) + LEAST_LEVEL)
    return np.exp(level - level.mean(axis=1, keepdims=True))


def _complete(setup: Setup, grid: Grid) -> np.ndarray:
    """Each count's mean share reported by the data's last day. Predictions are of whole counts."""
    outcome, region, day = cells = count_cells(grid)
    share, span = np.ones(len(day)), grid.span[cells]
    if not grid.centred:
        return share
    age = len(setup.panel.dates) - 1 - (day - grid.lead + grid.offset[region])
    for index, name in enumerate(setup.panel.outcomes):
        if delay := setup.study.options.reporting_delays.get(name):
            reported = np.ones(len(setup.panel.dates) + 1)
            below = delay.probabilities().cumsum()[: len(reported)]
            reported[: len(below)] = below
            sums, own = np.r_[0, reported.cumsum()], outcome == index
            share[own] = ((sums[(age + span).clip(max=len(reported))] - sums[age]) / span)[own]
    return share

"""The seasons of a disease that returns every year, and the epidemic that each region has in each.

A panel with seasons has three more coordinates: ``season`` by date, ``in_epidemic`` by region and
date, and ``baseline``, the daily counts that are not the epidemic's, by outcome, region and date.
"""

import numpy as np
import pandas as pd

from npistan._errors import NpistanError, listing
from npistan._panel.baseline import baseline, epidemic_days
from npistan._panel.panel import Panel, changed
from npistan._panel.preprocess import mask, require
from npistan._panel.rates import daily_rates, main_outcome
from npistan._study.diseases import find_disease
from npistan._study.preprocess import Preprocess
from npistan._study.study import StudySettings

COORDINATES = ("season", "in_epidemic", "baseline")
SMOOTHING_DAYS = 20  # the sd of the kernel under which the yearly low is found
SHORTEST_DAYS = 56  # of a season at an end of the data; a shorter one joins its neighbour
NEW_YEAR_DAYS = 45  # a season that begins so near the new year is named for one year


def season_labels(panel: Panel) -> list[str]:
    """Those of the seasons in which some region has an epidemic; none if it has no seasons."""
    if "in_epidemic" not in panel.dataset.coords:
        return []
    labels = panel.dataset["season"].values[panel.dataset["in_epidemic"].values.any(axis=0)]
    return list(dict.fromkeys(map(str, labels)))


def seasons_of(study: StudySettings, panel: Panel) -> list[str]:
    """The same, unless the study switches the seasons off."""
    return season_labels(panel) if study.options.terms.get("several_seasons", True) else []


def without_seasons(panel: Panel) -> Panel:
    if not season_labels(panel):
        return panel
    return changed(panel, dataset=panel.dataset.drop_vars(COORDINATES))


def with_seasons(panel: Panel, steps: Preprocess, disease: str | None) -> Panel:
    """With its seasons if it has several, and without the counts of those that are left out."""
    panel, named = without_seasons(panel), (*steps.leave_out_seasons, *steps.holdout.seasons)
    is_asked = bool(steps.season_start or named)
    if not (is_asked or find_disease(disease).seasonal):
        return panel
    rates, main = daily_rates(panel), main_outcome(panel)
    season = _season_by_date(panel.dates, steps.season_start, rates[main])
    require("season", named, list(dict.fromkeys(season)))
    is_left_out = np.isin(season, steps.leave_out_seasons)
    rates[..., is_left_out] = np.nan
    size = len(panel.groups) or 1
    in_epidemic = epidemic_days(rates[main], panel.dates, season, size)
    if len(set(season[in_epidemic.any(axis=0)]) | set(season[is_left_out])) < 2:
        if steps.holdout.seasons or steps.leave_out_seasons:
            raise NpistanError(
                "These data do not have epidemics in two seasons, so none can be left or held out. "
                "Choose the days with data.start and data.end."
            )
        note = "Did not use preprocess.season_start: fewer than two seasons have an epidemic."
        return changed(panel, note if is_asked else None)
    if taken := [name for name in COORDINATES if name in panel.dataset]:
        raise NpistanError(f"npistan uses the name {taken[0]} for seasons. Rename that column.")
    coords = {
        "season": ("date", season),
        "in_epidemic": (("region", "date"), in_epidemic.astype(np.int8)),
        "baseline": (
            ("outcome", "region", "date"),
            np.array([baseline(own, panel.dates, in_epidemic, size) for own in rates]),
        ),
    }
    panel = changed(panel, dataset=panel.dataset.assign_coords(coords))
    return mask(panel, is_left_out, f"in {listing(steps.leave_out_seasons)}")


def seasons_note(panel: Panel) -> str:
    """Where each season begins, and what is fitted of it."""
    season, days = panel.dataset["season"].values, panel.dataset["in_epidemic"].values > 0
    labels, size = season_labels(panel), len(panel.groups) or 1
    starts = [f"{own} on {panel.dates[season == own][0]:%Y-%m-%d}" for own in labels]
    weeks = np.array([days[::size, season == own].sum(axis=1) / 7 for own in labels])
    note = (
        f"Fitted {len(labels)} seasons, which begin: {listing(starts, len(starts))} (set "
        "preprocess.season_start to move that). Each region's epidemic is fitted over the weeks in "
        f"which it stands out, {np.median(weeks[weeks > 0]):.0f} in the median, and the other "
        "weeks give the background."
    )
    if none := [f"{panel.places[r]} in {labels[s]}" for s, r in np.argwhere(weeks == 0)]:
        note += f" Found no epidemic for {listing(none)}."
    if idle := [own for own in dict.fromkeys(season) if own not in labels]:
        note += f" Nothing is fitted in {listing(idle)}."
    return note


def _season_by_date(dates: pd.DatetimeIndex, start: str | None, rates: np.ndarray) -> np.ndarray:
    month_day = _yearly_low(dates, rates) if start in (None, "auto") else start
    first = pd.Timestamp(f"2001-{month_day}")
    year = dates.year.to_numpy() - (dates.strftime("%m-%d") < month_day)
    for end, step in ((0, 1), (-1, -1)):
        if (is_stub := year == year[end]).sum() < SHORTEST_DAYS:
            year[is_stub] += step
    if min(first.day_of_year, 365 - first.day_of_year) <= NEW_YEAR_DAYS:
        return np.array([str(own + (first.month > 6)) for own in year], dtype=object)
    return np.array([f"{own}/{(own + 1) % 100:02}" for own in year], dtype=object)


def _yearly_low(dates: pd.DatetimeIndex, rates: np.ndarray) -> str:
    """Its month and day. Days that are never reported count as the lowest."""
    from scipy.ndimage import gaussian_filter1d

    seen = ~np.isnan(rates)
    means = np.nansum(rates, axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True).clip(1)
    level = np.log1p(10 * np.nan_to_num(rates / means.clip(1e-9))).mean(axis=0)
    usual = pd.Series(level).groupby(dates.day_of_year.to_numpy().clip(max=365)).mean()
    year = usual.reindex(range(1, 366), fill_value=0).to_numpy()
    low = gaussian_filter1d(year, SMOOTHING_DAYS, mode="wrap", radius=182).argmin()
    return f"{pd.Timestamp('2001-01-01') + pd.Timedelta(days=int(low)):%m-%d}"

"""Weeks that are numbered within a season, such as 2022/23, and not within a year."""

import re

import numpy as np
import pandas as pd

from npistan._errors import NpistanError
from npistan._files.tables.table import Table
from npistan._files.values.dates import full_year

_SEASON = re.compile(r"\D*(\d{4}|\d\d)\s*[-–/_]\s*(\d{4}|\d\d)\D*")
# Seasons begin in week 27, 35, 36 or 40, so a week between these two could be of either year.
SPRING, AUTUMN = 20, 40


def first_year(text: str) -> int | None:
    """The year in which a season begins."""
    if (match := _SEASON.fullmatch(text)) is None:
        return None
    first = full_year(match[1])
    return first if (first + 1) % 100 == int(match[2]) % 100 else None


def is_season(table: Table, column: str) -> bool:
    return any(map(first_year, table.labels(column)[1]))


def with_years(table: Table, season: str, week: str) -> Table:
    """With the calendar year of each row's week in place of its season."""
    codes, texts = table.labels(season)
    years = np.array([first_year(text) or 0 for text in texts])[codes]
    if not years.all():
        raise table.error(years == 0, season, "which is not a season. Write it like 2022/23.")
    rows, labels = table.labels(week)
    numbers = (re.fullmatch(r"\D*(\d\d?)(?:[.,]0+)?", label) for label in labels)
    weeks = np.array([int(number[1]) if number else 0 for number in numbers])[rows]
    if not weeks.all():
        raise table.error(weeks == 0, week, "which is not the number of a week. Correct it.")
    shown = {year: _opening(pd.unique(weeks[years == year])) for year in np.unique(years)}
    usual = min(filter(None, shown.values()), default=0) or _after_the_break(weeks)
    if not usual:
        raise NpistanError(
            f"{table.name} does not show in which {table.header(week)} a {table.header(season)} "
            "begins. Sort the rows by time, or add a column year."
        )
    opening = pd.Series(years).map({year: own or usual for year, own in shown.items()}).to_numpy()
    table.note(
        f"read the weeks from {usual} on as those of the first year of their "
        f"{table.header(season)}, and earlier ones as those of the second."
    )
    return table.holding(table.frame.assign(**{season: years + (weeks < opening), week: weeks}))


def _opening(weeks: np.ndarray) -> int:
    """The first week of a season whose rows pass New Year in order, forwards or backwards; or 0."""
    for ordered in (weeks, weeks[::-1]):
        steps = np.diff(ordered)
        if (steps < 0).sum() == 1 and steps.min() < -26 and ordered[-1] < ordered[0]:
            return int(ordered[0]) if ordered[-1] >= AUTUMN - 1 else min(int(ordered[0]), AUTUMN)
    return 0


def _after_the_break(weeks: np.ndarray) -> int:
    """A week that ends the summer's break in reporting; 0 if there is no break."""
    seen = np.unique(weeks)
    summer = seen[(seen > SPRING) & (seen < AUTUMN)]
    marks = np.r_[SPRING, summer, AUTUMN]
    steps = np.diff(marks)
    touches = not len(summer) or SPRING in seen or AUTUMN in seen
    return int(marks[steps.argmax() + 1]) if steps.max() > 4 and touches else 0

"""Numbered weeks, in the ISO and the MMWR calendar."""

import datetime as dt
import re
from typing import NamedTuple

from npistan._files.limits import YEARS

CALENDARS = {"iso": "ISO weeks, Monday to Sunday", "mmwr": "MMWR weeks, Sunday to Saturday"}
_MARK = r"(?:w|wk|week|kw|ew|s|se|v)"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<year>\d{{4}})[-_/., ]*(?P<mark>{_MARK})[-_. ]*(?P<week>\d\d?)",
        rf"(?P<mark>{_MARK})[-_. ]*(?P<week>\d\d?)[-_/., ]+(?P<year>\d{{4}})",
        r"(?P<year>\d{4})(?P<mark>)[-_/ ](?P<week>\d\d?)",
        r"(?P<week>\d\d?)(?P<mark>)[-/](?P<year>\d{4})",
        r"(?P<year>\d{4})(?P<mark>)(?P<week>\d\d)(?:\.0)?",
    )
]


class Week(NamedTuple):
    """``marked`` is whether the spelling says that it is a week, as 2020-W10 does."""

    year: int
    number: int
    marked: bool

    def first_day(self, calendar: str) -> dt.date | None:
        """None if the year has no such week. In both calendars, week 1 holds 4 January."""
        start, after = (_first_week(year, calendar) for year in (self.year, self.year + 1))
        day = start + dt.timedelta(weeks=self.number - 1)
        return day if start <= day < after else None


def _first_week(year: int, calendar: str) -> dt.date:
    day = dt.date(year, 1, 4)
    return day - dt.timedelta((day.weekday() + (calendar == "mmwr")) % 7)


def parse_week(text: str) -> Week | None:
    for spelling in _SPELLINGS:
        if (match := spelling.fullmatch(text.strip().lower())) and int(match["year"]) in YEARS:
            return Week(int(match["year"]), int(match["week"]), bool(match["mark"]))
    return None

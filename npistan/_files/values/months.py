"""Calendar months, as people write them."""

import re

import numpy as np

from npistan._files.limits import YEARS
from npistan._files.values.dates import MONTHS, full_year

_NAME = r"(?P<month>[a-z]{3,9})\.?"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})(?:[-_/ ]|[-_ ]?m|年)(?P<month>\d\d?)月?",
        r"(?P<year>\d{4})[.]?(?P<month>\d\d)(?:\.0)?",
        r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
        rf"(?P<year>\d{{4}})[-_/, ]*{_NAME}",
        rf"{_NAME}[-_/,' ]*(?P<year>\d{{4}}|\d\d)",
    )
]


def month_number(text: str) -> int | None:
    """From 1 to 12, for a month's number or its English name."""
    text = text.lower().rstrip(".")
    if text.isdecimal():
        return int(text) if 1 <= int(text) <= 12 else None
    return next((n for n, name in enumerate(MONTHS, 1) if text[2:] and name.startswith(text)), None)


def parse_month(text: str) -> int | None:
    """Months since January 1970."""
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text.strip().lower()):
            year, month = full_year(match["year"]), month_number(match["month"])
            if month and year in YEARS:
                return 12 * (year - 1970) + month - 1
    return None


def month_of(days: np.ndarray) -> np.ndarray:
    return days.astype(np.int64).astype("M8[D]").astype("M8[M]").astype(np.int64)


def first_day(months: np.ndarray) -> np.ndarray:
    return months.astype(np.int64).astype("M8[M]").astype("M8[D]").astype(np.int64)

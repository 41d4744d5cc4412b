"""Dates in any usual spelling, as days since 1970-01-01."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np

from npistan._files.limits import YEARS
from npistan._files.values.weeks import parse_week

EPOCH = dt.date(1970, 1, 1).toordinal()
ORDERS = ("dmy", "mdy", "ymd")
EXCEL_EPOCH = dt.date(1899, 12, 30)
MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_TIME = re.compile(
    r"(?:t|,?\s+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|gmt)?(?:[-+]\d\d:?\d*)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]?\s+")
_NUMERIC = re.compile(r"x?(\d{1,4})\s?[-/.年]\s?(\d{1,2})\s?[-/.月]\s?(\d{1,4})[.日]?")


def day_number(date: dt.date) -> int:
    return date.toordinal() - EPOCH


def iso(day: float | np.integer) -> str:
    return dt.date.fromordinal(int(day) + EPOCH).isoformat()


def parse_date(cell: object, order: str) -> int | None:
    """The calendar day as written, whatever the time and zone; None if it is not a date."""
    try:
        date = _utc_midnight(cell) or (
            cell if isinstance(cell, dt.date) else _from_text(str(cell).strip().lower(), order)
        )
        return day_number(date) if date is not None and date.year in YEARS else None
    except (ValueError, OverflowError):
        return None


def _utc_midnight(cell: object) -> dt.date | None:
    """A date that was stored as midnight UTC and then shown in another zone."""
    if isinstance(cell, str) and re.fullmatch(r"\d{4}-\d\d-\d\d[T ][\d:.]+-\d\d:?\d\d", cell):
        cell = dt.datetime.fromisoformat(cell)
    if isinstance(cell, dt.datetime) and cell.tzinfo is not None:
        moment = cell.astimezone(dt.UTC)
        return moment.date() if moment.time() == dt.time() else None
    return None


def has_time(cell: object) -> bool:
    """Whether a date has a time other than midnight, so that its zone could change the day."""
    clock = re.search(r"(?<![\d:+-])(\d\d?):(\d\d)", str(cell))
    return bool(clock and (int(clock[1]) or int(clock[2])))


def is_date(cell: object) -> bool:
    return any(parse_date(cell, order) is not None for order in ORDERS)


def _from_text(text: str, order: str) -> dt.date | None:
    text = _WEEKDAY.sub("", _TIME.sub("", text))
    if match := _NUMERIC.fullmatch(text):
        if len(match[1]) == 4:
            order = "ymd"
        part = dict(zip(order, match.groups(), strict=True))
        return dt.date(full_year(part["y"]), int(part["m"]), int(part["d"]))
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0|t\d{6}z?)?", text):
        return dt.date(*map(int, match.groups()))
    if match := re.fullmatch(r"([2-6]\d{4})(?:[.,]\d*)?", text):
        return EXCEL_EPOCH + dt.timedelta(int(match[1]))
    if (week := parse_week(text)) and week.marked:
        return week.first_day("iso") or week.first_day("mmwr")
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b(?: of)?", "", text))
    digits = [part for part in parts if part.isdigit()]
    words = [part for part in parts if not part.isdigit()]
    if len(digits) == 2 and len(words) == 1 and len(words[0]) >= 3:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        for month, name in enumerate(MONTHS, 1):
            if name.startswith(words[0]):
                return dt.date(full_year(year), month, int(day))
    return None


def full_year(digits: str) -> int:
    if len(digits) == 2:
        return int(digits) + (2000 if int(digits) < 69 else 1900)
    return int(digits) if len(digits) == 4 else 0


def readings(cells: Sequence[object], order: str | None) -> list[list[int | None]]:
    """The distinct best readings of some cells; two if day and month cannot be told apart."""
    if order is not None:
        return [[parse_date(cell, order) for cell in cells]]
    dmy, mdy, ymd = ([parse_date(cell, order) for cell in cells] for order in ORDERS)
    fewest = min(days.count(None) for days in (dmy, mdy, ymd))
    best = [days for days in (dmy, mdy) if days.count(None) == fewest]
    # 20/03/01, 20/03/02, ... are days of one year rather than one day of many years.
    if ymd.count(None) == fewest and all(extent(ymd) < extent(days) for days in best):
        return [ymd]
    return best[:1] if best[0] == best[-1] else best


def extent(days: list[int | None]) -> int:
    known = [day for day in days if day is not None]
    return max(known, default=0) - min(known, default=0)

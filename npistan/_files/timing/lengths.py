"""Rows that say which days they cover: months, years, or a first and a last day.

Each becomes a row that is dated on its last day, with its number of days in the column ``DAYS``.
"""

import re

import numpy as np
import pandas as pd

from npistan._files.limits import YEARS
from npistan._files.tables import names
from npistan._files.tables.table import Table, is_aside
from npistan._files.values.dates import is_date, iso
from npistan._files.values.months import first_day, month_of, parse_month

DAYS = "days of the row"
LAST = "last day of the row"
_FIRST = re.compile(r"\b(start\w*|begin\w*|commenc\w*|from|first|von|inicio|desde|d[eé]but)\b")
_FINAL = re.compile(r"\b(end|ending|ends|to|until|last|through|bis|ende|fin|fim|hasta)\b")
_RANGE = re.compile(r"(.{6,}?)(?: (?:to|-|–|—) |(?<=\d{4}-\d\d-\d\d)[/–])(.{6,})")


def with_dates(table: Table, column: str, days: np.ndarray) -> Table:
    """With other days in a column of dates; NaN is a blank."""
    codes, distinct = pd.factorize(days)
    cells = pd.Categorical.from_codes(codes, [iso(day) for day in distinct])
    return table.holding(table.frame.assign(**{column: cells}))


def _covering(table: Table, column: str, first: np.ndarray, last: np.ndarray) -> Table:
    table = with_dates(table, column, last).adding(DAYS, last - first + 1, table.header(column))
    return table.with_(spent=table.spent | {DAYS})


def all_dates(table: Table, column: str) -> bool:
    texts = [text for text in table.labels(column)[1][:20] if text]
    return bool(texts) and all(map(is_date, texts))


def edge_pairs(table: Table) -> list[tuple[str, str]]:
    """Columns of first and last days, whose headers differ in nothing else."""

    def stems(edge: re.Pattern[str]) -> dict[tuple[str, ...], str]:
        headers = {c: names.words(table.header(c)) for c in table.headers if not is_aside(c)}
        return {
            tuple(w for w in edge.sub("", header).split() if w not in ("date", "day", "of")): c
            for c, header in headers.items()
            if edge.search(header) and all_dates(table, c)
        }

    ends = stems(_FINAL)
    return [(c, ends[stem]) for stem, c in stems(_FIRST).items() if ends.get(stem, c) != c]


def _other_edge(table: Table, column: str) -> tuple[str, str] | None:
    """A plain ``date`` with its ``end_date`` or ``start_date``, if each date has its own."""
    end, start = table.find("end_date", "date_end"), table.find("start_date", "date_start")
    other = end or start
    if (end and start) or other is None or table.header(column).lower() != "date":
        return None
    own = len(table.labels(other)[1]) == len(table.labels(column)[1]) > 1
    if not (own and all_dates(table, other)):
        return None
    return (column, other) if end else (other, column)


def from_first_and_last(table: Table, column: str) -> Table | None:
    """Rows with two columns of dates, or with both dates in one cell."""
    codes, texts = table.labels(column)
    ranges = [match for text in texts if (match := _RANGE.fullmatch(text))]
    if len(ranges) == len(texts) and all(map(is_date, ranges[0].groups())):
        cells = np.array([match.groups() for match in ranges], dtype=object)[codes]
        table = table.holding(table.frame.assign(**{column: cells[:, 0]}))
        table = table.adding(LAST, cells[:, 1], table.header(column))
    pairs = [(column, LAST)] if LAST in table.headers else edge_pairs(table)
    if (pair := next((p for p in pairs if column in p), _other_edge(table, column))) is None:
        return None
    first, last = table.days(*pair)
    if (last <= first).all() and LAST in pair:
        first, last, pair = last, first, (pair[1], pair[0])
    if (last < first).any():
        raise table.error(last < first, pair[1], "which is before the row's first day. Correct it.")
    starts, ends = np.unique(first), np.unique(last)
    shared = (last > first).all() and len(ends) > 1 and np.isin(ends[:-1], starts).mean() > 0.9
    table.note(
        f"each row covers the days from {table.header(pair[0])} to "
        f"{'the day before ' * bool(shared)}{table.header(pair[1])}."
    )
    return _covering(table.with_(spent=table.spent | set(pair)), column, first, last - int(shared))


def from_labels(table: Table, column: str) -> Table | None:
    """Rows that name a month or a year. ``2023-01`` could be a week, unless something says not."""
    codes, texts = table.labels(column)
    filled = [text for text in texts if text]
    if filled and all(re.fullmatch(r"\d{4}", text) and int(text) in YEARS for text in filled):
        parsed, length = [12 * (int(text) - 1970) if text else None for text in texts], 12
    else:
        parsed, length = [parse_month(text) for text in texts], 1
        if not _are_months(table, column, filled, {m for m in parsed if m is not None}):
            return None
    months = np.array(parsed, dtype=float)[codes]
    if (bad := np.isnan(months)).any() and table.options.count_rows:
        bad &= ~table.blank(column) & ~table.coded(column)
    if bad.any():
        problem = "which is not a month. Write it like 2020-03, or name it in the option exclude."
        raise table.error(bad, column, problem)
    return _months(table, column, months, length)


def _are_months(table: Table, column: str, texts: list[str], months: set[int]) -> bool:
    header = table.header(column)
    if not months or (names.says_week(header) and table.options.period != "month"):
        return False
    if table.options.period == "month" or names.says_month(header):
        return True
    if named := [t for t in texts if parse_month(t) is not None and re.search(r"[^\W\d_]", t)]:
        # Mar-20 could be a day without its year, unless the months follow each other.
        return bool(re.search(r"\d{4}", named[0])) or max(months) - min(months) < len(months)
    # Weeks do not go from number 12 to the next year's number 1.
    new_year = any(month % 12 == 11 and month + 1 in months for month in months)
    return new_year and len(months) == len(texts) and not table.options.weeks


def _months(table: Table, column: str, months: np.ndarray, length: int) -> Table:
    """``months`` are the first of each row's ``length``."""
    if table.options.period == "month" and length == 1:
        table.use("period")
    first, last = (
        np.where(np.isnan(months), np.nan, first_day(np.nan_to_num(months) + later))
        for later in (0, length)
    )
    unit = {1: "month", 12: "year"}.get(length, f"period of {length} months")
    row = int(np.nanargmin(first))
    table.note(
        f"each row covers a calendar {unit}: {table.text(column)[row]} stands for "
        f"{iso(first[row])} to {iso(last[row] - 1)}."
    )
    return _covering(table, column, first, last - 1)


def a_month_apart(table: Table, column: str) -> bool:
    """Whether the dates are the same day of months that follow each other."""
    days = np.unique(table.days(column)[0])
    months = month_of(days)
    return bool(np.ptp(days - first_day(months)) == 0 and (np.diff(months) == 1).all())


def from_monthly_dates(table: Table, column: str, edge: str | None, totals: bool) -> Table | None:
    """Rows that are all dated on the first of a month, or all on the last, or are called months."""
    options = table.options
    said = options.period == "month" or names.says_month(table.header(column))
    if isinstance(options.period, int):
        return None
    days = table.days(column, optional=bool(options.count_rows))[0]
    dated = np.unique(days[~np.isnan(days)])
    months = month_of(dated)
    firsts, lasts = (dated == first_day(months)).all(), (dated + 1 == first_day(months + 1)).all()
    steps = np.diff(months)
    length = int(np.gcd.reduce(steps)) if len(steps) > 1 and not options.count_rows else 1
    if said:
        length = 1
        if not len(dated) or not (steps.all() or options.period or options.count_rows):
            return None
    elif not (firsts or lasts) or not (steps == length).any() or 12 % length:
        return None
    elif firsts and edge != "start" and (totals or edge == "end"):
        # A total on the first of a month is for the time up to that day.
        if edge is None:
            return None
        table.note(f"each row covers the {length} calendar month(s) that end on its date.")
        table.use("dated")
        return _covering(table, column, first_day(month_of(days) - length) + 1.0, days)
    if edge == ("start" if firsts else "end"):
        table.use("dated")
    if options.gaps == "later":
        table.use("gaps")
    own = np.where(np.isnan(days), np.nan, month_of(np.nan_to_num(days)))
    return _months(table, column, own - (length - 1) * lasts, length)


def from_spacing(table: Table, column: str, region: str, edge: str | None) -> Table | None:
    """With ``gaps = "later"``, rows that are days apart cover the time between their dates.

    The row at the open end covers the usual step, or else an unknown time: its ``DAYS`` are 0.
    """
    if table.options.gaps != "later" or table.options.period or table.options.count_rows:
        return None
    days = table.days(column)[0]
    rows = pd.DataFrame({"region": table.labels(region)[0], "day": days})
    dates = rows.drop_duplicates().sort_values("day", ascending=edge != "start")
    steps = dates.groupby("region")["day"].diff().abs()
    known = steps.dropna().to_numpy()
    if not len(known) or known.min() == 1 or (known.min() == 7 and not (known % 7).any()):
        return None
    step = known.min()
    regular = len(known) > 1 and not (known % step).any() and (known == step).mean() > 0.5
    dates["length"] = steps.fillna(step if regular else 0)
    length = rows.merge(dates, how="left")["length"].to_numpy()
    table.use("gaps")
    table.use("dated")
    reach = "from its date until the next row" if edge == "start" else "since the row before"
    table.note(f"each row covers the days {reach} (options gaps and dated).")
    last = days + (length - 1).clip(0) * (edge == "start")
    return _covering(table, column, last - length + 1, last)

"""What a column of dates says: days or weeks, and which end of a week."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np

from npistan._errors import NpistanError
from npistan._files.tables import names
from npistan._files.tables.table import Table
from npistan._files.values.numbers import parse_number
from npistan._files.values.weeks import CALENDARS, Week, parse_week

_STARTS = re.compile(r"start|begin|commenc|\bfrom\b|week of|\bw c\b|\bwc\b|first day|inicio|debut")
_ENDS = re.compile(r"\bend|weekend|\bto\b|until|last day|\bw e\b")


class Rows(NamedTuple):
    """Whether the rows say that they are weeks; and at which end they are dated, if they say."""

    weekly: bool
    edge: str | None
    numbered: bool = False


def dated(table: Table, column: str) -> tuple[Table, Rows]:
    """The table with any numbered weeks as their last days, and what its rows cover."""
    table = _with_parts(table, column)
    if (weeks := weeks_as_days(table, column, last=True)) is not table:
        return weeks, Rows(True, "end", True)
    header = names.words(table.header(column))
    edge = "start" if _STARTS.search(header) else "end" if _ENDS.search(header) else None
    return table, Rows(names.says_week(header), edge)


def _plain(text: str) -> str:
    """A number without the zeros and separators that a spreadsheet may give it."""
    number = parse_number(text, ".")
    return f"{number:.0f}" if number and number % 1 == 0 else text.lower()


def _with_parts(table: Table, column: str) -> Table:
    """A column of week or day numbers, completed from the columns of year and month."""
    texts = table.labels(column)[1]
    year = table.find("year", "mmwr_year", "iso_year", "epi_year", "jahr", "ano", "annee")
    if year is None or not any(re.fullmatch(r"w?\d\d?", _plain(text)) for text in texts):
        return table
    if names.says_week(table.header(column)):
        return joined(table, column, [year, column])
    month = table.find("month")
    return joined(table, column, [year, month, column]) if month else table


def joined(table: Table, name: str, parts: list[str]) -> Table:
    """One column of dates from those of year and week, or of year, month and day."""

    def rank(part: str) -> tuple[bool, bool]:
        year = any(re.fullmatch(r"\d{4}", _plain(text)) for text in table.labels(part)[1])
        return not year, "month" not in names.words(table.header(part))

    parts = sorted(parts, key=rank)
    if len(parts) > 3 or rank(parts[0])[0] or (len(parts) == 2 and not rank(parts[1])[1]):
        raise NpistanError(
            f"{table.name}: {' and '.join(map(table.header, parts))} do not make a date. Name one "
            "column, or those of year and week, or those of year, month and day."
        )
    return table.combined(name, parts, lambda cells: "-".join(map(_plain, cells)))


def weeks_as_days(table: Table, column: str, *, last: bool) -> Table:
    """Numbered weeks as their first or last days; the same table if the column has none."""
    codes, texts = table.labels(column)
    weeks = {text: week for text in texts if (week := parse_week(text))}
    if not weeks:
        return table
    header = names.words(table.header(column))
    said = table.options.weeks or names.says_week(header)
    if not (said or any(_only_a_week(text, week) for text, week in weeks.items())):
        raise table.error(
            codes == texts.index(next(iter(weeks))),
            column,
            "which is not a date. If these are weeks, set the option weeks to iso or mmwr; write "
            "a month as its last day, like 2020-03-31.",
        )
    calendar = _calendar(table, column, list(weeks.values()))
    days: list[object] = list(texts)
    for i, text in enumerate(texts):
        if text in weeks:
            if (first := weeks[text].first_day(calendar)) is None:
                problem = f"but that year has no such week in {CALENDARS[calendar]}."
                raise table.error(codes == i, column, f"{problem} Check the option weeks.")
            days[i] = (first + dt.timedelta(6 * last)).isoformat()
    example = next(iter(weeks))
    table.note(
        f"read {table.header(column)} as {CALENDARS[calendar]} (option weeks): {example} "
        f"{'ends' if last else 'starts'} on {days[texts.index(example)]}."
    )
    return table.holding(table.frame.assign(**{column: np.array(days, dtype=object)[codes]}))


def _only_a_week(text: str, week: Week) -> bool:
    """Not a month, nor a season such as 2019-20, nor a day written YYMMDD."""
    day = text.isdigit() and 1 <= week.year % 100 <= 12 and week.number <= 31
    season = week.number == (week.year + 1) % 100
    return week.marked or (12 < week.number <= 53 and not day and not season)


def _calendar(table: Table, column: str, weeks: list[Week]) -> str:
    if table.options.weeks:
        table.use("weeks")
        return table.options.weeks
    own = names.words(table.header(column))
    beside = [names.words(h) for h in table.headers if re.search("week|year", h.lower())]
    for header in (own, " ".join(beside)):
        iso, mmwr = (re.search(p, header) for p in (r"\biso", r"mmwr|\bcdc|\bepi"))
        # Another column speaks only for weeks that do not have the spelling of ISO 8601.
        if bool(iso) != bool(mmwr) and (header == own or not weeks[0].marked):
            return "iso" if iso else "mmwr"
    fitting = [c for c in CALENDARS if all(week.first_day(c) for week in weeks)]
    if len(fitting) == 2 and column in table.built:
        raise NpistanError(
            f"{table.name}: {table.header(column)} do not say how weeks are counted. Set the "
            f"option weeks to iso ({CALENDARS['iso']}) or mmwr ({CALENDARS['mmwr']})."
        )
    return fitting[0] if fitting else "iso"

"""What a column of dates says: days or weeks, and which end of a week."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np

from npistan._errors import NpistanError
from npistan._files.tables import names
from npistan._files.tables.table import Table
from npistan._files.timing import lengths, seasons
from npistan._files.values.dates import is_date
from npistan._files.values.months import month_number
from npistan._files.values.numbers import parse_number
from npistan._files.values.weeks import CALENDARS, Week, parse_week

YEAR_HEADERS = (
    "year",
    "mmwr_year",
    "iso_year",
    "epi_year",
    "yr",
    "jahr",
    "ano",
    "año",
    "annee",
    "année",
)
_STARTS = re.compile(r"start|begin|commenc|\bfrom\b|week of|\bw c\b|\bwc\b|first day|inicio|debut")
_ENDS = re.compile(r"\bend|weekend|\bto\b|until|last day|\bw e\b")


class Rows(NamedTuple):
    """Whether the rows say that they are weeks; and at which end they are dated, if they say."""

    weekly: bool
    edge: str | None
    numbered: bool = False
    intervals: bool = False  # Whether each states its first and last day.


def date_column(table: Table) -> str | None:
    """The column of dates: by its header, or else an index or the first of a first and last day."""
    found = names.role(table, "date")
    if found and found not in (table.find("week"), table.find("month")):
        return found
    if len(pairs := lengths.edge_pairs(table)) == 1 and not table.options.count_rows:
        return pairs[0][0]
    index = table.headers[0]
    if (
        not (found and names.says_week(found))
        and names.unnamed(index)
        and is_date(table.frame[index].iloc[0])
    ):
        return index
    return found


def dated(
    table: Table, column: str, region: str | None = None, *, totals: bool = False
) -> tuple[Table, Rows]:
    """The table with weeks, months and intervals as their last days, and what its rows cover.

    Tables of counts give their ``region`` column, and are also judged by the spacing of dates.
    """
    table = _with_parts(table, column)
    if labelled := lengths.from_labels(table, column):
        return labelled, Rows(False, "end", True)
    if (weeks := weeks_as_days(table, column, last=True)) is not table:
        return weeks, Rows(True, "end", True)
    if not table.options.count_rows and (stated := lengths.from_first_and_last(table, column)):
        return stated, Rows(False, "end", True, intervals=True)
    header = names.words(table.header(column))
    edge = "start" if _STARTS.search(header) else "end" if _ENDS.search(header) else None
    weekly, spaced, side = names.says_week(header), None, table.options.dated or edge
    told = table.options.period == "month" and (
        table.source.has_own("period") or lengths.a_month_apart(table, column)
    )
    if (region and not weekly) or names.says_month(header) or told:
        spaced = lengths.from_monthly_dates(table, column, side, totals)
    if region and not weekly and not spaced:
        spaced = lengths.from_spacing(table, column, region, side)
    return (spaced, Rows(False, "end", True)) if spaced else (table, Rows(weekly, edge))


def _plain(text: str) -> str:
    """A number without the zeros and separators that a spreadsheet may give it."""
    number = parse_number(text, ".")
    return f"{number:.0f}" if number and number % 1 == 0 else text.lower()


def _with_parts(table: Table, column: str) -> Table:
    """A column of weeks, months or days, completed from those of the year or season and month."""
    texts = [_plain(text) for text in table.labels(column)[1]]
    year = table.find(*YEAR_HEADERS)
    if year is None and names.says_week(table.header(column)):
        year = table.find("season", "saison", "temporada", "flu_season", "influenza_season")
    if year is None or year == column:
        return table
    if any(month_number(text) and not text.isdigit() for text in texts):
        return joined(table, column, [year, column])
    if not any(re.fullmatch(r"w?\d\d?", text) for text in texts):
        return table
    if names.says_week(table.header(column)) or names.says_month(table.header(column)):
        return joined(table, column, [year, column])
    month = table.find("month")
    return joined(table, column, [year, month, column]) if month else table


def joined(table: Table, name: str, parts: list[str]) -> Table:
    """One column of dates from several: year and week, month or both month and day; and so on."""
    if len(parts) == 2 and name == "date" and all(lengths.all_dates(table, p) for p in parts):
        return table.named({parts[0]: name, parts[1]: lengths.LAST})
    if len(parts) == 2:
        for season, week in (parts, parts[::-1]):
            if seasons.is_season(table, season) and not names.says_month(table.header(week)):
                table = seasons.with_years(table, season, week)

    def rank(part: str) -> tuple[bool, bool]:
        year = any(re.fullmatch(r"\d{4}", _plain(text)) for text in table.labels(part)[1])
        return not year, not names.says_month(table.header(part))

    parts = sorted(parts, key=rank)
    if len(parts) > 3 or rank(parts[0])[0] or not rank(parts[1])[0]:
        raise NpistanError(
            f"{table.name}: {' and '.join(map(table.header, parts))} do not make a date. Name one "
            "column; or those of year and week, season and week, year and month, or year, month "
            "and day; or those of the first and the last day."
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
            "which is not a date. If these are weeks, set the option weeks to iso or mmwr; if "
            "they are months, set period to month.",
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

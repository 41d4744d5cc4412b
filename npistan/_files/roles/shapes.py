"""Wide and stacked tables, turned into one row per region and day."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from npistan._errors import NpistanError, listing
from npistan._files.limits import check_grid
from npistan._files.roles import by_region
from npistan._files.tables import names
from npistan._files.tables.block import Block
from npistan._files.tables.table import Table, is_aside
from npistan._files.timing import calendar
from npistan._files.values.dates import is_date
from npistan._files.values.months import month_number, parse_month
from npistan._files.values.weeks import parse_week
from npistan._panel.panel import BY_REGION


def date_headers(table: Table) -> list[str]:
    """The headers that are dates, if the table has one column per day."""
    if names.role(table, "date"):
        return []
    headers = [header for header in table.headers if not is_aside(header)]
    weeks = [header for header in headers if parse_week(header)]
    found = {*filter(is_date, headers), *(weeks if table.options.weeks or len(weeks) > 2 else ())}
    months = [header for header in headers if parse_month(header) is not None]
    if table.find(*calendar.YEAR_HEADERS):
        months += [h for h in headers if month_number(h) and not h.isdigit()]
    found.update(months if len(months) > 2 else ())
    if not found:
        return []
    # A mistyped date among them must be refused, not left out.
    return [h for h in headers if h in found or sum(map(str.isdigit, h)) >= 4]


def melted(table: Table, headers: list[str], into: str, value: str, keep: list[str]) -> Table:
    """One row for each cell under ``headers``, which go into the column ``into``."""
    frame, n_rows, width = table.frame, len(table.frame), len(headers)
    check_grid(table.name, 1, 1, n_rows * width)
    rows = np.repeat(np.arange(n_rows), width)
    long = frame[keep].astype("category").iloc[rows]
    long[into] = pd.Categorical.from_codes(np.tile(np.arange(width), n_rows), headers)
    cells = frame[headers].to_numpy(dtype=object).ravel()
    long[value] = pd.Categorical.from_codes(*pd.factorize(cells))
    return table.holding(long)


def as_long(
    table: Table, region: str | None, counts: bool, earlier: Sequence[Block]
) -> tuple[Table, str]:
    """The table with a ``date`` column and one column per quantity, and its region column."""
    variable, value = names.role(table, "variable"), names.role(table, "value")
    if headers := date_headers(table):
        name = names.sole_outcome(table) if counts else by_region.sole_variable(table, earlier[0])
        table, region, value = _by_day(table, headers, region, variable, name)
    elif (date := calendar.date_column(table)) is None:
        raise names.missing(table, "date")
    elif date != names.role(table, "date"):
        return as_long(table.named({date: "date"}), region, counts, earlier)
    elif region is None and (parts := _regions_in_headers(table, date, counts, earlier)):
        table, region = by_region.unpivoted(table, parts), "region"
        value = names.role(table, "value")
    elif region is None:
        table, region = _without_region(table, date, counts, stacked=bool(variable and value))
    if variable and value and not names.outcome_columns(table):
        table = _unstacked(table, variable, value)
    return table, region


def _regions_in_headers(
    table: Table, date: str, counts: bool, earlier: Sequence[Block]
) -> by_region.Parts:
    headers = by_region.value_columns(table, date)
    if not counts:
        return by_region.regions_in_headers(table, headers, earlier[0])
    return {} if table.options.count_rows else by_region.counts_in_headers(table, headers)


def _by_day(
    table: Table, headers: list[str], region: str | None, variable: str | None, name: str | None
) -> tuple[Table, str, str]:
    """A table with a column for each day; its region column, and that of its values."""
    days, options, layout = set(headers), table.options, table.layout
    others = [header for header in table.headers if header not in days]
    year = table.find(*calendar.YEAR_HEADERS) if any(map(month_number, headers)) else None
    free = [
        header for header in others if not is_aside(header) and header not in (year, table.group)
    ]
    if region is None and table.group and not set(free) - {variable, table.find("population")}:
        table, region = one_region(table)
    if region is None and len(free) != 1:
        raise names.missing(table, "region")
    region = region or free[0]
    if (value := "value" if variable else name) is None:
        raise names.no_outcome(table)
    if options.count_rows:
        raise NpistanError(f"{table.name} is a wide table, not a line list. Leave out count_rows.")
    declared = (
        *BY_REGION,
        *options.npis,
        *options.levels,
        *options.covariates,
        *options.keep,
    )
    keep = {region, variable, layout.part, layout.code, *map(table.find, declared)}
    table = table.aside(header for header in free if header not in keep)
    table = melted(table, headers, "date", value, [h for h in table.headers if h not in days])
    return table.with_(origin={**table.origin, "date": "the headers"}), region, value


def _without_region(table: Table, date: str, counts: bool, stacked: bool) -> tuple[Table, str]:
    """A table with one row per day: a column per region, or else a single region."""
    options = table.options
    if not (stacked or options.count_rows or options.duplicates == "sum"):
        parts = (date, table.find(*calendar.YEAR_HEADERS), *map(table.find, ("month", "season")))
        if table.repeats(*parts):
            raise NpistanError(
                f"{names.missing(table, 'region')} If it is for one region, choose one row for "
                "each date with the option select, or count the rows of a line list with "
                "count_rows; if its rows are for groups, such as ages, name their column "
                "(--column group=HEADER)."
            )
    if counts and not (stacked or options.count_rows or names.outcome_columns(table)):
        headers = by_region.value_columns(table, date)
        if (outcome := names.sole_outcome(table)) is None or any(map(names.is_measure, headers)):
            raise NpistanError(
                f"{table.name} has no region column, and does not say what it counts; its headers "
                f"are {names.headers(table)}. If it is for one region, name the counts with the "
                "option columns (--column cases=HEADER), once for each part if you also set "
                "add_columns. If each column is a region, name what they count with the option "
                "outcomes, and any other columns with ignore."
            )
        table.note(f"read each column as the {outcome} of one region: {listing(headers)}.")
        table = melted(
            table, headers, "region", outcome, [h for h in table.headers if h not in headers]
        )
        return table.with_(origin={**table.origin, "region": "the headers"}), "region"
    return one_region(table)


def one_region(table: Table) -> tuple[Table, str]:
    table.note(f"there is no region column, so all rows are for the region {names.EVERYWHERE!r}.")
    return table.holding(table.frame.assign(region=names.EVERYWHERE)), "region"


def _unstacked(table: Table, variable: str, value: str) -> Table:
    """A column for each name in ``variable``, blank in the rows of the other names."""
    codes, labels = table.labels(variable)
    if "" in labels:
        raise table.error(codes == labels.index(""), variable, "but needs a name. Fill it in.")
    check_grid(table.name, 1, 1, len(codes) * len(labels))
    table.note(f"read each {table.header(variable)} as a column, from {table.header(value)}.")
    cells = table.frame[value].astype("category")
    columns = {label: cells.where(codes == i) for i, label in enumerate(labels)}
    frame = table.frame.drop(columns=[variable, value]).assign(**columns)
    return table.with_(frame=frame, stacked=frozenset(labels))

"""Wide and stacked tables, turned into one row per region and day."""

import numpy as np
import pandas as pd

from npistan._errors import listing
from npistan._files import names
from npistan._files.dates import is_date
from npistan._files.limits import check_grid
from npistan._files.opening import unnamed
from npistan._files.table import Table, fold


def date_headers(table: Table) -> list[str]:
    """The headers that are dates, if the table has one column per day."""
    if names.role(table, "date"):
        return []
    found = {header for header in table.headers if is_date(header)}
    if not found:
        return []
    # A mistyped date among them must be refused, not left out.
    return [h for h in table.headers if h in found or sum(map(str.isdigit, h)) >= 4]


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


def as_long(table: Table, region: str | None, counts: bool) -> tuple[Table, str]:
    """The table with a ``date`` column and one column per quantity, and its region column."""
    variable, value = names.role(table, "variable"), names.role(table, "value")
    if headers := date_headers(table):
        others = [header for header in table.headers if header not in set(headers)]
        if region is None and len(others) != 1:
            raise names.missing(table, "region")
        region = region or others[0]
        value = "value" if variable else names.sole_outcome(table)
        if value is None:
            raise names.no_outcome(table)
        keep = [h for h in others if h in (region, variable) or fold(h) in names.BY_REGION]
        if unused := [h for h in others if h not in keep and not unnamed(h)]:
            table.note(f"left out the columns {listing(unused)}.")
        table = melted(table, headers, "date", value, keep)
    elif (date := names.role(table, "date")) is None:
        first = table.headers[0]
        if not (unnamed(first) and is_date(table.frame[first].iloc[0])):
            raise names.missing(table, "date")
        return as_long(table.holding(table.frame.rename(columns={first: "date"})), region, counts)
    elif region is None:
        table, region = _without_region(table, date, counts, stacked=bool(variable and value))
    if variable and value and not names.outcome_columns(table):
        table = _unstacked(table, variable, value)
    return table, region


def _without_region(table: Table, date: str, counts: bool, stacked: bool) -> tuple[Table, str]:
    """A table with one row per day: a column per region, or else a single region."""
    if not stacked and table.frame[date].duplicated().any():
        raise names.missing(table, "region")
    if counts and not stacked and not names.outcome_columns(table):
        if (outcome := names.sole_outcome(table)) is None:
            raise names.no_outcome(table)
        headers = [h for h in table.headers if h != date and not unnamed(h)]
        table.note(f"read each column as the {outcome} of one region.")
        return melted(table, headers, "region", outcome, [date]), "region"
    table.note(f"there is no region column, so all rows are for the region {names.EVERYWHERE!r}.")
    return table.holding(table.frame.assign(region=names.EVERYWHERE)), "region"


def _unstacked(table: Table, variable: str, value: str) -> Table:
    """A column for each name in ``variable``, blank in the rows of the other names."""
    codes, labels = table.labels(variable)
    if "" in labels:
        raise table.error(codes == labels.index(""), variable, "but needs a name. Fill it in.")
    check_grid(table.name, 1, 1, len(codes) * len(labels))
    cells = table.frame[value].astype("category")
    columns = {label: cells.where(codes == i) for i, label in enumerate(labels)}
    return table.holding(table.frame.drop(columns=[variable, value]).assign(**columns))

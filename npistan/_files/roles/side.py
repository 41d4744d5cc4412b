"""The side table: what else is known of each region, or of each region and day."""

from collections.abc import Sequence

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.roles import by_region, totals
from npistan._files.roles.counts import read_counts
from npistan._files.roles.grid import Grid
from npistan._files.roles.npis import population, scale_of, shares
from npistan._files.selection import with_regions_renamed
from npistan._files.tables import names
from npistan._files.tables.block import Block, covered, following, pick
from npistan._files.tables.cells import fold
from npistan._files.tables.table import Table, is_aside
from npistan._files.timing import calendar, periods, window
from npistan._files.timing.lengths import DAYS
from npistan._files.timing.slower import find_slower
from npistan._panel.panel import BY_REGION

_SHARE = "a share lies from 0 to 1. Correct it, or give its unit with the option scale"
# The names that models look for: the lowest and highest value, and those limits in words.
KNOWN = {
    "population": (1, np.inf, "a population is at least 1. Correct it"),
    "latitude": (-90, 90, "a latitude is in degrees from -90 to 90. Correct it"),
    "tests": (-np.inf, np.inf, ""),
    "variant_share": (0, 1, _SHARE),
    "vaccinated_share": (0, 1, _SHARE),
}
FIXED = (*BY_REGION, "latitude")


def read_side(table: Table, region: str | None, counts: Sequence[Block]) -> Block:
    """Every numeric column as a variable, or as a covariate if it is declared one."""
    own = table.source.has_own("cumulative")
    table = table.declaring(
        count_rows=None,
        cumulative=table.options.cumulative if own else None,
    )
    date, rows = calendar.date_column(table) or _year_column(table, region), None
    if date and region is None:
        headers = by_region.value_columns(table, date)
        if parts := by_region.regions_in_headers(table, headers, counts[0]):
            table, region = by_region.unpivoted(table, parts), "region"
    keys = {name: column for name, column in (("region", region), ("date", date)) if column}
    if date:
        table, rows = calendar.dated(table, date)
    if region is None:
        if table.repeats(date):
            raise names.missing(table, "region")
        table = table.adding("region", names.EVERYWHERE, "region")
    table = with_regions_renamed(table, region or "region")
    table = table if date else table.adding("date", "1970-01-01", "date")
    table = table.with_(spent=table.spent | {"region", "date"} - set(keys.values()))
    if date:
        table = _near_counts(table, date, region or "region", counts)
    grid = Grid(table, region or "region", date or "date")
    block, options = grid.block, table.options
    block.timeless = not date
    declared = {table.find(n): n for n in (*options.keep, *options.covariates, *FIXED, *KNOWN)}
    roles: dict[str, dict[str, str]] = {"side data": {}, "covariates": {}, "with no effect": {}}
    for column in table.headers:
        name = declared.get(column, column)
        if column in (*keys.values(), *table.spent) or not (
            column in declared or _numeric(table, column)
        ):
            continue
        if name in options.covariates:
            roles["covariates"][name], block.npis[name] = column, _values(grid, name, column)
        else:
            roles["side data" if name in (*KNOWN, *FIXED) else "with no effect"][name] = column
            block.extra[name] = _values(grid, name, column)
    block.covariates = list(block.npis)
    if block.rates:
        raise NpistanError(f"{table.name}: tests cannot be rates here. Add a column population.")
    if not block.extra and not block.npis:
        raise NpistanError(
            f"{table.name} has no numbers to read as side data; its headers are "
            f"{names.headers(table)}. Give it columns such as {listing(KNOWN)}."
        )
    names.note_roles(table, {"": keys, **roles})
    if rows is None:
        block.npis = {name: values[:, 0] for name, values in block.npis.items()}
        block.extra = {name: v.reshape(len(v)) for name, v in block.extra.items()}
        return block
    stated = (
        grid.spread("the days that they cover", table.numbers(DAYS))
        if DAYS in table.headers
        else None
    )
    block, length = periods.without_counts(
        table, block, rows, periods.count_periods(counts), stated
    )
    if "tests" in block.extra:
        column = roles["side data"]["tests"]
        block.extra["tests"] = _daily_tests(table, block, column, length)
    return block


def _year_column(table: Table, region: str | None) -> str | None:
    """A column of years, if it gives some region several rows."""
    year = table.find(*calendar.YEAR_HEADERS)
    if year is None or len(table.labels(year)[1]) < 2:
        return None
    return year if table.repeats(region) else None


def _near_counts(table: Table, date: str, region: str, counts: Sequence[Block]) -> Table:
    """Without the distant rows of a table that goes back for decades."""
    counted = [block for block in counts if block.counts]
    first, last = min(b.first for b in counted), max(b.last for b in counted)
    start, end = window.wanted(table.options, first, last)
    start, end = window.with_margin(min(max(start, first), last), max(min(end, last), first))
    days = table.days(date)[0]
    if max(start - days.min(), days.max() - end) < 3 * window.MARGIN:
        return table
    return window.near(table, date, region, (start, end), carried=True)


def _numeric(table: Table, column: str) -> bool:
    if is_aside(column) or names.unnamed(column):
        return False
    values, text = table.try_numbers(column)
    key = fold(column) in (*names.ROLES["region"], *names.ROLES["date"], *names.RESERVED)
    return not key and (~np.isnan(values)).sum() > text.sum()


def _values(grid: Grid, name: str, column: str) -> np.ndarray:
    table = grid.table
    if name == "group":
        return grid.by_region(table.text(column))[0]
    if name == "tests":
        return read_counts(grid, name, column)
    scale = scale_of(table, name, table.header(column))
    if name == "population":
        values = population(table, column)
    elif scale or (name in KNOWN and name.endswith("_share")):
        values = shares(table, column, scale)
    else:
        values = table.numbers(column)
    low, high, rule = KNOWN.get(name, (-np.inf, np.inf, ""))
    if (outside := (values < low) | (values > high)).any():
        raise table.error(outside, column, f"but {rule}.")
    return grid.spread(name, values, count=name == "population")


def _daily_tests(table: Table, block: Block, column: str, length: np.ndarray | None) -> np.ndarray:
    """Tests by day: totals are differenced, and a sum over several days is shared among them."""
    tests = block.extra["tests"].copy()
    span = np.ones(tests.shape, dtype=np.int32)
    if totals.claimed(table, "tests", column):
        table.use("totals", "tests")
        table.use("cumulative")
        if length is not None:  # A total stands at the end of its period.
            elapsed = np.where(np.isnan(tests), 0, 1 / length).cumsum(axis=1)
            tests[np.abs(elapsed - elapsed.round()) > 1e-6] = np.nan
        tests, span = totals.difference(table, block, "tests", tests)
    elif length is not None:
        table.note("each row's tests are shared among its days.")
        return tests / length
    elif totals.Trend.of(tests).surely_totals:
        table.note("tests hardly ever fall. If they are totals, name them in the option totals.")
    find_slower(tests, span, zeros=True)
    if span.max() == 1:
        return tests
    table.note(f"tests for several days are shared among them for {block.places(span > 1, tests)}.")
    return np.where(covered(tests, span), pick(tests / span, following(~np.isnan(tests))), np.nan)

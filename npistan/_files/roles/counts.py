"""The counts of a table: hidden values, line lists, and sums over places."""

import re
from collections.abc import Mapping

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.roles import totals
from npistan._files.roles.grid import Grid
from npistan._files.roles.npis import population
from npistan._files.tables import names
from npistan._files.tables.block import Block
from npistan._files.tables.table import Table
from npistan._files.timing.calendar import Rows
from npistan._files.timing.lengths import DAYS
from npistan._files.values.months import first_day, month_of
from npistan._files.values.numbers import CODES

_RATE = re.compile(
    r"(?P<unit>\b(per|pro|por|pour|je) ?(10+ ?k\b|10* ?000|1 ?m\b|million|thousand|capita))"
    r"|\b(rates?|incidence|inzidenz|incidencia|taux|tasa|100k)\b"
)
_DERIVED = re.compile(
    r"rolling|smooth|avg|average|\bmean\b|\brate\b|\bper \d|(7|14) ?(d\b|day|tage)"
)


def read_counts(grid: Grid, name: str, column: str) -> np.ndarray:
    """A column of counts as region by day. A code is no count, nor is a sum that includes one."""
    table = grid.table
    header, per = table.header(column), table.options.rates.get(name)
    values = table.numbers(column, count=per is None)
    rate = _RATE.search(names.words(header))
    if rate and not per and name != "tests" and (rate["unit"] or (values % 1 > 0).any()):
        raise NpistanError(
            f"{table.name}: {header} holds rates, not counts. Give the number of people that they "
            f"are per with the option rates (--rate {name}=100000), and a column population here "
            "or in a side table."
        )
    if not (per and rate) and _DERIVED.search(names.words(header)):
        table.note(
            f"{header} is read as counts, but its header suggests a rate or a rolling figure."
        )
    adding = table.options.duplicates == "sum"
    summed = adding and bool(grid.repeats)
    hidden = table.coded(column)
    if totals.claimed(table, name, column):
        hidden |= values < 0
    elif not table.options.missing and (adding or table.options.negatives in ("auto", "stop")):
        hidden |= _codes(values, adding)
    if per:
        values = _from_rates(grid, name, values, per)
    result = grid.spread(name, np.where(hidden, 0 if summed else np.nan, values), count=True)
    if hidden.any():
        cells = np.zeros_like(grid.block.present)
        cells.flat[grid.cell[hidden]] = True
        result[cells & summed] = np.nan
        codes = list(dict.fromkeys(table.text(column)[hidden]))
        rest = f' To sum the other rows, use --exclude "{table.header(column)}={codes[0]}".'
        table.note(
            f"took {listing(codes)} in {table.header(column)} for a hidden value (option missing), "
            f"so {name} are unknown for {grid.block.places(cells)}.{rest * summed}"
        )
    nines = np.isin(values, (999, 9999, 99999, 999999))
    if nines.any() and values[nines].min() > 5 * np.nanmax(values[~nines], initial=0):
        table.note(
            f"{header} is {values[nines][0]:g} in row {table.frame.index[nines.argmax()]}. If that "
            "is a code for a hidden count, name it in the option missing."
        )
    if summed and totals.claimed(table, name, column):
        n_parts = np.bincount(grid.cell[~np.isnan(values)], minlength=result.size)
        n_parts = n_parts.reshape(result.shape)
        if (short := (n_parts > 0) & (n_parts < np.maximum.accumulate(n_parts, axis=1))).any():
            table.note(
                f"the total of {name} is a sum of fewer rows than before for "
                f"{grid.block.places(short)}, so it may be too low."
            )
    return result


def _from_rates(grid: Grid, name: str, rates: np.ndarray, per: float) -> np.ndarray:
    """Counts, if each row has its population; otherwise the rates, to wait for another table's."""
    table = grid.table
    table.use("rates", name)
    column = table.find("population")
    if column is None or np.isnan(people := population(table, column))[rates > 0].any():
        if table.layout.part or (grid.repeats and table.options.duplicates == "sum"):
            raise NpistanError(
                f"{table.name}: rates of {name} cannot be summed over rows. Give each row its "
                "population in a column population, or choose rows with the option select."
            )
        grid.block.rates[name] = per
        return rates
    table.note(
        f"turned {name} per {per:,.15g} people into counts, and rounded them (option rates)."
    )
    return np.round(rates * np.nan_to_num(people) / per)


def _codes(values: np.ndarray, summed: bool) -> np.ndarray:
    """The rows with a usual code, unless it passes for one revision among others."""
    coded = np.isin(values, CODES)
    n_coded, n_other = coded.sum(), (values < 0).sum() - coded.sum()
    if n_coded > 1:
        return coded & (n_coded > n_other and len(set(values[coded])) <= min(3, n_coded))
    if n_coded == 0 or n_other or not (values >= 0).any():
        return coded & False
    return coded & (summed or np.quantile(values[values >= 0], 0.25) < -values[coded][0])


def as_cases(table: Table, outcome: str, date: str) -> Table:
    """A line list with a 1 in each row under ``outcome``, and without the rows that lack a date."""
    table.use("count_rows")
    own = names.outcome_columns(table).get(outcome)
    if own and (many := table.try_numbers(own, count=True)[0] > 1).any():
        raise table.error(
            many,
            own,
            "so a row is not one case. To add rows up, set the option duplicates to sum in place "
            "of count_rows; or set count_rows for another file alone, with the option per_file.",
        )
    undated = np.isnan(table.days(date, optional=True)[0])
    if undated.all():
        raise table.error(undated, date, "as in every row. Name another column as the date.")
    if undated.any():
        table.note(f"left out {undated.sum():,} rows that have no {table.header(date)}.")
    table = table.where(~undated)
    for column in table.headers:
        header = table.header(column)
        if names.words(header) in ("id", "case id", "case no", "case number", "patient id"):
            codes, texts = table.labels(column)
            if len(texts) < len(codes):
                table.note(f"{len(codes) - len(texts):,} rows repeat a {header}, and count again.")
    table.note(f"counted {len(table.frame):,} rows as {outcome}; a day without a row is 0.")
    if own and not table.try_numbers(own, count=True)[1].any() and not table.blank(own).any():
        return table
    return table.adding(outcome, 1.0, "the number of rows")


def fill_zeros(table: Table, block: Block, rows: Rows) -> None:
    """In a line list, no row means no case."""
    if DAYS in block.extra:  # The rows are months or years.
        n_months = round(np.nanmax(block.extra[DAYS]) / 30.4)
        after = np.arange(block.first, block.last + 1) + 1
        ends = (after == first_day(month_of(after))) & (month_of(after) % n_months == 0)
        block.present[:, ends] = True
        block.extra[DAYS][:, ends] = (after - first_day(month_of(after) - n_months))[ends]
        for values in block.counts.values():
            values[:, ends] = np.nan_to_num(values[:, ends])
        return
    days = np.flatnonzero(block.present.any(axis=0))
    weekly = rows.weekly or (len(days) > 3 and not (days % 7).any())
    step = table.period or (7 if weekly else 1)
    for values in block.counts.values():
        values[:, ::step] = np.nan_to_num(values[:, ::step])


def summed_parts(grid: Grid, region: str) -> Block:
    """The block of a table whose rows are places within its regions."""
    table, parts = grid.table, grid.block
    members: dict[str, list[int]] = {}
    for row, name in enumerate(grid.by_region(table.text(region))[0]):
        members.setdefault(name, []).append(row)
    groups = list(members.values())
    block = parts.only([rows[0] for rows in groups])
    block.regions = list(members)
    block.countries = {
        name: code
        for name, rows in members.items()
        if (code := parts.countries.get(parts.regions[rows[0]]))
    }

    def merged(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        result = {}
        for name, values in columns.items():
            if name in (*parts.counts, "population"):
                result[name] = np.array([values[rows].sum(axis=0) for rows in groups])
                continue
            result[name] = values[[rows[0] for rows in groups]]
            if any(len({str(row) for row in values[rows].tolist()}) > 1 for rows in groups):
                raise NpistanError(
                    f"{table.name}: {name} differs among the places that are summed into one "
                    "region. Give them one value, or name it in the option ignore."
                )
        return result

    block.counts, block.npis, block.extra = map(merged, (parts.counts, parts.npis, parts.extra))
    return block

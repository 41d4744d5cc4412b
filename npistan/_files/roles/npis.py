"""The columns of a table beside its counts: NPIs, levels, covariates and traits of regions."""

import re

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files import limits
from npistan._files.roles.grid import Grid
from npistan._files.tables import names
from npistan._files.tables.cells import fold
from npistan._files.tables.table import Table
from npistan._files.values.dates import day_number
from npistan._files.values.numbers import parse_number
from npistan._panel.panel import BY_REGION

OUTSIDE = (
    "but an NPI takes values from 0 to 1. Correct it; or give the value that means fully in force "
    "with the option scale; or declare the column with the option levels, covariates, outcomes or "
    "keep; or leave it out with the option ignore ('*' for all undeclared columns); or name the "
    "NPIs to use with the option npis."
)
BY_VALUES = "NPIs (values from 0 to 1)"
Roles = dict[str, dict[str, str]]


def whole_numbers(table: Table, column: str, low: int, high: int) -> np.ndarray:
    values = table.numbers(column)
    if (bad := (values < low) | (values > high) | (values % 1 > 0)).any():
        raise table.error(bad, column, f"not a whole number from {low} to {high}. Correct it.")
    return values


def read_levels(table: Table, column: str) -> np.ndarray:
    return whole_numbers(table, column, 0, limits.MAX_LEVEL)


def scale_of(table: Table, *called: str) -> float | None:
    """The option ``scale`` under the first of some names that it has."""
    for name in called:
        for key, scale in table.options.scale.items():
            if fold(key) == fold(name):
                table.use("scale", key)
                return scale
    return None


def shares(table: Table, column: str, scale: float | None) -> np.ndarray:
    """A column divided by its scale, which is 100 if its header and values are those of percent."""
    values, header = table.numbers(column), table.header(column)
    if scale is None and names.says_percent(header) and (values > 1).any():
        scale = 100
    if scale is None:
        return values
    codes, texts = table.labels(column)
    if (signed := np.array([text.endswith("%") for text in texts])[codes]).any():
        raise table.error(signed, column, "which is a share already. Leave out the option scale.")
    table.note(f"divided {header} by {scale:g} (option scale).")
    return values / scale


def ordinals(table: Table, offered: list[str]) -> list[str]:
    """The option ``levels``, and the names of which the option ``npis`` asks for one step."""
    known = {fold(name) for name in offered}
    steps = (re.fullmatch(r"(.+)>=\d+", n) for n in table.options.npis if fold(n) not in known)
    stems = [step[1] for step in steps if step and fold(step[1]) in known]
    return list(dict.fromkeys((*table.options.levels, *stems)))


def read_columns(grid: Grid, used: set[str], *, detect: bool) -> Roles:
    """Read each column that is not ``used``: as declared, as an NPI, or not at all."""
    table, block, options = grid.table, grid.block, grid.table.options
    roles: Roles = {"NPIs": {}, "levels": {}, "covariates": {}, "kept": {}}
    found: dict[str, dict[str, np.ndarray]] = {}
    levels = ordinals(table, table.headers)
    for name in dict.fromkeys((*BY_REGION, *levels, *options.covariates, *options.keep)):
        if (column := table.find(name)) is None or column == table.group:
            continue
        if name in levels:
            roles["levels"][name] = column
            found[column] = _nested(grid, name, grid.spread(name, read_levels(table, column)))
            continue
        if name in options.covariates:
            roles["covariates"][name] = column
            found[column] = {name: grid.spread(name, _scaled(table, name, column))}
            block.covariates.append(name)
        elif name in BY_REGION:
            roles["kept"][name], found[column] = column, {}
            block.extra[name] = _trait(grid, name, column)
        else:
            roles["kept"][name], found[column] = column, {}
            block.extra[name] = grid.spread(name, _scaled(table, name, column))
    chosen = {table.find(name): name for name in options.npis}
    doubtful: dict[str, np.ndarray] = {}
    for column in (c for c in table.headers if c not in used and c not in found):
        name = chosen.get(column, column)
        scale = (
            scale_of(table, column, table.header(column))
            if not chosen or column in chosen
            else None
        )
        if column in chosen or scale:
            values = shares(table, column, scale)
            if (outside := (values < 0) | (values > 1)).any():
                raise table.error(outside, column, OUTSIDE)
        elif chosen or not detect or (guess := _as_npi(grid, column)) is None:
            continue
        elif (guess[1]).any():
            doubtful[column] = guess[1]
            continue
        else:
            values = guess[0]
        roles["NPIs"][name], found[column] = column, {name: grid.spread(name, values)}
    _check_not_stacked(grid, used, [*doubtful, *(c for c in found if found[c])])
    for column, wrong in doubtful.items():
        others = listing((table.header(c) for c in doubtful if c != column), 30)
        raise table.error(wrong, column, OUTSIDE + f" The same holds for {others}." * bool(others))
    order = found if table.layout.theirs else [c for c in table.headers if c in found]
    block.npis = {name: values for column in order for name, values in found[column].items()}
    title = "NPIs (option npis)" if chosen else BY_VALUES
    return {title: roles.pop("NPIs"), **roles}


def _scaled(table: Table, name: str, column: str) -> np.ndarray:
    scale = scale_of(table, name, table.header(column))
    values = shares(table, column, scale) if scale else table.numbers(column)
    if (coded := np.isin(values, (-99, -999, -9999))).any() and not (values[~coded] < -90).any():
        table.note(
            f"{name} is {values[coded][0]:g} in row {table.frame.index[coded.argmax()]}. If that "
            "is a code for an unknown value, name it in the option missing."
        )
    return values


def _nested(grid: Grid, name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
    """One indicator for each level above 0, on at that level and all higher ones."""
    top = int(np.nanmax(levels, initial=1))
    grid.reserve(top - 1)
    unknown = np.isnan(levels)
    return {f"{name}>={k}": np.where(unknown, np.nan, levels >= k) for k in range(1, top + 1)}


def population(table: Table, column: str) -> np.ndarray:
    """A column of populations in people, whatever its unit in the option ``scale``."""
    scale = scale_of(table, "population", table.header(column))
    return np.round(shares(table, column, scale)) if scale else table.numbers(column, count=True)


def _trait(grid: Grid, name: str, column: str) -> np.ndarray:
    """One value for each region."""
    table = grid.table
    count = name == "population"
    if count:
        cells = population(table, column)
    else:
        cells = table.text(column) if name == "group" else table.numbers(column)
    values, differs = grid.by_region(cells)
    if differs.any() and name == "group":
        raise table.error(
            differs, column, "unlike earlier rows of its region. Give a region one group."
        )
    if count and not table.stacked and _differs_among_parts(grid, cells) > 0:
        known = ~np.isnan(cells)
        sums = np.bincount(grid.cell[known], cells[known], grid.block.present.size)
        table.note("summed the population too, as it differs among the rows that are summed.")
        most = sums.reshape(grid.block.present.shape).max(axis=1)
        return np.where(most > 0, most, np.nan)
    if differs.any():
        some = listing(np.array(grid.block.regions)[np.unique(grid.rows[differs])])
        table.note(f"{name} changes within {some}; kept the first value of the days in use.")
        days = grid.block.first + grid.cell % grid.block.n_days
        start = day_number(table.options.start) if table.options.start else days.min()
        order = np.lexsort((np.abs(days - start), days < start))
        order = order[~np.isnan(cells[order])]
        regions, firsts = np.unique(grid.rows[order], return_index=True)
        values[regions] = cells[order][firsts]
    return values


def _differs_among_parts(grid: Grid, values: np.ndarray) -> float:
    """The share of sums whose rows differ in these values."""
    if grid.repeats is None or grid.table.options.duplicates != "sum":
        return 0
    return grid.repeats.share_differing(values)


def _as_npi(grid: Grid, column: str) -> tuple[np.ndarray, np.ndarray] | None:
    """An undeclared column that is an NPI or nearly one: its values, and the rows that spoil it."""
    table = grid.table
    if names.unnamed(column) or names.never_npi(column) or column in table.spent:
        return None
    if (theirs := table.layout.theirs) and (
        re.search(theirs, fold(column)) or not _switches(table.labels(column)[1])
    ):
        return None
    either = (parse_number(c, mark, truth=True) for c in table.cells(column)[1] for mark in ".,")
    if not any(value is not None and 0 <= value <= 1 for value in either):
        return None
    values, text = table.try_numbers(column)
    inside = (values >= 0) & (values <= 1)
    wrong = text | (~np.isnan(values) & ~inside)
    if not inside.any():
        return None
    if text.any() and {cell.lower() for cell in set(table.text(column)[inside])} <= {"f", "n"}:
        return None  # Letters for categories, such as F and M.
    if _differs_among_parts(grid, values) >= 0.5:
        return None  # It tells apart the rows that are summed.
    binary = (values == 0) | (values == 1)
    if (wrong.any() or (inside & ~binary).any()) and not text.any():
        _, differs = grid.by_region(values)
        if not differs.any() and len(grid.block.regions) < (~np.isnan(values)).sum():
            return None  # A trait of each region, such as the share over 65.
    if not wrong.any():
        return values, wrong
    if len(np.unique(values[wrong & ~text])) > 10 and np.nanmax(values) > 100:
        return None  # Counts that are often 0.
    if column not in table.mapped and names.is_measure(column) and not text.any():
        return None
    ordinal = not text.any() and np.isin(values[wrong], (2, 3, 4, 5, 100)).all()
    nearly = ordinal or binary.sum() >= wrong.sum() or inside.sum() >= 9 * wrong.sum()
    return (values, wrong) if nearly else None


def _switches(texts: list[str]) -> bool:
    return len(texts) < 9 and {parse_number(t, ".", truth=True) for t in texts if t} == {0, 1}


def _check_not_stacked(grid: Grid, used: set[str], columns: list[str]) -> None:
    """One column of values beside one that names policies is many NPIs, not one."""
    table = grid.table
    if len(columns) > 2 or grid.block.counts or table.layout.name or table.stacked:
        return
    values = [c for c in columns if re.search(r"value|level|status|score", fold(table.header(c)))]
    for column in (c for c in table.headers if values and c not in {*used, *columns}):
        header = table.header(column)
        kind = re.search(r"\b(policy|measure|type|indicator|category|npi)\b", names.words(header))
        if kind and "ignore" not in header and grid.by_region(table.text(column))[1].any():
            raise NpistanError(
                f"{table.name}: {table.header(values[0])} is for a different {header} from row to "
                "row. If each row is a change of one NPI, say so with the option columns (--column "
                f'"npi={header}" --column "value={table.header(values[0])}" --column start=DATE). '
                f"If not, name {header} in the option ignore."
            )

"""Running totals: telling them from new counts, and taking their differences."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.roles.grid import Grid
from npistan._files.tables import names
from npistan._files.tables.block import Block, before, following, pick, previous
from npistan._files.tables.table import Table
from npistan._files.values.dates import iso

LONGEST_GROWTH = 100  # No series of new counts rises this often with hardly a fall.


class Trend(NamedTuple):
    """By region. New counts fall about as often as they rise; totals hardly ever do."""

    rises: np.ndarray
    falls: np.ndarray
    telling: np.ndarray  # Whether the series is long enough to judge.

    @classmethod
    def of(cls, values: np.ndarray) -> "Trend":
        known = ~np.isnan(values)
        steps = np.diff(pick(values, previous(known)), axis=1)
        rises = (steps > 0).sum(axis=1)
        return cls(rises, (steps < 0).sum(axis=1), (known.sum(axis=1) >= 14) & (rises >= 7))

    @property
    def rising(self) -> np.ndarray:
        return self.telling & (self.falls <= 0.1 * self.rises)

    @property
    def like_totals(self) -> bool:
        return bool(self.rises.any() and self.falls.sum() <= 0.1 * self.rises.sum())

    @property
    def surely_totals(self) -> bool:
        few = self.falls.sum() <= 0.05 * self.rises.sum()
        return bool(few and self.rising.sum() > self.telling.sum() / 2)

    def like_new(self, fewest: int) -> bool:
        return bool(self.falls.sum() >= max(fewest, self.rises.sum() / 3))


def claimed(table: Table, outcome: str, column: str) -> bool:
    """Whether the options or the header call an outcome cumulative."""
    options, said = table.options, names.says_total(table, outcome, column)
    if outcome in options.totals:
        return True
    if options.cumulative is None:
        return bool(said)
    return options.cumulative and said is not False


def which(grid: Grid, block: Block, columns: Mapping[str, str]) -> list[str]:
    """The outcomes that are running totals. Values that belie the header or option stop."""
    table, options = grid.table, grid.table.options
    trends = {outcome: Trend.of(block.counts[outcome]) for outcome in columns}
    claims = [outcome for outcome, column in columns.items() if claimed(table, outcome, column)]
    totals = []
    for outcome, column in columns.items():
        trend, header = trends[outcome], table.header(column)
        said = names.says_total(table, outcome, column)
        total = outcome in claims
        if outcome in options.totals:
            table.use("totals", outcome)
        elif total and options.cumulative is None and outcome in table.mapped:
            total = trend.like_totals or not trend.falls.any()
            if not total:
                _check_mixed(table, block, outcome, trend)
        elif total:
            beside = [o for o in claims if o != outcome and trends[o].like_totals]
            if trend.like_new(2 if beside and not said else 5):
                advice = (
                    f"name only the others in the option totals (--totals {','.join(beside)})"
                    if beside
                    else "set the option cumulative to false (--daily), for this file alone if "
                    "others hold totals (option per_file)"
                )
                raise NpistanError(
                    f"{table.name}: {header} falls too often to be a running total. If it holds "
                    f"new counts, {advice}. If it is a total, name {outcome} in the option totals."
                )
        elif options.cumulative:
            total = not claims and trend.like_totals and not names.total_column(table, outcome)
            if not total:
                table.note(f"{header} holds new counts, so the option cumulative is not for it.")
        elif options.cumulative is None:
            if not table.layout.name or outcome in table.mapped:
                _check_new(grid, block, outcome, column, trend)
        elif said and table.layout.name and trend.surely_totals:
            total = not table.source.has_own("cumulative")
            if total:
                table.note(
                    f"{outcome} hardly ever fall, so they are totals whatever the option "
                    "cumulative says of other files. To insist, set it in the option per_file."
                )
        checked = not total and trend.rising.any() and not table.layout.name
        if options.cumulative is not None and (total != bool(said) or checked):
            table.use("cumulative")
            table.note(
                f"read {header} as {'totals' if total else 'new counts'} (option cumulative)."
            )
        if total and outcome not in options.totals and not table.layout.name:
            _check_all_totals(table, block, outcome, trend)
        totals += [outcome] * total
    return totals


def _check_new(grid: Grid, block: Block, outcome: str, column: str, trend: Trend) -> None:
    table, known = grid.table, ~np.isnan(block.counts[outcome])
    advice = (
        f"If they are totals, name them in the option totals (--totals {outcome}; --cumulative is "
        "for when all counts are). If not, set the option cumulative to false (--daily)."
    )
    suspects = listing(
        f"{block.regions[row]} from {iso(block.first + known[row].argmax())} to "
        f"{iso(block.last - known[row, ::-1].argmax())}"
        for row in np.flatnonzero(trend.rising)
    )
    message = f"{outcome} look cumulative: they hardly ever fall for {suspects}. {advice}"
    if trend.surely_totals:
        raise NpistanError(f"{table.name}: {message}")
    if (
        trend.like_totals
        and block is grid.block
        and (other := _steps_column(grid, outcome, column))
    ):
        raise NpistanError(
            f"{table.name}: {table.header(column)} looks cumulative: it rises by "
            f"{table.header(other)} from row to row. {advice}"
        )
    _check_mixed(table, block, outcome, trend)
    if trend.rising.any():
        table.note(message)


def _check_mixed(table: Table, block: Block, outcome: str, trend: Trend) -> None:
    """Find fault with the regions of running totals among those of new counts."""
    counts = block.counts[outcome]
    sure = (trend.falls == 0) | ((trend.rises >= 20) & (trend.falls <= 0.05 * trend.rises))
    others = np.nansum(counts[~trend.rising], axis=0)
    for row in np.flatnonzero(trend.rising & sure):
        known = ~np.isnan(counts[row])
        # New counts hardly ever fall either while an epidemic takes off, here or all around.
        growing = _grows(np.diff(counts[row, known])) or _grows(others[known])
        if not growing or trend.rises[row] >= LONGEST_GROWTH:
            block.faults[block.regions[row]] = (
                f"{table.name}: {outcome} look cumulative for {block.regions[row]}, where they "
                "hardly ever fall, but are new counts in other regions. Give all regions in one "
                "form, or put those with totals in a file of their own and set cumulative for it "
                "with the option per_file, or leave them out with the option exclude or regions. "
                "If they are new counts, set the option cumulative to false (--daily)."
            )


def _grows(values: np.ndarray) -> bool:
    """Whether each quarter of a series is clearly higher than the one before."""
    means = np.array([part.mean() for part in np.array_split(values, 4)])
    return bool((means[1:] > 1.1 * means[:-1]).all())


def _check_all_totals(table: Table, block: Block, outcome: str, trend: Trend) -> None:
    """Find fault with the regions of new counts among those of running totals."""
    for row in np.flatnonzero((trend.falls >= 7) & (trend.falls >= trend.rises / 2)):
        block.faults[block.regions[row]] = (
            f"{table.name}: {outcome} fall too often to be running totals for "
            f"{block.regions[row]}, unlike in other regions. Give all regions in one form, or "
            "leave it out with the option exclude or regions. If they are totals, name "
            f"{outcome} in the option totals."
        )


def _steps_column(grid: Grid, outcome: str, column: str) -> str | None:
    """Another column that holds the differences of an outcome."""
    values = grid.block.counts[outcome]
    steps = (values - pick(values, before(~np.isnan(values)))).flat[grid.cell]
    if len(set(steps[rows := steps > 0])) < 3:
        return None
    for other in (header for header in grid.table.headers if header != column):
        cells = grid.table.text(other)[rows][:50]
        if all(
            c.removesuffix(".0") == f"{s:.0f}" for c, s in zip(cells, steps[rows], strict=False)
        ):
            return other
    return None


def _without_false_zeros(table: Table, block: Block, name: str, totals: np.ndarray) -> np.ndarray:
    """A total that turns to 0 was not reported, unless counting then starts afresh."""
    positive = totals > 0
    last, resumed = pick(totals, previous(positive)), pick(totals, following(positive))
    # A total of 1 or 2 can be revised away.
    false = (totals == 0) & (last >= 3) & ~(resumed < last / 2)
    if not false.any():
        return totals
    known = ~np.isnan(totals)
    stretch = (pick(false, previous(known)) == 1) & (pick(false, following(known)) == 1)
    table.note(
        f"the total of {name} turns to 0, as when reporting ends, and is taken as unknown for "
        f"{block.places(stretch, most=40)}."
    )
    return np.where(false, np.nan, totals)


def difference(table: Table, block: Block, name: str, totals: np.ndarray) -> tuple[np.ndarray, ...]:
    """New counts, and the days that each covers."""
    totals = _without_false_zeros(table, block, name, totals)
    known = ~np.isnan(totals)
    last = before(known)
    opening = known & (last < 0)
    counted = opening & ((totals == 0) | (table.layout.from_zero & (np.arange(block.n_days) == 0)))
    counts = np.where(counted, totals, totals - pick(totals, last))
    span = np.where(known & ~opening, np.arange(block.n_days) - last, 1).astype(np.int32)
    first = "; the first day has the first total" * table.layout.from_zero
    asked = " (option totals)" * (name in table.options.totals)
    table.note(f"{name} are cumulative totals{asked}; took their differences{first}.")
    if (opening := opening & ~counted).any():
        table.note(
            f"the first total of {name} covers an unknown time, so that day is unobserved for "
            f"{block.places(opening, totals)}."
        )
    if (span > 1).any():
        table.note(
            f"after days without a total, {name} cover all days since the last one for "
            f"{block.places(span > 1, counts)}."
        )
    return counts, span

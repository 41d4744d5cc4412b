"""Placing rows in time: the days that each count covers, and those on which a row's NPIs hold."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.tables import names
from npistan._files.tables.block import Block, before, following, pick, previous, steps_between
from npistan._files.tables.table import Table
from npistan._files.timing.calendar import Rows
from npistan._files.timing.lengths import DAYS


def _all_weekly(marked: np.ndarray, fewest: int = 1) -> bool:
    steps = steps_between(marked)
    return bool((steps == 7).sum() >= fewest and (steps % 7 == 0).all())


def _edge(table: Table, rows: Rows, usual: str = "end") -> str:
    """At which end of its period a row is dated."""
    edge = rows.edge or usual
    if rows.numbered or table.options.dated in (None, edge):
        return edge
    table.use("dated")
    return table.options.dated or edge


def in_periods(
    table: Table, block: Block, rows: Rows, columns: Mapping[str, str], totals: Collection[str]
) -> Block:
    """Put each count on the last day of its period, and let its row's NPIs hold throughout."""
    periods: dict[str, np.ndarray] = {}
    starts = (table.options.dated or rows.edge) == "start" and not rows.numbered
    for outcome, column in columns.items():
        if outcome in block.span:
            continue
        if outcome not in totals:
            weekly = rows.weekly or "weekly" in names.words(table.header(column))
            periods[outcome] = _periods(table, block, outcome, weekly)
        elif table.period and table.period > 1 and (starts or block.npis):
            periods[outcome] = _periods(table, block, outcome, rows.weekly)
        elif _all_weekly(block.present) and (starts or (rows.weekly and block.npis)):
            periods[outcome] = np.full((len(block.regions), 1), 7)
    if starts and (given := [name for name, span in block.span.items() if span.max() > 1]):
        block = _to_last_days(table, block, rows, given)
    longest = np.max([np.ones((len(block.regions), 1), dtype=int), *periods.values()], axis=0)
    if longest.max() > 1:
        edge = _edge(table, rows)
        block = _held(block, longest, edge)
        for outcome, period in periods.items():
            if edge == "start":
                block.counts[outcome] = pick(
                    block.counts[outcome], np.arange(block.n_days) - period + 1
                )
            if period.max() > 1:
                some = listing(np.array(block.regions)[period[:, 0] > 1])
                table.note(
                    f"each count of {outcome}{f' in {some}' * int(period.min() == 1)} is read as "
                    f"{'the total after' if outcome in totals else 'the sum of'} the "
                    f"{period.max()} days that {edge} on its date."
                    + " If that is wrong, set the options period and dated."
                    * (not rows.numbered)
                )
    for outcome in periods.keys() - totals:
        known = ~np.isnan(block.counts[outcome])
        steps = steps_between(known)
        # Where the weekday of reporting moves, one week is longer or shorter.
        span = np.where(
            (periods[outcome] == 7) & (steps > 0) & (steps < 7), steps, periods[outcome]
        )
        block.span[outcome] = np.where(known, span, 1).astype(np.int32)
    return block


def _periods(table: Table, block: Block, outcome: str, weekly: bool) -> np.ndarray:
    """For each region, as a column, the number of days that its counts cover."""
    known, options = ~np.isnan(block.counts[outcome]), table.options
    steps = steps_between(known)
    regular = (steps % 7 == 0).all(axis=1)
    # A few small counts can fall a week apart by chance.
    large = np.nansum(block.counts[outcome], axis=1) >= 7 * known.sum(axis=1)
    sure = weekly or _all_weekly(block.present) or _all_weekly(known, 3)
    sure = sure or _all_weekly(np.atleast_2d(block.present.any(axis=0)))
    found = np.where(sure | (regular & ((steps == 7).sum(axis=1) >= 3 - large)), 7, 1)[:, None]
    short = (steps > 0) & (steps < 7)
    overlapping = weekly and short.sum() > (steps >= 7).sum()
    apart = np.diff(np.flatnonzero(block.present.any(axis=0)))
    irregular = not sure and len(apart) > 1 and apart.min() > 2 and options.gaps == "missing"
    if (period := table.period) is not None:
        if (close := (steps > 0) & (steps < period)).any():
            raise NpistanError(
                f"{block.name}: {outcome} come less than {period} days after the count "
                f"before for {block.places(close)}. Check the option period."
            )
        if (found != period).any() or irregular:
            table.use("period")
        return np.full_like(found, period)
    if overlapping:
        raise NpistanError(
            f"{block.name}: the headers ({names.headers(table)}) speak of weeks, but {outcome} "
            f"come under 7 days apart for {block.places(short)}. Sums over overlapping "
            "weeks cannot be read: keep one a week. If each is for one day, set the option "
            "period to 1."
        )
    if irregular:
        raise NpistanError(
            f"{block.name}: the dates are {apart.min()} or more days apart, but not weekly. Set "
            "the option period to the number of days that a count covers, or to month; or set "
            "gaps to later if each covers the days since the one before."
        )
    return found


def _held(block: Block, length: np.ndarray, edge: str) -> Block:
    """On enough days for every period, with each row's NPIs and variables on all of its days."""
    daily_rows = (block.present[:, 1:] & block.present[:, :-1]).any(axis=1, keepdims=True)
    counted = np.any([~np.isnan(values) for values in block.counts.values()], axis=0)
    rows, days = np.nonzero(np.where(daily_rows, counted, block.present))
    reach = length[rows, 0] - 1
    if edge == "start":
        block = block.between(
            block.first, block.first + int((days + reach).max(initial=block.n_days - 1))
        )
    else:
        block = block.between(block.first + int((days - reach).min(initial=0)), block.last)
    days = np.arange(block.n_days)
    row = previous(block.present) if edge == "start" else following(block.present)
    row = np.where(daily_rows, days, np.where(np.abs(row - days) < length, row, -1))
    block.npis = {name: pick(values, row) for name, values in block.npis.items()}
    block.extra = {name: pick(v, row) if v.ndim == 2 else v for name, v in block.extra.items()}
    return block


def _throughout(block: Block, length: np.ndarray, edge: str) -> Block:
    """As :func:`_held`, for rows that each have their own ``length``, by region and day."""
    days = np.arange(block.n_days)
    earlier = int((length - 1 - days).max()) * (edge == "end")
    later = int((length - 1 - days[::-1]).max()) * (edge == "start")
    block = block.between(block.first - earlier, block.last + later)
    length = np.pad(length, ((0, 0), (earlier, later)))
    row = previous(block.present) if edge == "start" else following(block.present)
    row = np.where(np.abs(row - np.arange(block.n_days)) < pick(length, row), row, -1)
    block.npis = {name: pick(values, row) for name, values in block.npis.items()}
    block.extra = {name: pick(v, row) if v.ndim == 2 else v for name, v in block.extra.items()}
    return block


def in_own_periods(
    table: Table, block: Block, length: np.ndarray, totals: Collection[str]
) -> Block:
    """Rows that stand on their last day and give their ``length``, which is 0 if it is unknown."""
    span = np.nan_to_num(length).clip(1).astype(np.int32)
    last = before(block.present)
    if (overlap := block.present & (last >= 0) & (np.arange(block.n_days) - span < last)).any():
        if not totals:
            raise NpistanError(
                f"{block.name}: rows cover days that another row covers too, and end for "
                f"{block.places(overlap)}. Keep rows of one kind with the option select."
            )
        span = np.where(overlap, steps_between(block.present), span)  # Each is since one start.
    for name in (name for name in block.counts if name not in totals):
        if (open_ended := (length == 0) & ~np.isnan(block.counts[name])).any():
            table.note(
                f"a count of {name} covers an unknown time, and is left out for "
                f"{block.places(open_ended, block.counts[name])}."
            )
            block.counts[name][open_ended] = np.nan
        block.span[name] = np.where(np.isnan(block.counts[name]), 1, span)
    return _throughout(block, span, "end")


def _to_last_days(table: Table, block: Block, rows: Rows, outcomes: list[str]) -> Block:
    """Move counts that give their own lengths, and are dated at their starts."""
    _edge(table, rows)
    block = _throughout(block, np.max([block.span[name] for name in outcomes], axis=0), "start")
    for name in outcomes:
        counts, span = block.counts[name], block.span[name]
        region, day = np.nonzero(~np.isnan(counts))
        last = day + span[region, day] - 1
        if ((region[1:] == region[:-1]) & (day[1:] <= last[:-1])).any():
            raise NpistanError(
                f"{block.name}: if {name} are dated at their starts, they overlap. Correct "
                f"{name}_days, or set the option dated to end."
            )
        block.counts[name], block.span[name] = np.full_like(counts, np.nan), np.ones_like(span)
        block.counts[name][region, last] = counts[region, day]
        block.span[name][region, last] = span[region, day]
        table.note(f"each count of {name} covers the {name}_days that start on its date.")
    return block


def count_periods(blocks: Sequence[Block]) -> dict[int, int]:
    """By its last day, the length of each period of several days that a count covers."""
    return {
        block.first + int(day): int(np.bincount(span[span[:, day] > 1, day]).argmax())
        for block in blocks
        for span in block.span.values()
        for day in np.flatnonzero((span > 1).any(axis=0))
    }


def without_counts(
    table: Table, block: Block, rows: Rows, periods: Mapping[int, int], stated: np.ndarray | None
) -> tuple[Block, np.ndarray | None]:
    """A table of NPIs or side data; and, if its rows hold for several days, how many on each day.

    They do if they say so, or have ``stated`` lengths, or share the ``periods`` of the counts.
    """
    if stated is not None:
        block.extra[DAYS] = stated
        block = in_own_periods(table, block, stated, ())
        if rows.intervals:  # It is silent on the days between them, as a blank cell is.
            block.present = np.ones_like(block.present)
        return block, block.extra.pop(DAYS)
    length = np.full((len(block.regions), 1), 7)
    spaced = _all_weekly(block.present)
    days = block.first + np.flatnonzero(block.present.any(axis=0))
    dense = (steps_between(block.present) == 7).sum() >= (steps_between(block.present) > 7).sum()
    like_counts = spaced and dense and sum(periods.get(day) == 7 for day in days.tolist()) > 1
    labelled = rows.weekly and not (steps_between(block.present) == 1).any()
    told = table.source.has_own("dated") or table.source.has_own("period")
    if table.source.has_own("period") and table.period:
        table.use("period")
        length[:] = table.period
    elif not (labelled or like_counts or (spaced and told)):
        if shared := _like_counts(table, block, periods, rows.edge):
            return shared
        if spaced and dense and block.npis:
            table.note(
                "the rows are a week apart, and each holds from its date on. If they are dated at "
                "the ends of their weeks, set dated to end in the option per_file."
            )
        return block, None
    if rows.edge and not told:
        edge = rows.edge
    else:
        edge = _edge(table, rows, "end" if like_counts else "start")
    table.note(
        f"each row holds for the {length.max()} days that {edge} on its date "
        "(options period and dated)."
    )
    return _held(block, length, edge), length


def _like_counts(
    table: Table, block: Block, periods: Mapping[int, int], edge: str | None
) -> tuple[Block, np.ndarray] | None:
    """Rows that all fall on the last days of the counts' periods, or all on their first days."""
    days = (block.first + np.flatnonzero(block.present.any(axis=0))).tolist()
    edge = table.options.dated if table.source.has_own("dated") else edge
    firsts = {last - length + 1: length for last, length in periods.items()}
    for side, known in (("end", periods), ("start", firsts)):
        if not known or edge not in (None, side):
            continue
        low, high = max(min(known), days[0]), min(max(known), days[-1])
        inside = [day for day in days if low <= day <= high]
        dense = 2 * len(inside) > sum(low <= day <= high for day in known)
        if len(inside) > 1 and dense and all(day in known for day in inside):
            steps = np.diff(days).tolist()
            own = [steps[0], *steps] if side == "end" else [*steps, steps[-1]]
            length = np.ones(block.present.shape, dtype=int)
            length[:, np.subtract(days, block.first)] = list(map(known.get, days, own))
            block.extra[DAYS] = length.astype(float)
            block = _throughout(block, length, side)
            table.use("dated")
            table.note(
                f"each row holds on the days of the count whose period has its {side} on that "
                "date (option dated)."
            )
            return block, block.extra.pop(DAYS)
    return None

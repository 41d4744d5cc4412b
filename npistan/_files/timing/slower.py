"""Daily series that are reported weekly at times, with blanks or zeros between the reports."""

import itertools
from collections.abc import Collection

import numpy as np

from npistan._errors import NpistanError
from npistan._files.tables.block import Block, following, pick, runs, steps_between
from npistan._files.tables.table import Table
from npistan._files.timing.calendar import Rows


def with_slower_reports(table: Table, block: Block, outcomes: Collection[str], rows: Rows) -> Block:
    """Read the weekly sums within daily series; and reach back to the first day of any count."""
    slow = np.zeros_like(block.present)
    series = {name: (block.counts[name].copy(), block.span[name].copy()) for name in outcomes}
    for counts, span in series.values():
        find_slower(counts, span, zeros=not table.options.catch_up)
    for ours, theirs in itertools.permutations(series, 2):
        if (found := series[theirs][1] != block.span[theirs]).any():
            _alike(*series[ours], np.where(found, series[theirs][1], 1))
    for outcome, (counts, span) in series.items():
        if table.options.period is None and not table.options.catch_up:
            _note_small(table, block, outcome, counts.copy(), span)
        if not (found := span != block.span[outcome]).any():
            continue
        if table.options.period is not None:
            table.use("period")
            continue
        places = block.places(found & (found.cumsum(axis=1) == 1))
        if (table.options.dated or rows.edge) == "start":
            raise NpistanError(
                f"{block.name}: {outcome} are daily at times and weekly at others, for {places}, "
                f"and are dated at their starts. Give their lengths in a column {outcome}_days."
            )
        table.note(
            f"{outcome} are not reported daily throughout: {found.sum()} counts are read as sums "
            f"of up to {span[found].max()} days that end on their dates, first for {places}. If "
            "each is for one day, set the option period to 1."
        )
        block.counts[outcome], block.span[outcome] = counts, span
        slow |= found
    reach = max(
        (int((span - 1 - np.arange(block.n_days)).max()) for span in block.span.values()), default=0
    )
    if reach > 0:
        block, slow = (
            block.between(block.first - reach, block.last),
            np.pad(slow, ((0, 0), (reach, 0))),
        )
    if slow.any():
        days, row = np.arange(block.n_days), following(block.present)
        row = np.where((pick(slow, row) == 1) & (row - days < 7), row, days)
        block.npis = {name: pick(values, row) for name, values in block.npis.items()}
    return block


def _note_small(
    table: Table, block: Block, name: str, counts: np.ndarray, span: np.ndarray
) -> None:
    """Name, and leave as they are, weekly counts that are too small to be sure of."""
    perhaps = span.copy()
    _among_zeros(counts, perhaps, least=3)
    if (found := perhaps != span).any():
        table.note(
            f"{name} come only once a week for a time, with zeros between, first for "
            f"{block.places(found & (found.cumsum(axis=1) == 1))}. If they are weekly sums, name "
            "the days between in the option catch_up."
        )


def _alike(counts: np.ndarray, span: np.ndarray, lengths: np.ndarray) -> None:
    """Give counts too small to tell the ``lengths`` of another outcome's, if their days fit."""
    for row in np.flatnonzero((lengths > 1).any(axis=1)):
        reports = np.flatnonzero((lengths[row] > 1) & (span[row] == 1) & ~np.isnan(counts[row]))
        between = [d for day in reports for d in range(max(day - lengths[row, day] + 1, 0), day)]
        if not np.nan_to_num(counts[row, between]).any() and (span[row, between] == 1).all():
            counts[row, between], span[row, reports] = np.nan, lengths[row, reports]


def find_slower(counts: np.ndarray, span: np.ndarray, *, zeros: bool) -> None:
    """Lengthen, in place, the counts of daily series that are sums since the last report."""
    if zeros:
        _among_zeros(counts, span, least=7)
    for row in np.flatnonzero((steps_between(~np.isnan(counts)) > span).sum(axis=1) >= 2):
        _sums_between_gaps(counts[row], span[row])


def _among_zeros(counts: np.ndarray, span: np.ndarray, least: int) -> None:
    steps = steps_between(np.nan_to_num(counts) != 0)
    for row in np.flatnonzero(((steps == 7).sum(axis=1) >= 2) & (counts == 0).any(axis=1)):
        _weeks_among_zeros(counts[row], span[row], least)


def _weeks_among_zeros(counts: np.ndarray, span: np.ndarray, least: int) -> None:
    """Many events on one weekday and none on the other six, week after week, are weekly sums."""
    days = np.flatnonzero(np.nan_to_num(counts))
    steps = np.diff(days)
    for start, stop in runs(steps % 7 == 0):
        reports = days[start : stop + 1]
        first, last = reports[0], reports[-1]
        whole = not np.nan_to_num(counts[max(first - 6, 0) : first]).any() and first >= 6
        enough = (steps[start:stop] == 7).sum() >= 3 - whole and np.median(counts[reports]) >= least
        first -= 6 * whole - (not whole)
        if not enough or (span[first : last + 1] > 1).any() or not (counts[first:last] == 0).any():
            continue
        # Zeros after the last report of a series wait for the next one.
        after = counts[last + 1 :]
        within = np.arange(first, last + 1 + len(after) * (len(after) < 7 and stop == len(steps)))
        counts[within[(within - last) % 7 > 0]] = np.nan
        span[within[~np.isnan(counts[within])]] = 7


def _sums_between_gaps(counts: np.ndarray, span: np.ndarray) -> None:
    """Counts on a weekly rhythm are sums if they are too large for the single days beside them."""
    days = np.flatnonzero(~np.isnan(counts))
    steps = np.diff(days)
    for start, stop in runs(steps > span[days[1:]]):
        apart, reports = steps[start:stop], days[start + 1 : stop + 1]
        if len(apart) < 2 or (span[reports] > 1).any():
            continue
        weekly = (apart == 7).sum() >= max(2, len(apart) / 2)
        again = reports[reports + 7 <= reports[-1]] + 7
        if not (weekly or (len(again) >= 3 and np.isin(again, reports).all())):
            continue
        lengths = np.where(weekly & (apart % 7 == 0), 7, apart)
        evidence = []
        for daily, near in (
            (days[: start + 1][-7:], slice(2)),
            (days[stop + 1 :][:7], slice(-2, None)),
        ):
            if len(daily) >= 3:
                level = max((counts[daily] / span[daily]).mean(), 0.5)
                rise = counts[reports[near]].mean() / level
                evidence.append(rise > np.sqrt(lengths[near].mean()))
        if (any(evidence) and counts[reports].sum() >= 14) or (apart == 7).sum() >= 8:
            span[reports] = lengths
            if start == 0 and weekly:
                span[days[0]] = 7

"""Leaving out the rows of an archive that lie far from the days that are wanted."""

import numpy as np
import pandas as pd

from npistan._errors import NpistanError
from npistan._files.limits import MAX_DAYS
from npistan._files.tables.table import Table
from npistan._files.timing.lengths import DAYS, with_dates
from npistan._files.values.dates import day_number, iso
from npistan._study.data import Data

MARGIN = 366  # Days kept on each side, for the total before the first count and for long periods.


def wanted(options: Data, first: float, last: float) -> tuple[int, int]:
    """The days from ``start`` to ``end``, which are ``first`` and ``last`` if not given."""
    end = day_number(options.end) if options.end else None
    start = day_number(options.start) if options.start else min(first, last if end is None else end)
    return int(start), int(max(start, last) if end is None else end)


def with_margin(start: int, end: int) -> tuple[int, int]:
    margin = min(MARGIN, max(0, (MAX_DAYS - (end - start)) // 8))
    return start - margin, end + margin


def in_window(table: Table, date: str, region: str, *, carried: bool) -> Table:
    """Apply ``start`` and ``end`` at once if the table is too long to be read whole.

    If its values are ``carried`` from row to row, the nearest ones outside still count.
    """
    if not (table.options.start or table.options.end):
        return table
    days = table.days(date)[0]
    start, end = wanted(table.options, days.min(), days.max())
    if max(days.max(), end) - min(days.min(), start) < MAX_DAYS - MARGIN:
        return table
    for option, acts in (("start", start > days.min()), ("end", end < days.max())):
        if acts and not carried:
            table.use(option)
    return near(table, date, region, with_margin(start, end), carried=carried)


def near(table: Table, date: str, region: str, window: tuple[int, int], *, carried: bool) -> Table:
    days, (first, last) = table.days(date)[0], window
    length = table.numbers(DAYS) if DAYS in table.headers else 1
    before, after = days < first, days - length >= last
    keep = ~before & ~after
    if keep.all():
        return table
    if not carried:
        if not keep.any() and np.ptp(days) >= MAX_DAYS - MARGIN:
            raise NpistanError(
                f"{table.name} runs from {iso(days.min())} to {iso(days.max())}, but has no row "
                "between the options start and end. Change them."
            )
        return table.where(keep) if keep.any() else table
    first, last = int((days - length)[keep].min(initial=first)), int(days[keep].max(initial=last))
    regions, moved = table.labels(region)[0], days.copy()
    if table.group:
        codes, groups = table.labels(table.group)
        regions = regions * len(groups) + codes
    for outside, edge, way in ((before, first, -1), (after, last, 1)):
        distance = pd.Series(np.where(outside, way * (days - edge), np.nan))
        nearest = np.zeros_like(keep)
        for column in table.headers:
            given = distance.where(np.array(table.text(column) != ""))
            nearest |= (given == given.groupby(regions).transform("min")).to_numpy()
        # They keep their order and their weekday, in the weeks just outside the window.
        rank = distance[nearest].groupby(regions[nearest]).rank(method="dense").to_numpy()
        moved[nearest] = edge + way * (7 * rank + distance[nearest].to_numpy() % 7)
        keep |= nearest
    if DAYS in table.headers:
        table = table.holding(table.frame.assign(**{DAYS: np.where(before | after, 1, length)}))
    return with_dates(table, date, moved).where(keep)

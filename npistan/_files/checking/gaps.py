"""Days without a count: missing, zero, or reported later."""

import dataclasses
import typing

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.account import Account
from npistan._files.tables.block import Block, before, covered, following, pick, previous
from npistan._files.values.dates import day_number, iso
from npistan._study.data import Data, Weekday

WEEKDAYS = typing.get_args(Weekday)
STALL_LEVEL = 15  # Daily counts of this size are not 0 by chance.


def with_npis_of_counts(block: Block, options: Data, account: Account) -> Block:
    """Let a row's NPIs hold on all the days that its count covers, if those have no row."""
    unstated = np.zeros_like(block.present)
    for values in block.npis.values():
        unstated |= np.isnan(values) & ~block.present
    if not unstated.any():
        return block
    settled = dataclasses.replace(block, counts=dict(block.counts), span=dict(block.span))
    if options.gaps == "later" or options.catch_up:
        # The regions and days are not final yet, so this trial notes and stops nothing.
        quiet = options if options.gaps == "later" else options.replace(gaps="missing")
        for outcome in settled.counts:
            settle_gaps(settled, outcome, quiet, Account())
    npis, changed = dict(block.npis), np.zeros_like(unstated)
    for outcome, counts in settled.counts.items():
        report = following(~np.isnan(counts))
        within = unstated & covered(counts, settled.span[outcome])
        for name, values in npis.items() if within.any() else ():
            days = within & np.isnan(values) & ~np.isnan(pick(values, report))
            npis[name] = np.where(days, pick(values, following(~np.isnan(values))), values)
            changed |= days
    if changed.any():
        account.note(
            "Days without a row have the NPIs of the row whose count includes them, for "
            f"{block.places(changed)}."
        )
    return dataclasses.replace(block, npis=npis)


def settle_gaps(block: Block, outcome: str, options: Data, account: Account) -> None:
    """Apply ``catch_up`` and ``gaps`` to the days inside a series that no count includes."""
    counts, span = block.counts[outcome].copy(), block.span[outcome].copy()
    days = np.arange(block.n_days)
    weekday = (block.first + days + 3) % 7
    known = ~np.isnan(counts)
    gap = ~covered(counts, span) & (previous(known) >= 0) & (following(known) < block.n_days)
    silent = gap | ((counts == 0) & (span == 1))
    stalled = _stalled(counts, span)
    named = [day_number(day) for day in options.catch_up if not isinstance(day, str)]
    quiet_day = np.isin(np.array(WEEKDAYS)[weekday], [str(day) for day in options.catch_up])
    dated = (counts == 0) & np.isin(block.first + days, named)
    later = deferred = (
        (silent & (quiet_day | np.isin(block.first + days, named)))
        | (covered(np.where(dated, 0, np.nan), span) if named else False)
        | (stalled & ("stalled" in options.catch_up))
    )
    if not options.catch_up and options.gaps != "later":
        stalled &= ~_suggest_catch_up(block, outcome, silent, weekday, account)
    if (stalled := stalled & ~later).any():
        everywhere = np.flatnonzero(
            (stalled & known).any(axis=0) & ~np.nan_to_num(counts).any(axis=0)
        )
        shared = f" No region has any on {listing(iso(block.first + day) for day in everywhere)}."
        shared *= len(everywhere) > 0 and len(counts) > 1
        account.note(
            f"{outcome} are 0 between large counts, as if reporting had stalled, for "
            f"{block.places(stalled & known)}.{shared} If the next count includes such days, add "
            "stalled, or their dates, to the option catch_up."
        )
    if (gap := gap & ~later).any():
        account.use("gaps")
        places = f"{outcome} have gaps for {block.places(gap)}"
        if options.gaps == "stop":
            raise NpistanError(
                f"{block.name}: {places}. Fill them in, or set the option gaps to missing, zero "
                "or later."
            )
        action = {
            "missing": "left unobserved",
            "zero": "set to zero",
            "later": "taken as included in the next count",
        }
        account.note(f"{places}; {action[options.gaps]} (option gaps).")
        if options.gaps == "zero":
            # A gap between weekly counts is one zero for all its days.
            several = pick(span, following(known)) > 1
            ends = gap & ~(several & np.roll(gap, -1, axis=1))
            counts[ends] = 0
            span[ends & several] = (days - previous(~gap))[ends & several]
        elif options.gaps == "later":
            later = later | gap
    if later.any():
        counts[later] = np.nan
        # Each count reaches back over the run of deferred days that ends where it begins.
        begins = days - span
        run = np.nan_to_num(begins - pick(previous(~later).astype(float), begins))
        span = np.where(np.isnan(counts), 1, span + run).astype(np.int32)
        if deferred.any():
            account.use("catch_up")
            account.note(
                f"{outcome}: took {deferred.sum()} zeros and blanks on {listing(options.catch_up)} "
                "as included in the next count (option catch_up)."
            )
    if options.gaps == "later":
        # Where no count is for a single day, as with months, the first is not either.
        opening = known & (known.cumsum(axis=1) == 1) & (span == 1)
        opening &= ~(known & ~opening & (span == 1)).any(axis=1, keepdims=True)
        if (opening := opening & np.roll(gap, -1, axis=1)).any():
            account.note(
                f"The first count of {outcome} covers an unknown time, and is left out for "
                f"{block.places(opening, counts)}."
            )
            counts[opening] = np.nan
    block.counts[outcome], block.span[outcome] = counts, span


def _suggest_catch_up(
    block: Block, outcome: str, silent: np.ndarray, weekday: np.ndarray, account: Account
) -> np.ndarray:
    """Name the weekdays that are nearly always silent, and return their cells."""
    if block.n_days < 28:
        return np.zeros_like(silent)
    share = np.array([silent[:, weekday == day].mean(axis=1) for day in range(7)]).T
    quiet = (share > 0.75) & (share.min(axis=1, keepdims=True) < 0.15)
    if quiet.any():
        account.note(
            f"{outcome} are nearly always zero or blank on "
            f"{listing(np.array(WEEKDAYS)[quiet.any(axis=0)])} in "
            f"{listing(np.array(block.regions)[quiet.any(axis=1)])}. If those days are reported "
            "later, name them in the option catch_up."
        )
    return quiet[:, weekday]


def _stalled(counts: np.ndarray, span: np.ndarray) -> np.ndarray:
    """The days of zeros that chance cannot explain, in one region or in all together."""
    zero, found = counts == 0, np.zeros(counts.shape, dtype=bool)
    if not (rows := np.flatnonzero(zero.any(axis=1))).size:
        return found
    expected = _level(counts[rows] / span[rows]) * span[rows] * zero[rows]
    usual = (expected >= 2) & ~np.nan_to_num(counts).any(axis=0)
    together = (usual.sum(axis=0) > 1) & ((expected * usual).sum(axis=0) >= STALL_LEVEL)
    found[rows] = (expected >= STALL_LEVEL) | (usual & together)
    if span.max() > 1:
        found = (pick(found, following(~np.isnan(counts))) == 1) & covered(counts, span)
    return found


def _level(rates: np.ndarray) -> np.ndarray:
    """The lower of the mean rates in the week before a run of zeros and in the week after it."""
    some, n_days = np.nan_to_num(rates) != 0, rates.shape[1]
    sums, known = (
        np.pad(values, ((0, 0), (1, 0))).cumsum(axis=1)
        for values in (np.nan_to_num(rates), ~np.isnan(rates))
    )
    means = []
    for start, default in ((previous(some) - 6, 0), (following(some), np.inf)):
        first, stop = start.clip(0, n_days), (start + 7).clip(0, n_days)
        total, n = (
            np.take_along_axis(v, stop, 1) - np.take_along_axis(v, first, 1) for v in (sums, known)
        )
        means.append(np.where(n > 0, total / np.maximum(n, 1), default))
    return np.minimum(*means).clip(0, 1e15)


def check_spans(block: Block, outcome: str, account: Account) -> None:
    """Refuse counts that overlap, and leave out those that begin before the first day."""
    counts, span = block.counts[outcome], block.span[outcome]
    if span.max() == 1:
        return
    known = ~np.isnan(counts)
    begins = np.arange(block.n_days) - span + 1
    last = before(known)
    if (overlap := known & (last >= 0) & (begins <= last)).any():
        raise NpistanError(
            f"{block.name}: {outcome} cover days that an earlier count includes, for "
            f"{block.places(overlap)}. Correct {outcome}_days, or do not mix daily and weekly "
            "files."
        )
    if (early := known & (begins < 0)).any():
        account.note(
            f"Left out {outcome} that include days before {iso(block.first)}: "
            f"{block.places(early, counts)}."
        )
    block.counts[outcome] = np.where(early, np.nan, counts)
    block.span[outcome] = np.where(known & ~early, span, 1)

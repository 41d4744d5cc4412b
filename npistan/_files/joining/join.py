"""Joining the blocks of several tables on region and date."""

import dataclasses
import difflib
from collections.abc import Sequence

import numpy as np

from npistan._errors import NpistanError, listing, unknown
from npistan._files.account import Account
from npistan._files.limits import MAX_DAYS
from npistan._files.roles.spells import on_days
from npistan._files.tables import names
from npistan._files.tables.block import Block, following, pick, previous
from npistan._files.tables.countries import match
from npistan._files.timing import window
from npistan._files.values.dates import day_number, iso
from npistan._study.data import Data


def matched(base: Block, other: Block, account: Account) -> list[int]:
    rows = match(base.regions, base.countries, other.regions, other.countries)
    pairs = [
        (other.regions[row], name) for name, row in zip(base.regions, rows, strict=True) if row >= 0
    ]
    if differing := [f"{theirs!r} with {ours!r}" for theirs, ours in pairs if theirs != ours]:
        account.note(f"{other.name}: matched {listing(differing, 20)}.")
    return rows


def unmatched(other: Block, rows: Sequence[int]) -> list[int]:
    return sorted(set(range(len(other.regions))) - set(rows))


def no_match(base: Block, other: Block) -> NpistanError:
    return NpistanError(
        f"No region of {other.name} ({listing(other.regions, 4)}) matches one of {base.name} "
        f"({listing(base.regions, 4)}). Use the same names in both, or choose the column "
        "to join on with the option columns (--column region=HEADER)."
    )


def stacked(blocks: Sequence[Block], options: Data, account: Account) -> Block:
    """All regions, days and columns of several tables of counts, under the first one's names."""
    base = blocks[0]
    for other in blocks[1:]:
        rows = matched(base, other, account)
        new = unmatched(other, rows)
        for block, lone in ((base, [i for i, r in enumerate(rows) if r < 0]), (other, new)):
            if lone and base.counts.keys() != other.counts.keys():
                account.note(
                    f"Only in {block.name}: {listing((block.regions[i] for i in lone), 50)}."
                )
        regions = base.regions + [other.regions[row] for row in new]
        days = min(base.first, other.first), max(base.last, other.last)
        if days[1] - days[0] >= MAX_DAYS:
            start, end = window.with_margin(*window.wanted(options, *days))
            days = min(max(days[0], start), days[1]), max(min(days[1], end), days[0])
        base = base.moved(regions, [*range(len(rows)), *[-1] * len(new)], *days)
        base = _overlaid(base, other.moved(regions, rows + new, *days), options, account)
    return base


def _overlaid(base: Block, other: Block, options: Data, account: Account) -> Block:
    def combined(name: str, ours: np.ndarray | None, theirs: np.ndarray) -> np.ndarray:
        if ours is None:
            return theirs
        if ours.ndim == 1:
            return np.where(ours == "" if ours.dtype == object else np.isnan(ours), theirs, ours)
        both = ~np.isnan(ours) & ~np.isnan(theirs)
        summed = options.duplicates == "sum" and name in base.counts
        if (conflict := both if summed else both & (ours != theirs)).any():
            text = f"{base.name} and {other.name} both give {name} for {base.places(conflict)}"
            if options.duplicates in ("stop", "sum") and not summed:
                raise NpistanError(
                    f"{text}, and disagree. Use one of them, or set the option duplicates to "
                    "first or last; or to sum, if they count different people."
                )
            account.use("duplicates")
            account.note(f"{text}; took the {options.duplicates} (option duplicates).")
            ours = np.where(both, ours + theirs, ours) if summed else ours
        take = np.isnan(ours) | (both & (options.duplicates == "last"))
        if name in base.counts:
            span[name] = np.where(take, other.span[name], base.span[name])
        return np.where(take, theirs, ours)

    span = other.span | base.span
    counts, npis, extra = (
        ours | {name: combined(name, ours.get(name), values) for name, values in theirs.items()}
        for ours, theirs in (
            (base.counts, other.counts),
            (base.npis, other.npis),
            (base.extra, other.extra),
        )
    )
    return dataclasses.replace(
        base,
        name=f"{base.name}, {other.name}",
        present=(base.present & bool(base.npis)) | (other.present & bool(other.npis)),
        counts=counts,
        span=span,
        npis=npis,
        extra=extra,
        covariates=base.covariates + other.covariates,
        countries=other.countries | base.countries,
        revised=base.revised or other.revised,
        undeclared=base.undeclared + other.undeclared,
        faults=other.faults | base.faults,
    )


def chosen_regions(block: Block, options: Data, account: Account) -> Block:
    """Only the regions that the options name, in their order."""
    if not options.regions:
        return block
    wanted = list(dict.fromkeys(options.regions))
    rows = match(wanted, {}, block.regions, block.countries)
    if -1 in rows:
        raise unknown("region", wanted[rows.index(-1)], block.regions)
    if rows != list(range(len(block.regions))):
        account.use("regions")
    return block.only(rows)


def chosen_days(base: Block, tables: Sequence[Block], options: Data, account: Account) -> Block:
    """The days from ``start`` to ``end``, less those that a daily table of NPIs does not reach."""
    first = max(base.first, day_number(options.start)) if options.start else base.first
    last = min(base.last, day_number(options.end)) if options.end else base.last
    for option, acts in (("start", first > base.first), ("end", last < base.last)):
        if acts:
            account.use(option)
    if first > last:
        raise NpistanError(
            f"{base.name} runs from {iso(base.first)} to {iso(base.last)}, so the options start "
            "and end leave no day. Change them."
        )
    counted = np.any([~np.isnan(values).all(axis=0) for values in base.counts.values()], axis=0)
    first_count = base.first + int(counted.argmax())
    for table in tables:
        rows = table.present.any(axis=0)
        if table.spells is not None or not table.npis or table.n_days < 2 or rows.mean() < 0.5:
            continue
        if table.first > last or table.last < first:
            raise NpistanError(
                f"{table.name} runs from {iso(table.first)} to {iso(table.last)}, but the counts "
                f"from {iso(first)} to {iso(last)}. Use files that share some days."
            )
        shared = (
            max(first, table.first) if table.first > first_count else first,
            min(last, table.last),
        )
        if shared != (first, last):
            account.use("npi_gaps")
        if options.npi_gaps == "auto" and shared != (first, last):
            account.note(
                f"Kept {iso(shared[0])} to {iso(shared[1])}, the days that {table.name} covers; "
                f"the counts run from {iso(first)} to {iso(last)} (option npi_gaps)."
            )
            first, last = shared
    return base.between(first, last)


def with_npis(base: Block, whole: Block, other: Block, options: Data, account: Account) -> Block:
    """The counts, with the NPIs of another table; regions that it lacks are left out.

    ``whole`` has the regions from before any were chosen.
    """
    listed = other.spells is not None
    everywhere = other.regions == [names.EVERYWHERE]
    rows = [0] * len(base.regions) if everywhere else matched(base, other, account)
    if max(rows) < 0:
        raise no_match(base, other)
    known = (
        [0] if everywhere else match(whole.regions, whole.countries, other.regions, other.countries)
    )
    spare = [other.regions[row] for row in unmatched(other, [*rows, *known])]
    if spare:
        account.note(f"Unmatched in {other.name}, having no counts: {listing(spare, 300)}.")
    lacking = [name for name, row in zip(base.regions, rows, strict=True) if row < 0]
    # A region may be absent from a list because it had no NPI, unless names failed to match.
    alike = {
        near: name
        for name in lacking[:300]
        for near in difflib.get_close_matches(name, spare, 1, 0.75)
    }
    doubt = bool(alike if options.regions else spare) or other.tracker
    inactive = options.npi_gaps == "zero" or (listed and not doubt and options.npi_gaps != "stop")
    hint = "".join(
        f' If {near!r} is {name!r}, say so with the option rename (--rename "{near}={name}").'
        for near, name in list(alike.items())[:3]
    )
    if lacking and not inactive and (options.regions or options.npi_gaps == "stop"):
        raise NpistanError(
            f"{other.name} has no NPIs for {listing(lacking)}. Add them, or leave those regions "
            f"out with the option regions.{hint}"
        )
    if lacking:
        if options.npi_gaps == "zero" and (doubt or not listed):
            account.use("npi_gaps")
        action = "taken to have no NPI in force" if inactive else "left out"
        account.note(
            f"Unmatched, having no row in {other.name}, and {action}: "
            f"{listing(lacking, 300)}.{hint}"
        )
    if not inactive:
        base = base.only([i for i, row in enumerate(rows) if row >= 0])
        rows = [row for row in rows if row >= 0]
    if listed:
        other = on_days(other, base.first, base.last)
    # Earlier days are kept for now: their values carry into the days of the counts.
    other = other.moved(base.regions, rows, min(base.first, other.first), base.last)
    if listed:
        other.npis = {name: np.nan_to_num(values) for name, values in other.npis.items()}
    counted = base.between(other.first, other.last) if other.first < base.first else base
    other = filled(other, counted, options, account).between(base.first, base.last)
    return _overlaid(base, dataclasses.replace(other, counts={}, span={}), options, account)


def filled(block: Block, counted: Block, options: Data, account: Account) -> Block:
    """Apply ``npi_gaps`` wherever an NPI has no value. NPIs that a region never has stay NaN."""
    policy = options.npi_gaps
    if policy == "auto" and block.tracker:
        policy = "carry"
    begun = None
    npis, changed, touched = dict(block.npis), np.zeros_like(block.present), []
    for name, values in block.npis.items():
        if not (unknown_days := np.isnan(values)).any():
            continue
        before = previous(~unknown_days)
        nearest = pick(values, np.where(before >= 0, before, following(~unknown_days)))
        refused = unknown_days & (policy == "stop")
        if policy == "auto":
            if begun is None:
                begun = (
                    previous(np.any([~np.isnan(c) for c in counted.counts.values()], axis=0)) >= 0
                )
            # Before its first row, an NPI that starts in force could have started on any day.
            refused = unknown_days & (block.present | ((before < 0) & begun & (nearest != 0)))
        if refused.any():
            advice = (
                "Fill it in, or set the option npi_gaps to carry (the last value holds) or zero "
                "(not in force)."
            )
            if (refused & (before < 0)).any() and (unknown_days & (before >= 0)).any():
                advice = (
                    "Add a row with its value on the first day: npi_gaps set to carry would put "
                    "its first value in force from then, and zero would lift it between rows. A "
                    "table of changes with a column of NPI names can be read as a list instead, "
                    "with the option columns (--column start=HEADER)."
                )
            raise NpistanError(
                f"{block.name}: {name} has no value for {block.places(refused)}. {advice} If it is "
                "no NPI, name it in the option ignore ('*' for all undeclared columns)."
            )
        npis[name] = np.nan_to_num(values) if policy == "zero" else nearest
        changed |= unknown_days & ~np.isnan(npis[name])
        touched.append(name)
    if changed.any():
        account.use("npi_gaps")
        action = "taken as 0" if policy == "zero" else "the last value holds, or else the first"
        account.note(
            f"{block.name}: no value of {listing(touched, 3)} for {block.places(changed)}; "
            f"{action} (option npi_gaps)."
        )
    return dataclasses.replace(block, npis=npis)

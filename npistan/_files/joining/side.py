"""Joining the side table to the counts."""

import dataclasses

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.joining import join
from npistan._files.roles.side import FIXED
from npistan._files.tables import names
from npistan._files.tables.block import Block, following, pick, previous
from npistan._files.tables.table import Table
from npistan._files.values.dates import iso


def with_side(base: Block, side: Block, table: Table) -> Block:
    """The counts and NPIs with the side table's variables, NaN where it has no value."""
    rows = _rows(base, side, table)
    extra = dict(base.extra)
    placed = side.moved(base.regions, rows, base.first, base.last)
    whole = side.moved(base.regions, rows, side.first, side.last)
    for name, values in whole.extra.items():
        if values.ndim == 2:
            values = _by_region(name, whole, base, placed.extra[name], table)
        if name == "tests" and values.ndim == 2 and (values < 0).any():
            table.note(f"tests are negative for {base.places(values < 0, values)}.")
        if values.dtype != object and np.isnan(values).all():
            table.note(f"{name} has no value for these regions and days.")
        if name in base.counts or name in base.npis:
            raise _clash(name, base, side)
        extra[name] = _agreed(name, extra[name], values, base, side) if name in extra else values
    if twice := [name for name in side.npis if name in base.npis]:
        raise _clash(twice[0], base, side)
    if all(values.ndim == 1 for values in side.npis.values()):
        covariates = {n: v[:, None].repeat(base.n_days, axis=1) for n, v in whole.npis.items()}
    else:
        days = min(base.first, side.first), base.last
        early = side.moved(base.regions, rows, *days)
        early = join.filled(early, base.between(*days), table.options, table.source.account)
        covariates = early.between(base.first, base.last).npis
    return dataclasses.replace(
        base, extra=extra, npis=base.npis | covariates, covariates=[*base.covariates, *covariates]
    )


def _rows(base: Block, side: Block, table: Table) -> list[int]:
    """For each region of the counts, its row in the side table, or -1."""
    if side.regions == [names.EVERYWHERE]:
        if len(base.regions) > 1 and "population" in side.extra:
            raise NpistanError(
                f"{side.name} has no region column, so it gives {len(base.regions)} regions one "
                "population. Add a region column, or name it with the option columns."
            )
        if len(base.regions) > 1:
            table.note("there is no region column, so its values hold for every region.")
        return [0] * len(base.regions)
    if base.regions == [names.EVERYWHERE] and len(side.regions) == 1:
        table.note(f"took {side.regions[0]!r} for the one region of the counts.")
        return [0]
    rows = join.matched(base, side, table.source.account)
    if max(rows) < 0:
        raise join.no_match(base, side)
    if lacking := [name for name, row in zip(base.regions, rows, strict=True) if row < 0]:
        spare = listing(side.regions[row] for row in join.unmatched(side, rows))
        others = f" Its unmatched regions are {spare}." if spare else ""
        table.note(f"no row for {listing(lacking, 50)}, whose side data are unknown.{others}")
    return rows


def in_force(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Each region's latest value up to each of some days; before it has one, its first."""
    known, days = ~np.isnan(values), days.clip(0, values.shape[1] - 1)
    latest = previous(known)[:, days]
    return pick(values, np.where(latest >= 0, latest, following(known)[:, days]))


def _by_region(name: str, side: Block, base: Block, by_day: np.ndarray, table: Table) -> np.ndarray:
    """One value for each region if it never changes, and otherwise ``by_day``."""
    values = side.extra[name]
    counted = np.any([~np.isnan(counts).all(axis=0) for counts in base.counts.values()], axis=0)
    day = base.first + int(counted.argmax())
    first = in_force(values, np.array([day - side.first]))
    changes = (~np.isnan(values) & (values != first)).any(axis=1)
    if name in FIXED:
        if changes.any():
            some = listing(np.array(side.regions)[changes])
            table.note(f"{name} changes within {some}; took its value on {iso(day)}.")
        return first[:, 0]
    if name != "tests" and side.first < base.first:
        earlier = values[:, : base.first - side.first]
        latest = pick(earlier, previous(~np.isnan(earlier))[:, -1:])[:, 0]
        if (carried := np.isnan(by_day[:, 0]) & ~np.isnan(latest)).any():
            by_day = by_day.copy()
            by_day[carried, 0] = latest[carried]
            table.note(
                f"the last value of {name} before {iso(base.first)} is taken for that day in "
                f"{listing(np.array(side.regions)[carried])}."
            )
    gaps = (np.isnan(by_day) & ~np.isnan(first)).any()
    return by_day if changes.any() or gaps else first[:, 0]


def _agreed(
    name: str, ours: np.ndarray, theirs: np.ndarray, base: Block, side: Block
) -> np.ndarray:
    if ours.ndim != theirs.ndim:
        ours, theirs = np.broadcast_arrays(*(v.reshape(len(v), -1) for v in (ours, theirs)))
    absent, lacking = (v == "" if v.dtype == object else np.isnan(v) for v in (ours, theirs))
    if (~absent & ~lacking & (ours != theirs)).any():
        raise _clash(name, base, side)
    return np.where(absent, theirs, ours)


def _clash(name: str, base: Block, side: Block) -> NpistanError:
    return NpistanError(f"{base.name} and {side.name} both give {name}. Remove it from one.")

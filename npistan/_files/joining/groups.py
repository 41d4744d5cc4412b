"""Counts by group. Each group has a block of its own, which is joined as any other is."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.account import Account
from npistan._files.limits import check_grid
from npistan._files.tables import names
from npistan._files.tables.block import Block, pick, previous
from npistan._files.tables.countries import match
from npistan._files.values.ages import age_band
from npistan._panel.groups import row_labels
from npistan._study.data import Data

Layers = dict[str, Block]  # By group, on the same regions and days. No groups are one, named "".


def match_groups(wanted: Sequence[str], offered: Sequence[str]) -> list[int]:
    """As regions are matched; and bands of age however they are written."""
    rows = match(wanted, {}, offered, {})
    bands = {age_band(name): i for i, name in enumerate(offered) if i not in rows}
    return [
        bands.pop(band, -1) if row < 0 and (band := age_band(name)) else row
        for name, row in zip(wanted, rows, strict=True)
    ]


def groups_of(counted: Sequence[Block]) -> list[str]:
    """The groups of several tables of counts, under their first names and in that order."""
    first, *others = sorted(counted, key=lambda block: not block.members)
    groups = first.groups
    for block in others if groups else ():
        if not block.members:
            raise NpistanError(
                f"{first.name} has counts by group, but {block.name} has no group column. Name it "
                "with the option columns (--column group=HEADER), or leave that file out; or sum "
                "the groups (--ignore group --duplicates sum)."
            )
        rows = match_groups(block.groups, groups)
        new = [name for name, row in zip(block.groups, rows, strict=True) if row < 0]
        parts = [name for name in new if not names.is_total(name)]
        absent = [n for i, n in enumerate(groups) if i not in rows and not names.is_total(n)]
        if parts and absent and max(len(first.groups), len(block.groups)) > 1:
            raise mismatch(block, parts[0], groups)
        groups = groups + new
    return groups


def mismatch(block: Block, group: str, groups: Sequence[str]) -> NpistanError:
    place = next(place for place, own in block.members.values() if own == group)
    where = f" for {place}" * (place != names.EVERYWHERE)
    return NpistanError(
        f"{block.name} has the group {group!r}{where}, but the groups of the counts are "
        f"{listing(groups, 30)}. Use the same names in every file, or leave its rows out with the "
        f'option exclude (--exclude "group={group}"). If that column does not hold such groups, '
        'ignore it with the option per_file (--per-file "FILE --ignore group").'
    )


@dataclass(frozen=True)
class Splitter:
    """Takes one group's part of a block. ``groups`` are all that the counts have."""

    groups: Sequence[str]
    options: Data

    def layer(self, block: Block, group: str) -> Block:
        """What a table says of one group, by region. Rows without a group hold for all."""
        if not block.members:
            return block
        meant = self.meanings(block)
        own = _part(block, [name for name in meant if meant[name] == group])
        if block.counts:
            return own
        shared = _part(block, [name for name in meant if meant[name] == ""])
        if block.spells is not None:
            # Every group has every NPI, in one order, if only as never in force.
            never = [spell._replace(region=0, value=0.0) for spell in block.spells]
            spells = [*never, *(shared.spells or ()), *(own.spells or ())]
            return dataclasses.replace(own, spells=spells)
        extra = {
            name: values
            if name == "population"
            else np.where(np.isnan(values), shared.extra[name], values)
            for name, values in own.extra.items()
        }
        return dataclasses.replace(
            own,
            name=f"{block.name} (group {group})",
            present=own.present | shared.present,
            npis={name: self._npi(block, own, shared, name) for name in block.npis},
            extra=extra,
        )

    def meanings(self, block: Block) -> dict[str, str | None]:
        """For each group in a table, that of the counts; empty for all, and None for none."""
        rows = match_groups(block.groups, self.groups)
        meant: dict[str, str | None] = {}
        for name, row in zip(block.groups, rows, strict=True):
            everyone = not block.counts and (not name or names.is_total(name))
            meant[name] = "" if everyone else self.groups[row] if row >= 0 else None
        return meant

    def _npi(self, block: Block, own: Block, shared: Block, name: str) -> np.ndarray:
        ours, theirs = own.npis[name], shared.npis[name]
        if name in block.covariates:
            return np.where(np.isnan(ours), theirs, ours)
        values = np.fmax(ours, theirs)
        if self.options.npi_gaps in ("auto", "carry"):
            # A row of one kind does not end what a row of the other kind put in force.
            held = np.fmax(
                *(pick(part.npis[name], previous(part.present)) for part in (own, shared))
            )
            values = np.where(own.present | shared.present, held, values)
        # What is recorded for other groups alone is not in force for this one.
        recorded = np.zeros(len(own.regions), dtype=bool)
        np.logical_or.at(recorded, _region_rows(block), ~np.isnan(block.npis[name]).all(axis=1))
        values[recorded & np.isnan(values).all(axis=1)] = 0
        return values


def _region_rows(block: Block) -> list[int]:
    """For each series, the index of its region."""
    index = {name: i for i, name in enumerate(block.areas)}
    return [index[place] for place, _ in block.members.values()]


def _part(block: Block, groups: Sequence[str]) -> Block:
    """The series of some groups, of which a region has one at most, under their regions' names."""
    regions, rows = _region_rows(block), [-1] * len(block.areas)
    chosen = [i for i, (_, group) in enumerate(block.members.values()) if group in groups]
    for i in chosen:
        if rows[regions[i]] >= 0 and block.spells is None:
            raise NpistanError(
                f"{block.name}: {block.regions[rows[regions[i]]]} and {block.regions[i]} stand for "
                "the same people. Write their group in one way."
            )
        rows[regions[i]] = i
    wanted = set(chosen)
    spells = block.spells and [
        spell._replace(region=regions[spell.region])
        for spell in block.spells
        if spell.region in wanted
    ]
    return dataclasses.replace(
        block.moved(block.areas, rows, block.first, block.last),
        members={},
        spells=spells,
        countries={block.members[label][0]: code for label, code in block.countries.items()},
    )


def summed(layers: Layers) -> Block:
    """The counts of whole regions."""
    first, *others = blocks = list(layers.values())
    if not others:
        return first
    counts = {}
    for name in first.counts:
        parts = np.array([block.counts[name] for block in blocks])
        counts[name] = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    return dataclasses.replace(first, counts=counts)


def narrowed(layers: Layers, regions: Sequence[str], first: int, last: int) -> Layers:
    """On some of their regions, and other days."""
    index = {name: i for i, name in enumerate(next(iter(layers.values())).regions)}
    rows = [index[name] for name in regions]
    return {group: own.moved(list(regions), rows, first, last) for group, own in layers.items()}


def with_absent_groups(layers: Layers, account: Account) -> Layers:
    """Where a group has no row, it gets the NPIs of its region's other groups.

    An NPI that differs between them passes only to a group with no counts at all, at its lowest.
    """
    if len(layers) < 2:
        return layers
    npis = {group: dict(block.npis) for group, block in layers.items()}
    for name in next(iter(npis.values())):
        values = [own[name] for own in npis.values()]
        lowest = np.fmin.reduce(values)
        common = ~(np.fmax.reduce(values) > lowest).any(axis=1)
        for (group, block), own in zip(layers.items(), values, strict=True):
            taken = np.isnan(own) & ~block.present & (common | ~block.counted)[:, None]
            npis[group][name] = np.where(taken, lowest, own)
            if (taken & ~np.isnan(lowest)).any():
                account.note(f"Where the group {group} has no row, it has its region's {name}.")
    for group, block in layers.items():
        if some := listing(np.array(block.regions)[~block.counted], 20):
            account.note(
                f"{block.name}: the group {group} has no counts in {some}, and is unobserved."
            )
    return {group: dataclasses.replace(block, npis=npis[group]) for group, block in layers.items()}


def interleaved(layers: Layers) -> Block:
    """One block with a row for each region and group, by region and then by group."""
    first = next(iter(layers.values()))
    if "" in layers:
        return first
    pairs = [(place, group) for place in first.regions for group in layers]
    members = dict(zip(row_labels(pairs), pairs, strict=True))
    check_grid(first.name, len(pairs), first.n_days, len(first.counts) + len(first.npis))

    def rows(parts: Sequence[np.ndarray]) -> np.ndarray:
        if len({part.ndim for part in parts}) > 1:  # It changes over time in some groups only.
            parts = np.broadcast_arrays(*(part.reshape(len(part), -1) for part in parts))
        return np.stack(parts, axis=1).reshape(len(pairs), *parts[0].shape[1:])

    def columns(field: str) -> dict[str, np.ndarray]:
        own: list[Mapping[str, np.ndarray]] = [getattr(block, field) for block in layers.values()]
        return {name: rows([each[name] for each in own]) for name in own[0]}

    return dataclasses.replace(
        first,
        regions=list(members),
        members=members,
        present=rows([block.present for block in layers.values()]),
        counts=columns("counts"),
        span=columns("span"),
        npis=columns("npis"),
        extra=columns("extra"),
        faults={
            label: layers[group].faults[place]
            for label, (place, group) in members.items()
            if place in layers[group].faults
        },
    )

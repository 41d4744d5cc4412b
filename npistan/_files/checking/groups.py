"""Groups that hold each other, that differ between files, or that lack a population."""

import itertools
from collections.abc import Sequence

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.account import Account
from npistan._files.joining.groups import Layers, Splitter, match_groups, mismatch, narrowed, summed
from npistan._files.tables import names
from npistan._files.tables.block import Block
from npistan._files.tables.table import Table, is_aside
from npistan._files.values.ages import age_band
from npistan._files.values.numbers import parse_number
from npistan._study.data import Data


def without_totals(layers: Layers, account: Account) -> Layers:
    """Without any group that holds the others, whose counts a fit would use twice."""
    if "" in layers:
        return layers
    name = next(iter(layers.values())).name
    parts = {group: block for group, block in layers.items() if not names.is_total(group)}
    if len(parts) > 2 and (whole := _holding_the_others(parts)):
        del parts[whole]
    totals = [group for group in layers if group not in parts]
    if len(parts) < 2:
        raise NpistanError(
            f"{name}: of the groups {listing(layers)}, {totals[0]} holds the others, and a fit by "
            "group needs two parts. Read one group with the option select (--select "
            f'"group={totals[0]}").'
        )
    if totals:
        account.note(
            f"Left out the group {listing(totals)}, which is the total of the others, so that a "
            "fit does not count them twice."
        )
        rest = summed(parts)
        if not (kept := rest.counted | ~summed(layers).counted).all():
            regions = np.array(rest.regions, dtype=object)
            account.note(f"Left out {listing(regions[~kept], 50)}, with no counts but that total.")
            parts = narrowed(parts, list(regions[kept]), rest.first, rest.last)
    bands = sorted((band, group) for group in parts if (band := age_band(group)))
    for (ages, group), (later, other) in itertools.pairwise(bands):
        if later[0] < ages[1]:
            raise NpistanError(
                f"{name}: the groups {group} and {other} overlap, so a fit would count some people "
                f'twice. Leave one out with the option exclude (--exclude "group={group}").'
            )
    account.note(f"{name}: the counts are by group: {listing(parts, 50)}.")
    return parts


def _holding_the_others(layers: Layers) -> str | None:
    """The group whose counts are the sum of the others, perhaps with a few of no known group."""
    total = summed(layers).counts
    outcome = max(total, key=lambda name: np.nansum(total[name]))
    group = max(layers, key=lambda name: np.nansum(layers[name].counts[outcome]))
    whole = layers[group].counts[outcome]
    hidden = [np.isnan(b.counts[outcome]) & b.counted[:, None] for b in layers.values()]
    seen = (whole > 0) & ~np.any(hidden, axis=0)
    whole, rest = whole[seen], (total[outcome] - whole)[seen]
    if len(whole) < 3 or whole.sum() < 50:
        return None
    exact = (np.abs(whole - rest) <= 0.005 * whole).mean() >= 0.9  # Rates were rounded.
    nearly = len(whole) >= 14 and (whole >= rest).all() and rest.sum() >= 0.97 * whole.sum()
    return (
        group if exact or nearly or (names.may_be_total(group) and (whole >= rest).all()) else None
    )


def check_names(block: Block, splitter: Splitter, groups: Sequence[str], *, every: bool) -> None:
    """Refuse a table with a group that the counts lack; or, if it needs ``every`` one, without."""
    meant = splitter.meanings(block)
    for name, group in meant.items():
        if group is None or (group and group not in groups and not every):
            raise mismatch(block, name, groups)
    absent = [group for group in groups if group not in meant.values()]
    if every and meant and absent and "" not in meant.values():
        raise NpistanError(
            f"{block.name} has no row for the group {absent[0]!r} of the counts, in "
            f"{listing(block.areas, 3)}. Add its rows, or leave it out with the option exclude "
            f'(--exclude "group={absent[0]}").'
        )


def check_no_other_column(table: Table, groups: Sequence[str]) -> None:
    """Refuse a table that names the groups under another header, as it would hold for all."""
    for column in () if table.group or not groups else table.headers:
        if is_aside(column) or column in table.spent or column == names.role(table, "region"):
            continue
        texts = [text for text in table.labels(column)[1] if text and not names.is_total(text)]
        worded = 0 < len(texts) <= len(groups) and any(parse_number(t, ".") is None for t in texts)
        if worded and -1 not in match_groups(texts, groups) and not names.has_role(column):
            header = table.header(column)
            raise NpistanError(
                f"{table.name}: {header} names groups of the counts ({listing(texts)}). If its "
                'rows are for those alone, say so (--per-file "FILE --column '
                f"'group={header}'\"); if not, name {header} in the option ignore."
            )


def check_own_populations(block: Block, groups: Sequence[str], options: Data) -> None:
    """Refuse the population of a whole region, which each of its groups would get in full."""
    if not groups or "population" not in block.extra:
        return
    remedy = "Give each group's own, in a table with the columns region, group and population"
    leave = 'leave it out (--per-file "FILE --ignore population")'
    if all(not group or names.is_total(group) for group in block.groups):
        raise NpistanError(
            f"{block.name} gives the population of {listing(block.areas, 3)} as a whole, but the "
            f"counts are by group ({listing(groups)}). {remedy} (--side FILE); or {leave}."
        )
    if not block.counts or "population" in options.keep:
        return
    sizes: dict[str, list[float]] = {}
    for (place, _), people in zip(block.members.values(), block.extra["population"], strict=True):
        sizes.setdefault(place, []).extend([] if np.isnan(people) else [people])
    if (several := [own for own in sizes.values() if len(own) > 1]) and all(
        len(set(own)) == 1 for own in several
    ):
        raise NpistanError(
            f"{block.name}: in {listing(sizes, 3)} every group has the same population, which must "
            f"be the whole region's. {remedy}, or in this one; or {leave}. If the groups are of "
            "one size, name population in the option keep."
        )


def check_every_population(layers: Layers, source: str) -> None:
    """Refuse a region that has the populations of only some of the groups that it counts."""
    if len(layers) < 2 or "population" not in next(iter(layers.values())).extra:
        return
    unknown = {group: np.isnan(block.extra["population"]) for group, block in layers.items()}
    some = ~np.all(list(unknown.values()), axis=0)
    for group, block in layers.items():
        if (lacking := unknown[group] & some & block.counted).any():
            raise NpistanError(
                f"{source} has no population for the group {group!r} in "
                f"{listing(np.array(block.regions)[lacking])}. Add it, or leave the group out with "
                f'the option exclude (--exclude "group={group}").'
            )

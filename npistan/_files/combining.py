"""From the blocks of all tables to one, on the regions and days that are used."""

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.account import Account
from npistan._files.checking import findings, gaps, wrong
from npistan._files.checking import groups as group_checks
from npistan._files.joining import join, rates
from npistan._files.joining.groups import (
    Layers,
    Splitter,
    interleaved,
    narrowed,
    summed,
    with_absent_groups,
)
from npistan._files.joining.side import with_side
from npistan._files.tables.block import Block
from npistan._files.tables.table import Table
from npistan._study.data import Data


def combined(
    blocks: list[Block],
    side: tuple[Block, Table] | None,
    groups: list[str],
    options: Data,
    account: Account,
) -> tuple[Block, Block]:
    """The joined data; and the counts of all regions, from before any were chosen.

    ``blocks`` is emptied, so that its memory is free once the counts are stacked.
    """
    splitter = Splitter(groups, options)
    extras = [side[0]] if side else []
    others = [block for block in blocks if not block.counts]
    for block in (*extras, *blocks):
        group_checks.check_own_populations(block, groups, options)
    layers: Layers = {}
    for group in groups or [""]:
        own = [splitter.layer(block, group) for block in (*extras, *blocks)]
        counted = [rates.as_counts(block, own, account) for block in own if block.counts]
        layers[group] = join.stacked(counted, options, account)
    del own, counted
    blocks.clear()
    whole = summed(layers)
    layers = group_checks.without_totals(layers, account)
    for block in others:
        group_checks.check_names(block, splitter, list(layers), every=False)
    if side:
        group_checks.check_names(side[0], splitter, list(layers), every=True)
    layers = _chosen(layers, others, options, account)
    for group, base in layers.items():
        for other in others:
            base = join.with_npis(base, whole, splitter.layer(other, group), options, account)
        layers[group] = with_side(base, splitter.layer(side[0], group), side[1]) if side else base
    layers = _complete_regions(layers, account)
    sized = [block for block in (*extras, *others) if "population" in block.extra]
    group_checks.check_every_population(layers, (sized[0] if sized else whole).name)
    return interleaved(layers), whole


def _chosen(layers: Layers, others: list[Block], options: Data, account: Account) -> Layers:
    """The regions and days to use, with no gap left in the NPIs that stand beside the counts."""
    whole = summed(layers)
    chosen = join.chosen_regions(whole, options, account)
    findings.note_renamed(whole, set(chosen.regions), account)
    chosen = wrong.without_wholes(chosen, options, account)
    layers = narrowed(layers, chosen.regions, chosen.first, chosen.last)
    layers = {g: gaps.with_npis_of_counts(block, options, account) for g, block in layers.items()}
    layers = with_absent_groups(layers, account)
    days = join.chosen_days(chosen, others, options, account)
    for group, block in layers.items():
        base = block.between(days.first, days.last)
        if any(np.isnan(values).any() for values in base.npis.values()):
            earlier = block.between(block.first, base.last)
            base = join.filled(earlier, earlier, options, account).between(base.first, base.last)
        layers[group] = base
    return layers


def _complete_regions(layers: Layers, account: Account) -> Layers:
    """Without the NPIs that no region has, and the regions that then still lack one."""
    first = next(iter(layers.values()))
    lacking = {
        name: np.any([np.isnan(block.npis[name]).any(axis=1) for block in layers.values()], axis=0)
        for name in first.npis
    }
    if empty := [name for name, rows in lacking.items() if rows.all()]:
        account.note(f"Left out NPIs that have no value at all: {listing(empty)}.")
        for block in layers.values():
            block.npis = {name: v for name, v in block.npis.items() if name not in empty}
    partial = [name for name in first.npis if lacking[name].any()]
    if not partial:
        return layers
    rows = np.any([lacking[name] for name in partial], axis=0)
    regions = np.array(first.regions, dtype=object)
    message = f"{listing(regions[rows], 50)}, with no value of {listing(partial, 3)}"
    if rows.all():
        raise NpistanError(
            f"No region has every NPI: {message}. Choose fewer with the option npis."
        )
    account.note(f"Left out {message}.")
    return narrowed(layers, list(regions[~rows]), first.first, first.last)

"""Rates per so many people, turned into counts by the populations of another table."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.account import Account
from npistan._files.joining.side import in_force
from npistan._files.tables import names
from npistan._files.tables.block import Block
from npistan._files.tables.countries import match


def as_counts(block: Block, blocks: Sequence[Block], account: Account) -> Block:
    """Each rate times the population on its date, rounded."""
    if not block.rates:
        return block
    source = next((other for other in blocks if "population" in other.extra), None)
    if source is None:
        raise NpistanError(
            f"{block.name}: {listing(block.rates)} are rates (option rates), but no table has a "
            "column population. Add one, here or in a side table (--side FILE)."
        )
    rows = match(block.regions, block.countries, source.regions, source.countries)
    if len(rows) == len(source.regions) == 1 and names.EVERYWHERE in block.regions + source.regions:
        rows = [0]
    people = source.moved(block.regions, rows, source.first, source.last).extra["population"]
    days = np.arange(block.first, block.last + 1) - source.first
    people = in_force(people.reshape(len(people), -1), days)
    counts = {name: np.round(block.counts[name] * people / n) for name, n in block.rates.items()}
    for name, per in block.rates.items():
        account.note(
            f"{block.name}: turned {name} per {per:,.15g} people into counts, by the population "
            f"in {source.name}, and rounded them (option rates)."
        )
    faults = {
        region: f"{source.name} has no population for {region}, so its rates cannot become "
        "counts. Add it, or leave the region out with the option exclude or regions."
        for region, unknown in zip(block.regions, np.isnan(people).any(axis=1), strict=True)
        if unknown
    }
    return dataclasses.replace(block, counts=block.counts | counts, faults=block.faults | faults)

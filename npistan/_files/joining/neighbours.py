"""The table of neighbours: which regions border on which, and how strongly they are linked."""

import numpy as np

from npistan._errors import listing, unknown
from npistan._files.selection import with_regions_renamed
from npistan._files.tables.block import Block
from npistan._files.tables.countries import match
from npistan._files.tables.table import Table


def read_neighbours(table: Table, whole: Block, kept: list[str]) -> np.ndarray:
    """Weights by ``region`` and ``neighbour``, for the ``kept`` regions of the counts.

    A pair that is listed one way only holds both ways.
    """
    columns = table.need("region"), table.need("neighbour", "neighbor")
    places = []
    for column in columns:
        table = with_regions_renamed(table, column)
        if (blank := table.blank(column)).any():
            raise table.error(
                blank, column, "but must name a region. Fill it in, or remove the row."
            )
        codes, names = table.labels(column)
        rows = np.array(match(names, {}, whole.regions, whole.countries))
        for at in np.flatnonzero(rows < 0)[:1]:
            row = table.frame.index[codes == at][0]
            raise unknown(f"region (in {table.name}, row {row})", names[at], whole.regions)
        places.append(rows[codes])
    weighted = table.find("weight")
    weight = table.numbers(weighted) if weighted else np.ones(len(table.frame))
    if weighted and (bad := ~(weight >= 0)).any():
        raise table.error(bad, weighted, "but a weight is a number of 0 or more. Correct it.")
    weights = np.full((len(whole.regions),) * 2, np.nan)
    weights[tuple(places)] = weight
    if (differs := weights[tuple(places)] != weight).any():
        raise table.error(
            differs, columns[1], "a pair that is listed again with another weight. Keep one."
        )
    if (np.diag(weights) > 0).any():
        table.note("left out the rows that pair a region with itself; that share is learned.")
    np.fill_diagonal(weights, 0)
    if (one_way := np.isnan(weights) & (weights.T > 0)).any():
        table.note(f"took {one_way.sum()} pairs that are listed one way to hold both ways.")
    at = [whole.regions.index(region) for region in kept]
    weights = np.nan_to_num(np.where(one_way, weights.T, weights))[np.ix_(at, at)]
    if (alone := ~weights.any(axis=1)).any():
        table.note(f"no neighbour for {listing(np.array(kept)[alone])}, which mix with none.")
    return weights

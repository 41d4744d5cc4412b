"""How a model's parameters depend on each other, as far as the frame needs to know."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

MOST_SHARED = 300
BAND = 8  # principal axes of a path that share one spread, at most


@dataclass(frozen=True)
class Hints:
    """One entry for each unconstrained coordinate of a model. Wrong hints cost only speed.

    A coordinate is *shared* unless it has a ``group``; groups are independent given the shared
    coordinates. Within a group, each ``sequence`` is independent given the rest, and its entries
    depend on their near neighbours alone.
    """

    start: np.ndarray
    fixed: np.ndarray  # held at ``start`` for good
    held: np.ndarray  # shared, and centred at ``start`` until the chains' own draws say better
    loose: np.ndarray  # close to standard normal already
    slow: np.ndarray  # shared, and no faster than the blocks: speed would only make it diverge
    fast: np.ndarray  # shared, and behind most of the effects' doubt, so speed is worth most here
    walk: np.ndarray  # in a path whose prior is about that of a random walk
    group: np.ndarray
    sequence: np.ndarray
    part: np.ndarray  # of a group: each has its own spread, and follows those with higher numbers
    curvature: np.ndarray  # added where a shared coordinate joins the search for the mode
    power: np.ndarray  # the rest depends about linearly on exp(power * coordinate)
    tail: np.ndarray  # the slope of the log density far down a long left tail; 0 if there is none

    @classmethod
    def of(cls, start: np.ndarray) -> "Hints":
        """Everything shared, ready to be filled in."""
        n = len(start)
        return cls(start, *np.zeros((6, n), bool), *np.full((3, n), -1), *np.zeros((3, n)))


@dataclass(frozen=True)
class Structure:
    """The frame's order of coordinates: shared, each group, each sequence, loose.

    ``order`` gives the model's coordinate for each; the slices are in the frame's order.
    """

    order: np.ndarray
    n_shared: int
    groups: dict[int, slice]
    sequences: list[tuple[int, slice]]  # with their group
    loose: slice
    parts: list[slice]  # of the groups; a path is cut into several
    paths: list[slice]  # their raw variables are principal axes, narrowest last
    walks: list[bool]  # whether each path is one; its axes are then those of its steps

    @classmethod
    def of(cls, hints: Hints, free: np.ndarray) -> "Structure":
        shared = free & ~hints.loose & (hints.group < 0)
        loose = free & hints.loose
        if shared.sum() > MOST_SHARED:
            raise ArithmeticError(f"the model has more than {MOST_SHARED} shared parameters")
        parts = [np.flatnonzero(shared)]
        end = len(parts[0])
        found: list[dict[int, slice]] = []
        rest = free & ~shared & ~loose
        for labels in (np.where(hints.sequence < 0, hints.group, -1), hints.sequence):
            members = np.flatnonzero(rest & (labels >= 0))
            parts.append(members[np.lexsort((hints.part[members], labels[members]))])
            names, sizes = np.unique(labels[members], return_counts=True)
            stops = end + sizes.cumsum()
            found.append(
                {int(k): slice(b - n, b) for k, n, b in zip(names, sizes, stops, strict=True)}
            )
            end += len(members)
        order = np.concatenate([*parts, np.flatnonzero(loose)])
        sequences = [(int(hints.group[order[at.start]]), at) for at in found[1].values()]
        changes = np.diff(np.c_[hints.group, hints.part][parts[1]], axis=0, prepend=-2).any(axis=1)
        edges = len(parts[0]) + np.r_[np.flatnonzero(changes), len(parts[1])]
        pieces = [slice(int(a), int(b)) for a, b in itertools.pairwise(edges)]
        is_path = hints.part[order] > 0
        paths = [at for at in pieces if is_path[at.start]]
        pieces = [band for at in pieces for band in (_bands(at) if is_path[at.start] else [at])]
        walks, last = [hints.walk[order[at.start]] for at in paths], slice(end, None)
        return cls(order, len(parts[0]), found[0], sequences, last, pieces, paths, walks)

    @classmethod
    def loose_only(cls, free: np.ndarray) -> "Structure":
        return cls(np.flatnonzero(free), 0, {}, [], slice(None), [], [], [])

    @property
    def blocks(self) -> list[slice]:
        """The parts of the groups, then the sequences."""
        return [*self.parts, *(at for _, at in self.sequences)]

    def positions(self, blocks: list[slice]) -> np.ndarray:
        """Each coordinate's position within its block; -1 outside the given blocks."""
        position = np.full(len(self.order), -1)
        for at in blocks:
            position[at] = np.arange(at.stop - at.start)
        return position


def _bands(at: slice) -> list[slice]:
    edges = np.linspace(at.start, at.stop, math.ceil((at.stop - at.start) / BAND) + 1).round()
    return [slice(int(a), int(b)) for a, b in itertools.pairwise(edges)]

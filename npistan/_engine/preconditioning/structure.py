"""How a model's parameters depend on each other, as far as the map needs to know."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

MAX_HYPERPARAMETERS = 300  # beside the shared processes
AXES_PER_SPREAD = 8  # principal axes of a process that share one spread, at most


@dataclass(frozen=True)
class Hints:
    """One entry for each unconstrained coordinate of a model. Wrong hints cost only speed.

    A coordinate is a hyperparameter unless it has a ``group``; the groups are the latent field, and
    are independent given the hyperparameters. Within a group, each ``sequence`` is independent
    given the rest, and its entries depend on their near neighbours alone.
    """

    start: np.ndarray
    fixed: np.ndarray  # held at ``start`` for good
    held: np.ndarray  # a hyperparameter, centred at ``start`` until a clear sign says better
    loose: np.ndarray  # close to standard normal already
    slow: np.ndarray  # a hyperparameter that a lighter mass would only make diverge
    fast: np.ndarray  # an effect, or what is behind most of their doubt: it gets a light mass
    factor: np.ndarray  # the log of a factor of all effects, as the generation interval is
    location: np.ndarray  # a hyperparameter that moves means alone, so the Hessian has its width
    nuisance: np.ndarray  # a location that the search for the scales does not integrate out
    rough: np.ndarray  # a hyperparameter that Laplace's method places only roughly
    walk: np.ndarray  # in a process whose prior is about that of a random walk
    group: np.ndarray
    sequence: np.ndarray
    part: np.ndarray  # of a group; above 0, a process. Each follows those with higher numbers
    curvature: np.ndarray  # added where a hyperparameter joins the search for the mode
    power: np.ndarray  # the rest depends about linearly on exp(power * coordinate)
    tail: np.ndarray  # the slope of the log density far down a long left tail; 0 if there is none
    width: np.ndarray  # the posterior standard deviation in an earlier fit; 0 if there is none

    @classmethod
    def of(cls, start: np.ndarray) -> "Hints":
        """With every coordinate a hyperparameter, ready to be filled in."""
        n = len(start)
        return cls(start, *np.zeros((10, n), bool), *np.full((3, n), -1), *np.zeros((4, n)))


@dataclass(frozen=True)
class Structure:
    """The map's order of coordinates: hyperparameters, each group, each sequence, loose.

    ``order`` gives the model's coordinate for each; the slices are in the map's order.
    """

    order: np.ndarray
    n_hyper: int
    groups: dict[int, slice]
    sequences: list[tuple[int, slice]]  # with their group
    loose: slice
    parts: list[slice]  # of the groups; a process is cut into several
    processes: list[slice]  # their whitened variables are principal axes, narrowest last
    walks: list[bool]  # whether each process is one; its axes are then those of its steps
    shared: list[slice]  # the processes among the hyperparameters

    @classmethod
    def of(cls, hints: Hints, free: np.ndarray) -> "Structure":
        hyper = free & ~hints.loose & (hints.group < 0)
        loose = free & hints.loose
        if (hyper & (hints.part <= 0)).sum() > MAX_HYPERPARAMETERS:
            raise ArithmeticError(f"the model has more than {MAX_HYPERPARAMETERS} hyperparameters")
        parts = [np.flatnonzero(hyper)]
        end = len(parts[0])
        found: list[dict[int, slice]] = []
        rest = free & ~hyper & ~loose
        for labels in (np.where(hints.sequence < 0, hints.group, -1), hints.sequence):
            members = np.flatnonzero(rest & (labels >= 0))
            parts.append(members[np.lexsort((hints.part[members], labels[members]))])
            names, sizes = np.unique(labels[members], return_counts=True)
            runs = zip(names, sizes, end + sizes.cumsum(), strict=True)
            found.append({int(k): slice(b - n, b) for k, n, b in runs})
            end += len(members)
        order = np.concatenate([*parts, np.flatnonzero(loose)])
        sequences = [(int(hints.group[order[at.start]]), at) for at in found[1].values()]
        changes = np.diff(np.c_[hints.group, hints.part][parts[1]], axis=0, prepend=-2).any(axis=1)
        edges = len(parts[0]) + np.r_[np.flatnonzero(changes), len(parts[1])]
        pieces = [slice(int(a), int(b)) for a, b in itertools.pairwise(edges)]
        part = hints.part[order]
        processes = [at for at in pieces if part[at.start] > 0]
        pieces = [run for at in pieces for run in (_runs(at) if part[at.start] > 0 else [at])]
        walks, k = [hints.walk[order[at.start]] for at in processes], len(parts[0])
        shared = [_span(part[:k] == own) for own in np.unique(part[:k]) if own > 0]
        return cls(
            order, k, found[0], sequences, slice(end, None), pieces, processes, walks, shared
        )

    @classmethod
    def loose_only(cls, free: np.ndarray) -> "Structure":
        return cls(np.flatnonzero(free), 0, {}, [], slice(None), [], [], [], [])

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


def _span(mask: np.ndarray) -> slice:
    return slice(mask.argmax(), len(mask) - mask[::-1].argmax())


def _runs(at: slice) -> list[slice]:
    count = math.ceil((at.stop - at.start) / AXES_PER_SPREAD)
    edges = np.linspace(at.start, at.stop, count + 1).round()
    return [slice(int(a), int(b)) for a, b in itertools.pairwise(edges)]

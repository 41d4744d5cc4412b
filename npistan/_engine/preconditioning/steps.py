"""Drawing the blocks by back-substitution, as a list of small matrix products.

A step handles one chunk of a block, so a long sequence costs in proportion to its length.
"""

import bisect
from dataclasses import dataclass

import numpy as np

from npistan._engine.preconditioning.factor import Block
from npistan._engine.preconditioning.structure import Structure

CHUNK = 96
DENSE_CHUNK = 20  # of the short steps of a block without a band, whose inputs vary from row to row
# The mean squares by which short steps may miss: of each standard normal that they stand for, and
# of all of those together as they follow their parents. Errors of the second kind add up over the
# blocks, and slow the shared coordinates.
OWN_ERROR, FOLLOWING_ERROR = 0.004, 0.3


@dataclass(frozen=True)
class Step:
    """``x[rows] = weights @ x[inputs]``. The inputs are its own rows, and rows already done.

    Rows beyond the coordinates are spare room, for what one step hands to the next.
    """

    rows: slice
    inputs: np.ndarray
    weights: np.ndarray


def full_steps(blocks: list[Block]) -> list[Step]:
    """Few and large steps, which are quick to make and to apply to many points at once."""
    return [
        _step(block.rows.start + start, *block.equations(start, stop))
        for block in blocks
        for start, stop in block.chunks(CHUNK)
    ]


def drifting_steps(steps: list[Step], drift: np.ndarray) -> list[Step]:
    """The full steps of the blocks with that drift (``Block.drifting``), from those without it."""
    drifting = []
    for step in steps:
        weights = step.weights.copy()
        weights[:, -drift.shape[1] :] += weights[:, : len(weights)] @ drift[step.rows]
        drifting.append(Step(step.rows, step.inputs, weights))
    return drifting


def path_roots(blocks: list[Block], paths: list[slice]) -> list[np.ndarray]:
    """For each path, what draws it from standard normals, given all that it follows."""
    roots, starts = [], [block.rows.start for block in blocks]
    for at in paths:
        block = blocks[bisect.bisect(starts, at.start) - 1]
        roots.append(block.equations(at.start - block.rows.start, at.stop - block.rows.start)[0])
    return roots


def turning_steps(roots: list[np.ndarray], structure: Structure) -> list[Step]:
    """To go before the others: they turn each path's raw variables into its principal axes.

    The counts pin some axes and leave the rest to the prior, so only the rest widen with its scale.
    """
    own = [
        np.diff(r, axis=0) if walk else r for r, walk in zip(roots, structure.walks, strict=True)
    ]
    return [
        Step(at, np.arange(at.start, at.stop), np.linalg.svd(root)[2].T)
        for root, at in zip(own, structure.paths, strict=True)
    ]


def short_steps(blocks: list[Block], variance: np.ndarray, slack: float = 1) -> list[Step]:
    """Nearly the same map with far fewer weights, for the sampler's every gradient.

    ``variance`` is about that of each coordinate. ``slack`` multiplies the error of following.
    """
    n_rows = sum(len(block.pull) for block in blocks)
    weighted = variance * max(OWN_ERROR * n_rows / (slack * FOLLOWING_ERROR), 4)
    return [step for block in blocks for step in _shortened(block, weighted)]


def _step(first: int, own: np.ndarray, other: np.ndarray, inputs: np.ndarray) -> Step:
    inputs = np.concatenate([np.arange(first, first + len(own)), inputs])
    return Step(slice(first, first + len(own)), inputs, np.hstack([own, own @ other]))


def _shortened(block: Block, variance: np.ndarray) -> list[Step]:
    """A chunk needs few of its inputs, and of those only a few weighted sums."""
    n_parents, spare = len(block.parents), len(variance)
    covariance = np.diag(variance[block.parents])  # of the rows done so far, then the parents
    steps = []
    is_dense = block.width + 1 == len(block.pull)
    for start, stop in block.chunks(
        DENSE_CHUNK if is_dense else int(3 * np.sqrt(block.width + n_parents + 1))
    ):
        own, other, inputs = block.equations(start, stop)
        size, first = stop - start, block.rows.start + start
        near = np.r_[: len(inputs) - n_parents, len(covariance) - n_parents : len(covariance)]
        covariance = covariance[np.ix_(near, near)]
        allowed = OWN_ERROR * size / 2
        used = _inputs_that_matter(other, covariance, allowed)
        other[:, ~used] = 0
        basis = _main_directions(other @ covariance @ other.T, allowed)
        rank, n_used = basis.shape[1], used.sum()
        if 0 < rank * (size + n_used) < size * n_used:
            sums = basis.T @ other
            steps.append(Step(slice(spare, spare + rank), inputs[used], sums[:, used]))
            steps.append(_step(first, own, basis, np.arange(spare, spare + rank)))
            other = basis @ sums
        else:
            steps.append(_step(first, own, other[:, used], inputs[used]))
        weights = own @ other
        cross = weights @ covariance
        covariance = np.block([[own @ own.T + cross @ weights.T, cross], [cross.T, covariance]])
    return steps


def _inputs_that_matter(other: np.ndarray, covariance: np.ndarray, allowed: float) -> np.ndarray:
    """All but the least, as long as the variance of what is dropped stays within ``allowed``."""
    shares = (other.T @ other) * covariance
    order = np.argsort(np.diag(shares))
    dropped = np.diag(shares[np.ix_(order, order)].cumsum(axis=0).cumsum(axis=1))
    used = np.ones(len(order), bool)
    used[order[np.maximum.accumulate(dropped) < allowed]] = False
    return used


def _main_directions(covariance: np.ndarray, allowed: float) -> np.ndarray:
    """The fewest principal axes that leave out a variance below ``allowed``."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors[:, values.cumsum() >= allowed]

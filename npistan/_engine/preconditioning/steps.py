"""Drawing the blocks by back-substitution, as a list of small matrix products.

A step handles one chunk of a block, so a long sequence costs in proportion to its length.
"""

import bisect
from dataclasses import dataclass

import numpy as np

from npistan._engine.preconditioning.factor import Block
from npistan._engine.preconditioning.structure import Structure

CHUNK = 96  # rows of a full step
# The mean squares by which short steps may miss: of each standard normal that they stand for, and
# of all of those together as they follow their parents. Errors of the second kind add up over the
# blocks, and slow the hyperparameters.
OWN_ERROR, FOLLOWING_ERROR = 0.004, 0.3


@dataclass(frozen=True)
class Step:
    """``x[rows] = weights @ x[inputs]``. Its inputs are its own rows, and rows already done."""

    rows: slice
    inputs: np.ndarray
    weights: np.ndarray


def full_steps(blocks: list[Block]) -> list[Step]:
    """Few and large steps, which are quick to make and to apply to many points at once."""
    steps = []
    for block in blocks:
        for start, stop in block.chunks(CHUNK):
            own, other, inputs = block.equations(start, stop)
            used = other.any(axis=0)
            steps.append(_step(block.rows.start + start, own, other[:, used], inputs[used]))
    return steps


def process_roots(blocks: list[Block], processes: list[slice]) -> list[np.ndarray]:
    """For each process, what draws it from standard normals, given all that it follows."""
    roots, starts = [], [block.rows.start for block in blocks]
    for at in processes:
        block = blocks[bisect.bisect(starts, at.start) - 1]
        roots.append(block.equations(at.start - block.rows.start, at.stop - block.rows.start)[0])
    return roots


def turning_steps(roots: list[np.ndarray], structure: Structure) -> list[Step]:
    """To go before the others: they turn each process's whitened variables into its principal axes.

    The counts pin some axes and leave the rest to the prior, so only the rest widen with its scale.
    """
    own = [
        np.diff(r, axis=0) if walk else r for r, walk in zip(roots, structure.walks, strict=True)
    ]
    return [
        Step(at, np.arange(at.start, at.stop), np.linalg.svd(root)[2].T)
        for root, at in zip(own, structure.processes, strict=True)
    ]


def short_steps(blocks: list[Block], variance: np.ndarray) -> list[Step]:
    """Nearly the same map with far fewer weights, for the sampler's every gradient.

    Each chunk drops its least inputs. ``variance`` is about that of each coordinate.
    """
    n_rows = sum(len(block.cross) for block in blocks)
    weight, steps = max(OWN_ERROR * n_rows / FOLLOWING_ERROR, 1), []
    for block in blocks:
        for start, stop in block.chunks(int(3 * np.sqrt(block.width + len(block.parents) + 1))):
            own, other, inputs = block.equations(start, stop)
            is_parent = np.isin(inputs, block.parents)
            sizes = np.sqrt((other**2).sum(axis=0) * variance[inputs] * weight**is_parent)
            order = np.argsort(sizes)
            used = np.sort(order[sizes[order].cumsum() ** 2 >= OWN_ERROR * (stop - start)])
            steps.append(_step(block.rows.start + start, own, other[:, used], inputs[used]))
    return steps


def _step(first: int, own: np.ndarray, other: np.ndarray, inputs: np.ndarray) -> Step:
    inputs = np.concatenate([np.arange(first, first + len(own)), inputs])
    return Step(slice(first, first + len(own)), inputs, np.hstack([own, own @ other]))

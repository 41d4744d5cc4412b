"""The Cholesky factor of the curvature, block by block."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import as_strided

from npistan._engine.preconditioning.hessian import Hessian
from npistan._engine.preconditioning.structure import Structure
from npistan._engine.tolerances import FINITE_STEP

RIDGES = (FINITE_STEP, *np.geomspace(1e-2, 1e12, 29))  # tried in turn on the diagonal


@dataclass(frozen=True)
class Block:
    """A group or a sequence, given its parents: ``U @ x[rows] + cross @ x[parents]`` is standard
    normal. The hyperparameters come last among the parents.
    """

    rows: slice
    parents: np.ndarray
    band: np.ndarray  # the upper triangular U, as LAPACK stores a band
    cross: np.ndarray

    @property
    def width(self) -> int:
        return len(self.band) - 1

    def chunks(self, most: int) -> list[tuple[int, int]]:
        """Even runs of at most so many rows, from the last back to the first."""
        n = len(self.cross)
        count = -(-n // most)
        return [(n * index // count, n * (index + 1) // count) for index in reversed(range(count))]

    def equations(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``own``, ``other`` and ``inputs``, such that ``x = own @ (v + other @ x[inputs])`` draws
        a chunk from standard normals v. Its inputs are the rows after it, then the parents.
        """
        from scipy.linalg import lapack

        size, width, first = stop - start, self.width, self.rows.start
        reach = min(stop + width, len(self.cross))
        flat = self.band.ravel("F")[width + start * (width + 1) :]
        skewed = as_strided(flat, (size, reach - start), (flat.itemsize, width * flat.itemsize))
        upper = np.tril(np.triu(skewed), width)
        return (
            lapack.dtrtri(upper[:, :size])[0],
            -np.hstack([upper[:, size:], self.cross[start:stop]]),
            np.concatenate([np.arange(first + stop, first + reach), self.parents]),
        )

    def shifted(self, mean_shift: np.ndarray) -> "Block":
        """With ``mean_shift @ hyper`` added to its standard normals."""
        cross = self.cross.copy()
        cross[:, cross.shape[1] - mean_shift.shape[1] :] -= mean_shift[self.rows]
        return replace(self, cross=cross)


def factor(hessian: Hessian, structure: Structure) -> tuple[list[Block], np.ndarray]:
    """The groups and then the sequences, and the precision left for the hyperparameters."""
    hyper = np.arange(structure.n_hyper)
    marginal = hessian.hyper[hyper].copy()
    left = {
        group: np.hstack([hessian.group[at, : at.stop - at.start], hessian.hyper[at]])
        for group, at in structure.groups.items()
    }
    sequences = []
    for group, at in structure.sequences:
        own = structure.groups.get(group, slice(0, 0))
        size = own.stop - own.start
        cross = np.hstack([hessian.group[at, :size], hessian.hyper[at]])
        parents = np.concatenate([np.arange(own.start, own.stop), hyper])
        sequences.append(block := _eliminate(hessian.band[at], cross, at, parents))
        explained = block.cross.T @ block.cross
        marginal -= explained[size:, size:]
        if size:
            left[group] -= explained[:size]
    groups = []
    for group, at in structure.groups.items():
        size, dense = at.stop - at.start, left.pop(group)
        row, back = np.ogrid[:size, :size]
        band = np.where(back <= row, dense[row, row - back], 0)
        groups.append(block := _eliminate(band, dense[:, size:], at, hyper))
        marginal -= block.cross.T @ block.cross
    return groups + sequences, (marginal + marginal.T) / 2


def inverse_root(precision: np.ndarray, least: float) -> np.ndarray:
    """The symmetric inverse square root, with eigenvalues of at least ``least``."""
    values, vectors = np.linalg.eigh(precision)
    return (vectors / np.sqrt(np.maximum(values, least))) @ vectors.T


def positive(precision: np.ndarray, least: float) -> np.ndarray:
    """With the absolute values of its eigenvalues, each at least ``least``."""
    values, vectors = np.linalg.eigh(precision)
    return (vectors * np.abs(values).clip(least)) @ vectors.T


def _eliminate(band: np.ndarray, cross: np.ndarray, rows: slice, parents: np.ndarray) -> Block:
    from scipy.linalg import lapack

    upper = _cholesky(band)
    cross = lapack.dtbtrs(upper, cross, trans="T")[0] if cross.size else cross
    return Block(rows, parents, upper, cross)


def _cholesky(band: np.ndarray) -> np.ndarray:
    """LAPACK's upper banded factor, with as much added to the diagonal as it takes."""
    from scipy.linalg import lapack

    matrix = np.array(band[:, : len(band)].T[::-1], order="F")
    diagonal = matrix[-1].copy()
    for ridge in RIDGES:
        matrix[-1] = diagonal + ridge
        upper, failed = lapack.dpbtrf(matrix)
        if not failed:
            matrix[-1] = diagonal + 2 * ridge  # stay clear of the edge of positive definiteness
            return upper if ridge == RIDGES[0] else lapack.dpbtrf(matrix)[0]
    raise ArithmeticError("its curvature is not finite")

"""The Hessian of a model from a few of its gradients.

Blocks do not interact, so one gradient serves the same position in all of them at once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from npistan._engine.preconditioning.structure import Structure
from npistan._engine.tolerances import FINITE_STEP

Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]
SHORT = 48  # entries; probing a shorter sequence for its bandwidth would save nothing


@dataclass(frozen=True)
class Hessian:
    """Minus the Hessian; every array has a row for each coordinate.

    Its columns are: the hyperparameters; the positions in the row's own group; and the row's
    own sequence, from the diagonal back.
    """

    x: np.ndarray  # where it was measured
    hyper: np.ndarray
    group: np.ndarray
    band: np.ndarray

    def mixed(self, other: "Hessian", weight: float) -> "Hessian":
        """A weighted mean, with ``weight`` on the other."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Hessian(*(a + weight * (b - a) for a, b in pairs))


def _responses(gradient: Gradient, x: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """Column k is minus the Hessian times the indicator of ``colour == k``."""
    result = np.empty((len(x), colour.max(initial=-1) + 1), order="F")
    if not result.size:
        return result
    value, base = gradient(x)
    for k in range(result.shape[1]):
        moved, slope = gradient(x + FINITE_STEP * (colour == k))
        if not np.isfinite(value + moved):
            raise ArithmeticError("the log density is not finite near the first guess")
        result[:, k] = (base - slope) / FINITE_STEP
    return result


def bandwidth(gradient: Gradient, x: np.ndarray, structure: Structure) -> int:
    """How many neighbours an entry of a sequence depends on, from probes at a few positions."""
    position = structure.positions([at for _, at in structure.sequences])
    longest = int(position.max(initial=0))
    if longest < SHORT:
        return longest
    probes = np.array([0, longest // 3, longest // 2 + 1])
    colour = np.select([position == probe for probe in probes], range(len(probes)), -1)
    size = np.abs(_responses(gradient, x, colour)) * (position >= 0)[:, None]
    felt = size > 10 * FINITE_STEP * size.max(axis=0)
    return int(np.abs(position[:, None] - probes)[felt].max(initial=1))


def _sections(columns: np.ndarray, structure: Structure) -> np.ndarray:
    """A label for each coordinate, such that a shared process reaches only those with its own.

    Seasons are such sections. The other hyperparameters reach all, and get -1.
    """
    from scipy.sparse import coo_array, csgraph

    node, shared = np.arange(len(columns)), np.r_[tuple(structure.shared)]
    for group, at in (*structure.groups.items(), *structure.sequences):
        node[at] = structure.groups.get(group, at).start
    is_other = (node < structure.n_hyper) & ~np.isin(node, shared)
    rows, reached_by = np.nonzero((columns[:, shared] != 0) & ~is_other[:, None])
    edges = coo_array((np.ones(len(rows)), (node[rows], shared[reached_by])), (len(node),) * 2)
    return np.where(is_other, -1, csgraph.connected_components(edges, directed=False)[1][node])


class HessianMeter:
    """Measures one model's Hessian, and learns which groups each shared process reaches."""

    def __init__(self, gradient: Gradient, x: np.ndarray, structure: Structure) -> None:
        self._gradient, self._structure = gradient, structure
        self._width = bandwidth(gradient, x, structure)
        self._position = structure.positions(list(structure.groups.values()))
        self._section = np.full(len(x), -1)
        self._first = x  # a first guess has zeros of its own, which hide what depends on what

    def measure(self, x: np.ndarray) -> Hessian:
        group = _responses(self._gradient, x, self._position)
        return Hessian(x, self._hyper(x), group, self._band(x))

    def _hyper(self, x: np.ndarray) -> np.ndarray:
        """Parts of the shared processes that reach different groups share their gradients."""
        k, section = self._structure.n_hyper, self._section
        colour, is_apart = np.full(len(x), -1), section[:k] >= 0
        colour[:k] = np.where(is_apart, (~is_apart).sum(), (~is_apart).cumsum() - 1)
        colour[:k] += np.tril((section[:k, None] == section[:k]) & is_apart, -1).sum(axis=1)
        columns = _responses(self._gradient, x, colour)[:, colour[:k]]
        if is_apart.any():
            columns[:, is_apart] *= section[:, None] == section[:k][is_apart]
            columns[np.ix_(~is_apart, is_apart)] = columns[np.ix_(is_apart, ~is_apart)].T
        elif self._structure.shared and (x != self._first).any():
            self._section = _sections(columns, self._structure)
        return columns

    def _band(self, x: np.ndarray) -> np.ndarray:
        """Days so far apart that no row feels both share a gradient."""
        position = self._structure.positions([at for _, at in self._structure.sequences])
        period, band = 2 * self._width + 1, np.zeros((len(x), self._width + 1), order="F")
        own = _responses(self._gradient, x, np.where(position < 0, -1, position % period))
        for back in range(self._width + 1 if own.size else 0):
            rows = np.flatnonzero(position >= back)
            band[rows, back] = own[rows, (position[rows] - back) % period]
        return band

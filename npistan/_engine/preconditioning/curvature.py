"""The Hessian of a model from a few of its gradients.

Blocks do not interact, so one gradient serves the same position in all of them at once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from npistan._engine.preconditioning.colouring import Colouring
from npistan._engine.preconditioning.structure import Structure

Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]
NUDGE = 1e-6
SHORT = 48  # entries; probing a shorter sequence for its bandwidth would save nothing
MOST_OVERLAPS = 4  # bandwidths in a sequence; over more, the errors of substitution add up
SMALL_GROUP = 30  # entries; neither would looking for the zeros of a smaller group
MOST_ERROR = 1e-3  # of a sum over half of a row, as a share of the row's absolute values


@dataclass(frozen=True)
class Curvature:
    """Minus the Hessian; every array has a row for each coordinate.

    Its columns are: the shared coordinates; the positions in the row's own group; and the row's
    own sequence, from the diagonal back.
    """

    x: np.ndarray  # where it was measured
    shared: np.ndarray
    group: np.ndarray
    band: np.ndarray

    def mixed(self, other: "Curvature", weight: float) -> "Curvature":
        """A weighted mean, with ``weight`` on the other."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Curvature(*(a + weight * (b - a) for a, b in pairs))


def _responses(gradient: Gradient, x: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """Column k is minus the Hessian times the indicator of ``colour == k``."""
    result = np.empty((len(x), colour.max(initial=-1) + 1), order="F")
    if not result.size:
        return result
    value, base = gradient(x)
    for k in range(result.shape[1]):
        moved, slope = gradient(x + NUDGE * (colour == k))
        if not np.isfinite(value + moved):
            raise ArithmeticError("the log density is not finite near the first guess")
        result[:, k] = (base - slope) / NUDGE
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
    felt = size > 1e-5 * size.max(axis=0)
    return int(np.abs(position[:, None] - probes)[felt].max(initial=1))


class Meter:
    """Measures one model's curvature, and learns where that of its groups is 0."""

    def __init__(self, gradient: Gradient, x: np.ndarray, structure: Structure) -> None:
        self._gradient, self._structure = gradient, structure
        self._width = bandwidth(gradient, x, structure)
        self._groups = list(structure.groups.values())
        self._position = structure.positions(self._groups)
        self._colourings: list[Colouring] = []
        self._first = x  # a first guess has zeros of its own, which hide what depends on what

    def measure(self, x: np.ndarray) -> Curvature:
        index = np.arange(len(x))
        shared = np.where(index < self._structure.n_shared, index, -1)
        return Curvature(x, _responses(self._gradient, x, shared), self._group(x), self._band(x))

    def _band(self, x: np.ndarray) -> np.ndarray:
        """Days a period apart share a nudge. In a short sequence the period is only the bandwidth.

        A row then feels a nudge on either side. By symmetry the later one is in a later row, so
        it can be taken off, from the last row back (Powell and Toint, 1979).
        """
        position = self._structure.positions([at for _, at in self._structure.sequences])
        width, length = self._width, int(position.max(initial=0)) + 1
        period = min(length, width + 1 if length <= MOST_OVERLAPS * width else 2 * width + 1)
        own = _responses(self._gradient, x, np.where(position < 0, -1, position % period))
        band = np.zeros((len(x), width + 1), order="F")
        for back in range(width + 1 if own.size else 0):
            rows = np.flatnonzero(position >= back)
            band[rows, back] = own[rows, (position[rows] - back) % period]
        ahead = np.arange(period - width, width + 1)  # the lags that have a twin behind
        for at in range(length - 2, 0, -1) if len(ahead) and period < length else ():
            rows, lags = np.flatnonzero(position == at)[:, None], ahead[period - ahead <= at]
            later = np.minimum(rows + lags, len(x) - 1)
            band[rows, period - lags] -= (position[later] == at + lags) * band[later, lags]
        return band

    def _group(self, x: np.ndarray) -> np.ndarray:
        """A 0 may have been chance. If a further probe shows that, every column is measured."""
        if self._colourings and self._is_right(x, group := self._sparse_group(x)):
            return group
        group = _responses(self._gradient, x, self._position)
        may_pay = group.shape[1] > SMALL_GROUP and not self._structure.sequences
        if may_pay and (x != self._first).any():
            patterns = [group[at, : at.stop - at.start] != 0 for at in self._groups]
            for pattern, before in zip(patterns, self._colourings, strict=False):
                pattern |= before.pattern
            self._colourings = [Colouring.of(pattern) for pattern in patterns]
        return group

    def _sparse_group(self, x: np.ndarray) -> np.ndarray:
        colour = self._position.copy()
        colour[colour >= 0] = np.concatenate([own.colour for own in self._colourings])
        sums = _responses(self._gradient, x, colour)
        group = np.zeros((len(x), self._position.max() + 1), order="F")
        for at, own in zip(self._groups, self._colourings, strict=True):
            group[at, : at.stop - at.start] = own.matrix(sums[at])
        return group

    def _is_right(self, x: np.ndarray, group: np.ndarray) -> bool:
        half = np.asarray(np.random.default_rng(0).random(group.shape[1]) < 0.5)
        rows = self._position >= 0
        found = _responses(self._gradient, x, np.where(rows & half[self._position], 0, -1))
        error = np.abs(found[:, 0] - group @ half)
        return bool((error <= MOST_ERROR * np.abs(group).sum(axis=1))[rows].all())

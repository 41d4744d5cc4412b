"""How a process follows the scale of its own normal prior, over any range of that scale.

Along a principal axis of the process, the prior supplies a share of the precision. If the log scale
moves by t, the variance and the mean along that axis both grow by the gain
``1 / (1 + share * expm1(-2 t))``. A straight line in t would leave a neck at small scales, and
overshoot at large ones, where the data take over.
"""

from dataclasses import dataclass, replace

import numpy as np

from npistan._engine.tolerances import RELATIVE_ERROR


@dataclass(frozen=True)
class Funnels:
    """One entry for each axis. Arrays of points have a column for each point."""

    at: np.ndarray  # its whitened variable
    scale: np.ndarray  # the hyperparameter that is its log scale
    share: np.ndarray
    mean: np.ndarray  # in its own standard deviations

    @classmethod
    def none(cls) -> "Funnels":
        return cls(*np.zeros((2, 0), int), *np.zeros((2, 0)))

    @classmethod
    def of(
        cls, axes: list[tuple[slice, np.ndarray]], x: np.ndarray, cross: np.ndarray
    ) -> "Funnels":
        """Those of the processes that are Normal(0, a multiple of exp(hyperparameter)).

        ``axes`` has each process's rows and principal axes, as long as their standard deviations.
        ``cross`` is the curvature at ``x`` with each hyperparameter.
        """
        found = [tuple(vars(cls.none()).values())]
        for rows, own in axes:
            for scale, precision in _scale_of(x[rows], cross[rows]):
                at, variance = np.arange(rows.start, rows.stop), (own**2).sum(axis=0)
                share = (precision * variance).clip(max=1 - RELATIVE_ERROR)
                found.append((at, np.full(len(at), scale), share, x[rows] @ own / variance))
        return cls(*map(np.concatenate, zip(*found, strict=True)))

    def gain(self, followed: np.ndarray) -> np.ndarray:
        return 1 / (1 + self.share[:, None] * np.expm1(-2 * followed)[self.scale])

    def shift(self, followed: np.ndarray) -> np.ndarray:
        """What the mean gains beyond the straight line, which the blocks follow already."""
        line = 1 + 2 * self.share[:, None] * followed[self.scale]
        return self.mean[:, None] * (self.gain(followed) - line)

    def gradient(
        self, followed: np.ndarray, by_shift: np.ndarray, by_log_sd: np.ndarray
    ) -> np.ndarray:
        """In ``followed``, from the gradients in each axis's shift and log standard deviation."""
        gain, share = self.gain(followed), self.share[:, None]
        widening = share * np.exp(-2 * followed)[self.scale] * gain
        own = by_log_sd * widening + by_shift * 2 * self.mean[:, None] * (gain * widening - share)
        total = np.zeros_like(followed)
        np.add.at(total, self.scale, own)
        return total


@dataclass(frozen=True)
class SharedFunnel:
    """The same for processes among the hyperparameters that have one scale.

    Its axes are those of all hyperparameters given that scale, so whatever trades off against the
    processes, such as an effect that all regions share, follows them. Changes are from the centre.
    """

    rows: np.ndarray  # the processes' hyperparameters
    scale: int
    unit: np.ndarray  # their prior standard deviations, where the log scale is 0
    axes: np.ndarray  # hyperparameter by axis
    along: np.ndarray  # axis by hyperparameter: from a change to its coordinates on the axes
    own: Funnels

    @classmethod
    def none(cls, k: int) -> "SharedFunnel":
        axes = np.zeros((k, 0))
        return cls(np.zeros(0, int), 0, np.zeros(0), axes, axes.T, Funnels.none())

    @classmethod
    def of(cls, processes: list[slice], x: np.ndarray, cross: np.ndarray) -> "SharedFunnel":
        """As ``Funnels.of``, for the first scale that is found. It has no axes yet."""
        found = [(at, *own) for at in processes for own in _scale_of(x[at], cross[at])]
        found, none = [own for own in found if own[1] == found[0][1]], cls.none(cross.shape[1])
        if not found:
            return none
        rows = np.r_[tuple(at for at, _, _ in found)]
        sd = np.concatenate([np.full(at.stop - at.start, own**-0.5) for at, _, own in found])
        return replace(none, rows=rows, scale=found[0][1], unit=sd / np.exp(x[found[0][1]]))

    def fitted(self, centre: np.ndarray, root: np.ndarray) -> "SharedFunnel":
        """To a map with this centre, whose hyperparameters have this root of their covariance."""
        if not len(self.rows):
            return self
        with_scale = root[self.scale] / np.linalg.norm(root[self.scale])
        given = root - np.outer(root @ with_scale, with_scale)
        standard = np.eye(len(root))[self.rows] / (self.unit * np.exp(centre[self.scale]))[:, None]
        left, size, right = np.linalg.svd(standard @ given, full_matrices=False)
        along, share = left.T @ standard / size[:, None], (size**2).clip(max=1 - RELATIVE_ERROR)
        at = np.arange(len(size))
        own = Funnels(at, np.full(len(at), self.scale), share, along @ centre[: len(root)])
        return replace(self, axes=given @ right.T, along=along, own=own)

    def applied(self, change: np.ndarray) -> np.ndarray:
        before, gain = self.along @ change, self.own.gain(change)
        after = np.sqrt(gain) * (before - self._line(change)) + self.own.mean[:, None] * (gain - 1)
        return change + self.axes @ (after - before)

    def undone(self, change: np.ndarray) -> np.ndarray:
        after, gain = self.along @ change, self.own.gain(change)
        before = (after - self.own.mean[:, None] * (gain - 1)) / np.sqrt(gain) + self._line(change)
        return change + self.axes @ (before - after)

    def gradient_before(self, slope: np.ndarray, change: np.ndarray) -> np.ndarray:
        """From a gradient after it is applied: that at ``change``, with the log slope's added."""
        sd, by_axis = np.sqrt(self.own.gain(change)), self.axes.T @ slope
        by_log_sd = by_axis * sd * (self.along @ change - self._line(change)) + 1
        total = slope + self.own.gradient(change, by_axis, by_log_sd)
        along = self.along - self._line(np.eye(len(change)))
        return total + along.T @ ((sd - 1) * by_axis)

    def _line(self, change: np.ndarray) -> np.ndarray:
        """What the root has moved the axes by already. That shrinks too, so a neck closes on 0."""
        return 2 * (self.own.share * self.own.mean)[:, None] * change[self.own.scale]


def _scale_of(process: np.ndarray, cross: np.ndarray) -> list[tuple[int, float]]:
    """The hyperparameter that is a process's log scale, and the prior's precision; or nothing.

    The curvature with such a scale is minus twice the process times that precision.
    """
    if len(process) < 2 or not process.any():
        return []
    precision = -(process @ cross) / (2 * process @ process)
    error = np.linalg.norm(cross + 2 * np.outer(process, precision), axis=0)
    is_scale = error < RELATIVE_ERROR * precision * np.linalg.norm(process)
    return [(int(scale), precision[scale]) for scale in np.flatnonzero(is_scale)[:1]]

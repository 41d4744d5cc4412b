"""How a process follows the scale of its own normal prior, over any range of that scale.

Along a principal axis of the process, the prior supplies a share of the precision. If the log scale
moves by t, the variance and the mean along that axis both grow by the gain
``1 / (1 + share * expm1(-2 t))``. A straight line in t would leave a neck at small scales, and
overshoot at large ones, where the data take over.
"""

from dataclasses import dataclass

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
        ``cross`` is the curvature at ``x`` with each hyperparameter. That with such a scale is
        minus twice the process times the prior's precision, which shows both.
        """
        found = [tuple(vars(cls.none()).values())]
        for rows, own in axes:
            process = x[rows]
            if len(process) < 2 or not process.any():
                continue
            precision = -(process @ cross[rows]) / (2 * process @ process)
            error = np.linalg.norm(cross[rows] + 2 * np.outer(process, precision), axis=0)
            allowed = RELATIVE_ERROR * precision * np.linalg.norm(process)
            for scale in np.flatnonzero(error < allowed)[:1]:
                at, variance = np.arange(rows.start, rows.stop), (own**2).sum(axis=0)
                share = (precision[scale] * variance).clip(max=1 - RELATIVE_ERROR)
                found.append((at, np.full(len(at), scale), share, process @ own / variance))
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

"""How a path follows the scale of its own normal prior, over any range of that scale.

Along a principal axis of the path, the prior supplies a share of the precision. If the log scale
moves by t, the variance and the mean along that axis both grow by the gain
``1 / (1 + share * expm1(-2 t))``. A straight line in t would leave a neck at small scales, and
overshoot at large ones, where the data take over.
"""

from dataclasses import dataclass

import numpy as np

MOST_SHARE = 0.999
MOST_ERROR = 1e-3  # by which the curvature may differ from that of a normal prior and its scale


@dataclass(frozen=True)
class Funnels:
    """One entry for each axis. Arrays of points have a column for each point."""

    at: np.ndarray  # its raw variable
    scale: np.ndarray  # the shared coordinate that is its log scale
    share: np.ndarray
    mean: np.ndarray  # in its own standard deviations

    @classmethod
    def none(cls) -> "Funnels":
        return cls(*np.zeros((2, 0), int), *np.zeros((2, 0)))

    @classmethod
    def of(
        cls, axes: list[tuple[slice, np.ndarray]], x: np.ndarray, cross: np.ndarray
    ) -> "Funnels":
        """Those of the paths that are Normal(0, a multiple of exp(shared coordinate)).

        ``axes`` has each path's rows and principal axes, as long as their standard deviations.
        ``cross`` is the curvature at ``x`` with each shared coordinate. That with such a scale is
        minus twice the path times the prior's precision, which shows both.
        """
        found = [tuple(vars(cls.none()).values())]
        for rows, own in axes:
            path = x[rows]
            if len(path) < 2 or not path.any():
                continue
            precision = -(path @ cross[rows]) / (2 * path @ path)
            error = np.linalg.norm(cross[rows] + 2 * np.outer(path, precision), axis=0)
            for scale in np.flatnonzero(error < MOST_ERROR * precision * np.linalg.norm(path))[:1]:
                at, variance = np.arange(rows.start, rows.stop), (own**2).sum(axis=0)
                share = (precision[scale] * variance).clip(max=MOST_SHARE)
                found.append((at, np.full(len(at), scale), share, path @ own / variance))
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

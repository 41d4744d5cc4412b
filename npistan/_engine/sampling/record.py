"""What a run's draws can teach the next frame: where they lie, and where they diverged."""

import numpy as np

from npistan._engine.preconditioning.frame import Frame

MOST_KEPT = 12  # of the points next to a divergence that a batch of draws adds


def off_centre(frame: Frame, speed: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, float]:
    """The mean of points in rows, and by how many sds a shared coordinate's is off the centre."""
    mean, k = points.mean(axis=0), len(frame.root)
    change = points[:, :k] - frame.centre[:k]
    followed = np.expm1(frame.power * change)
    mean[:k] = frame.centre[:k] + np.log1p(followed.mean(axis=0)) / frame.power
    spread = np.maximum(change.std(axis=0), np.linalg.norm(frame.root / speed[:k], axis=1))
    return mean, float((np.abs(mean - frame.centre)[:k] / spread).max(initial=0))


class Record:
    """Points are rows, in the frame's order."""

    def __init__(self, diverged: np.ndarray | None = None) -> None:
        """``diverged`` has the points of an earlier run."""
        self._diverged = [] if diverged is None else [diverged]
        self._total, self._count = np.zeros(1), 0

    def add(self, points: np.ndarray, diverging: np.ndarray, order: np.ndarray) -> None:
        """``points`` are by chain, draw and the model's coordinate."""
        self._total = self._total + points.sum(axis=(0, 1))[order]
        self._count += diverging.size
        self.some = np.concatenate(points[:, :: -(-points.shape[1] // MOST_KEPT)])[:, order]
        self.last = points[:, -1][:, order]
        is_near = diverging > 0
        is_near[:, :-1] |= is_near[:, 1:].copy()  # the trajectory began at the draw before
        near = np.unique(points[is_near], axis=0)
        self._diverged.append(near[:: max(-(-len(near) // MOST_KEPT), 1), order])

    @property
    def mean(self) -> np.ndarray:
        return self._total / self._count

    @property
    def diverged(self) -> np.ndarray:
        return np.concatenate(self._diverged)

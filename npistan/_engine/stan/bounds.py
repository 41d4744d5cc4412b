"""The bounds of a model's parameters, read off Stan's own transform."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

FAR = 200.0


@dataclass(frozen=True)
class Bounds:
    """A bounded value is ``start + width * f(q)``: f is exp if it is open, else logistic."""

    start: np.ndarray
    width: np.ndarray
    is_open: np.ndarray
    is_closed: np.ndarray

    @classmethod
    def probed(cls, constrained: Callable[[float], np.ndarray]) -> "Bounds":
        """From the values that a constant q gives, far out on both sides."""
        low, high = constrained(-FAR), constrained(FAR)
        is_open = np.abs(high) > 1e80
        is_closed = ~is_open & ~((low == -FAR) & (constrained(1.0) == 1))
        return cls(low, np.where(is_open, np.sign(high), high - low), is_open, is_closed)

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        """Not finite where a value is out of bounds."""
        q, bounded = values.copy(), self.is_open | self.is_closed
        with np.errstate(all="ignore"):
            share = (values[bounded] - self.start[bounded]) / self.width[bounded]
            q[bounded] = np.log(np.where(self.is_open[bounded], share, share / (1 - share)))
        return q

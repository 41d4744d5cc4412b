"""Which columns of a symmetric matrix can share one probe, given where it is known to be 0."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Colouring:
    """Columns of one colour overlap only in rows of an earlier colour, which symmetry supplies."""

    pattern: np.ndarray  # true where an entry may differ from 0
    colour: np.ndarray

    @classmethod
    def of(cls, pattern: np.ndarray) -> "Colouring":
        """Greedily, from the fullest column that is left."""
        pattern = pattern | pattern.T | np.eye(len(pattern), dtype=bool)
        colour, left, count = np.full(len(pattern), -1), pattern.copy(), 0
        sizes = left.sum(axis=1)
        while (is_free := colour < 0).any():
            while is_free.any():
                colour[column := np.argmax(sizes * is_free)] = count
                is_free &= ~left[left[column]].any(axis=0)
            sizes -= left[colour == count].sum(axis=0)
            left[:, colour == count] = left[colour == count] = False
            count += 1
        return cls(pattern, colour)

    def matrix(self, sums: np.ndarray) -> np.ndarray:
        """From the sum of each colour's columns."""
        known = sums[:, self.colour] * self.pattern
        return np.where(self.colour <= self.colour[:, None], known, known.T)

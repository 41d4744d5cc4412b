"""Time-series cross-validation: train on the past, test on the block that follows."""

import numpy as np

from npistan._errors import NpistanError

N_FOLDS = 5


def folds(used: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Region-by-day masks of training and test cells, with cells ordered by date, then region."""
    from sklearn.model_selection import TimeSeriesSplit

    days, regions = np.nonzero(used.T)
    if len(days) < 2 * (N_FOLDS + 1):
        raise NpistanError(
            f"{len(days)} region-days are too few to cross-validate. Set the hyperparameters."
        )

    def mask(rows: np.ndarray) -> np.ndarray:
        chosen = np.zeros_like(used)
        chosen[regions[rows], days[rows]] = True
        return chosen

    return [(mask(train), mask(test)) for train, test in TimeSeriesSplit(N_FOLDS).split(days)]

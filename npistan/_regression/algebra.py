"""Weighted least squares with an intercept for each region, without building the dummies."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from npistan._errors import NpistanError, listing

# A column is dependent if the others explain all but this fraction of its length.
RANK_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Estimate:
    """One method's effects and their standard errors on ln R; NaN where it has none."""

    estimate: np.ndarray
    se: np.ndarray
    details: dict[str, Any] = field(default_factory=dict)


def region_means(values: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Weighted means over days; 0 for a region without weight."""
    total = w.sum(axis=1, keepdims=True)
    share = w / np.where(total > 0, total, 1)
    return (share * values).sum(axis=1) if values.ndim == 2 else (share[:, None] @ values)[:, 0]


def within(values: np.ndarray, w: np.ndarray) -> np.ndarray:
    """What is left after each region's weighted mean."""
    return values - region_means(values, w)[:, None]


def influence(x: np.ndarray, w: np.ndarray) -> np.ndarray:
    """M = (XᵀWX)⁻¹XᵀW as regressor by region by day, for columns of full rank."""
    root = np.sqrt(w).reshape(-1, 1)
    q, r = np.linalg.qr(x.reshape(len(root), -1) * root)
    return solve_triangular(r, (q * root).T).reshape(-1, *w.shape)


def solve_within(x: np.ndarray, y: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and region intercepts. Directions without information get no coefficient."""
    x_means, y_means, root = region_means(x, w), region_means(y, w), np.sqrt(w)
    a = x - x_means[:, None]
    a *= root[:, :, None]
    a = a.reshape(w.size, -1)
    gram = a.T @ a
    length = np.sqrt(np.diag(gram) + w.sum(axis=1) @ x_means**2)
    length[length == 0] = 1
    moment = ((y - y_means[:, None]) * root).ravel() @ a
    scaled = np.linalg.lstsq(gram / np.outer(length, length), moment / length, rcond=1e-14)[0]
    beta = scaled / length
    return beta, y_means - x_means @ beta


def require_full_rank(
    x: np.ndarray, left: np.ndarray, w: np.ndarray, names: Sequence[str], absorbed: str
) -> None:
    """Refuse dependent columns by name. ``left`` is what the ``absorbed`` terms leave of ``x``."""
    root = np.sqrt(w).reshape(-1, 1)
    length = np.linalg.norm(x.reshape(len(root), -1) * root, axis=0)
    scaled = left.reshape(len(root), -1) * root / np.where(length, length, 1)
    r = np.asarray(np.linalg.qr(scaled, mode="r"))
    kept: list[int] = []
    problems = []
    for index, name in enumerate(names):
        mix = np.linalg.lstsq(r[:, kept], r[:, index], rcond=None)[0]
        if np.linalg.norm(r[:, index] - r[:, kept] @ mix) > RANK_TOLERANCE:
            kept.append(index)
        elif length[index] == 0:
            problems.append(f"{name} is 0 on every fitted day")
        else:
            others = [names[k] for k, part in zip(kept, mix, strict=True) if abs(part) > 1e-5]
            problems.append(f"{name} is determined by {listing(others, 30) or absorbed}")
    if problems:
        raise NpistanError(
            f"The design is rank-deficient: {'; '.join(problems)}. Such effects cannot be told "
            "apart. Leave out or merge these columns, or fit days on which they differ."
        )

"""The frame: a change of variables under which a posterior is close to a standard normal.

With raw variables v, the shared parameters are ``centre + root @ v``. Every other block follows
them linearly, and has a spread that can grow or shrink with them, which undoes the funnel between
a noise scale and its noise. The frame is fitted to the model's own gradients: first the mode given
the scales, then a few Newton steps on averages over draws from the frame itself.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npistan._engine.curvature import Curvature, Gradient, Step, bandwidth, factor, measure
from npistan._engine.structure import Structure

import os
MOST_NEWTON_STEPS = 60
MOST_ROUNDS = 15
FIRST_SD = 0.2


@dataclass(frozen=True)
class Frame:
    """Arrays of points have one column for each point, and rows in the structure's order."""

    structure: Structure
    centre: np.ndarray
    root: np.ndarray
    steps: list[Step]
    slopes: np.ndarray  # block by shared coordinate: the change in log spread

    @classmethod
    def identity(cls, structure: Structure, centre: np.ndarray) -> "Frame":
        slopes = np.zeros((len(structure.blocks), structure.n_shared))
        return cls(structure, centre, np.eye(structure.n_shared), [], slopes)

    @cached_property
    def block_of(self) -> np.ndarray:
        """Each coordinate's block; one past the last for shared and loose coordinates."""
        block = np.full(len(self.centre), len(self.slopes))
        for index, at in enumerate(self.structure.blocks):
            block[at] = index
        return block

    @cached_property
    def block_sizes(self) -> np.ndarray:
        return np.bincount(self.block_of, minlength=len(self.slopes) + 1)[:-1]

    def spread(self, raw: np.ndarray) -> np.ndarray:
        log_spread = self.slopes @ (self.root @ raw[: len(self.root)])
        return np.exp(np.r_[log_spread, np.zeros((1, raw.shape[1]))])[self.block_of]

    def linear(self, raw: np.ndarray) -> np.ndarray:
        x = raw.copy()
        x[: len(self.root)] = self.root @ x[: len(self.root)]
        for step in self.steps:
            x[step.rows] = step.weights @ x[step.inputs]
        return x

    def transposed(self, slope: np.ndarray) -> np.ndarray:
        x = slope.copy()
        for step in reversed(self.steps):
            share = step.weights.T @ x[step.rows]
            x[step.rows] = 0
            x[step.inputs] += share
        x[: len(self.root)] = self.root.T @ x[: len(self.root)]
        return x

    def points(self, raw: np.ndarray) -> np.ndarray:
        """The model's coordinates."""
        return self.centre[:, None] + self.linear(raw * self.spread(raw))

    def log_slope(self, raw: np.ndarray) -> np.ndarray:
        """The log Jacobian of :meth:`points`, up to a constant."""
        return self.block_sizes @ self.slopes @ self.root @ raw[: len(self.root)]

    def by_block(self, values: np.ndarray) -> np.ndarray:
        sums = [values[at].sum(axis=0) for at in self.structure.blocks]
        return np.reshape(sums, (-1, values.shape[1]))


def build_frame(
    gradient: Gradient,
    structure: Structure,
    start: np.ndarray,
    added: np.ndarray,
    rng: np.random.Generator,
) -> Frame:
    """Fit a frame, or raise ArithmeticError.

    The joint mode of scales and what they scale is degenerate, so only the shared coordinates
    with some ``added`` curvature move in the search for the mode.
    """
    width = bandwidth(gradient, start, structure)
    frame, curvature = _mode(gradient, Frame.identity(structure, start), added, width)
    steps, marginal = factor(curvature, structure)
    root = _root(marginal + np.diag(added), FIRST_SD**-2)
    frame = dataclasses.replace(frame, steps=steps, root=root)
    settled = 0
    for _ in range(MOST_ROUNDS):
        frame, moved = _refine(gradient, frame, rng)
        settled = settled + 1 if moved < 1 else 0
        if settled >= int(os.environ.get("SET", 2)):
            break
        latest = _average_curvature(gradient, frame, width, rng)
        curvature = curvature.mixed(latest, 0.5) if moved < 2 else latest
        frame = dataclasses.replace(frame, steps=factor(curvature, structure)[0])
    return frame


def _root(precision: np.ndarray, least: float) -> np.ndarray:
    """The symmetric inverse square root, with eigenvalues of at least ``least``."""
    values, vectors = np.linalg.eigh(precision)
    return (vectors / np.sqrt(np.maximum(values, least))) @ vectors.T


def _mode(
    gradient: Gradient, frame: Frame, added: np.ndarray, width: int
) -> tuple[Frame, Curvature]:
    moving = np.ix_(added > 0, added > 0)
    for _ in range(MOST_NEWTON_STEPS):
        value, slope = gradient(frame.centre)
        curvature = measure(gradient, frame.centre, frame.structure, width)
        steps, marginal = factor(curvature, frame.structure)
        root = np.zeros_like(marginal)
        root[moving] = _root((marginal + np.diag(added))[moving], added.max(initial=1) / 2)
        frame = dataclasses.replace(frame, steps=steps, root=root)
        raw = frame.transposed(slope[:, None])
        raw[frame.block_of == len(frame.slopes)] *= np.arange((frame.block_of == len(frame.slopes)).sum())[:, None] < len(root)
        step = frame.linear(raw)[:, 0]
        for length in 0.5 ** np.arange(30):
            gain = gradient(frame.centre + length * step)[0] - value
            if gain > 0.1 * length * (slope @ step):
                frame = dataclasses.replace(frame, centre=frame.centre + length * step)
                break
        if os.environ.get("DBG"): print("newton", value, gain, length, slope @ step)
        if not slope @ step > 0.02 * len(step) + 2 or not gain > 0.01:
            break
    return frame, curvature


def _signs(frame: Frame, n: int, rng: np.random.Generator) -> np.ndarray:
    """Raw points with the shared part at 0. Signs vary less than normal draws do."""
    raw = rng.choice([-1.0, 1.0], (len(frame.centre), n))
    raw[: len(frame.root)] = 0
    return raw


def _average_curvature(
    gradient: Gradient, frame: Frame, width: int, rng: np.random.Generator
) -> Curvature:
    raw = _signs(frame, 1, rng) * float(os.environ.get("HS", 1))
    for shrink in (1, 0.3, 0):
        points = frame.points(shrink * np.c_[raw, -raw]).T
        if all(np.isfinite(gradient(point)[0]) for point in points):
            break
    first, second = (measure(gradient, point, frame.structure, width) for point in points)
    return first.mixed(second, 0.5)


def _refine(gradient: Gradient, frame: Frame, rng: np.random.Generator) -> tuple[Frame, float]:
    """One Newton step for the centre, root and slopes; and its size, where 1 is small."""
    k = len(frame.root)
    n = max(24, k + 8)
    design = np.linalg.qr(rng.normal(size=(n, k)))[0].T * np.sqrt(n)
    rest = _signs(frame, n, rng)
    slope, stretch = {}, {}
    good = np.ones(n, bool)
    for a in (1, -1):
        for b in (1, -1):
            raw = b * rest
            raw[:k] = a * design
            values, slopes = zip(*map(gradient, frame.points(raw).T), strict=True)
            good &= np.isfinite(values)
            slope[a, b] = frame.transposed(np.transpose(slopes)) * frame.spread(raw)
            stretch[a, b] = frame.by_block(slope[a, b] * raw) + frame.block_sizes[:, None]
            slope[a, b][:k] += (frame.slopes @ frame.root).T @ stretch[a, b]
    if good.mean() < 0.5:
        raise ArithmeticError("the log density is not finite around its mode")

    def by_design(values: dict[tuple[int, int], np.ndarray], rows: slice) -> np.ndarray:
        odd = sum(a * v[rows] for (a, _), v in values.items()) / 4
        return (odd * good) @ design.T / good.sum()

    mean = (sum(slope.values()) / 4)[:, good].mean(axis=1, keepdims=True)
    coupling = by_design(stretch, slice(None))
    change = coupling / (2 * frame.block_sizes[:, None])
    precision = -by_design(slope, slice(k))
    precision = (precision + precision.T) / 2 - coupling.T @ change
    rescale = _root(precision, 0.3)
    mean[:k] = rescale @ rescale @ mean[:k]
    mean[frame.block_of == len(frame.slopes)] *= np.arange((frame.block_of == len(frame.slopes)).sum())[:, None] < k
    size = np.sqrt(frame.by_block(mean**2) / frame.block_sizes[:, None])
    mean /= np.r_[size.clip(1), [[1]]][frame.block_of]
    mean[:k] /= max(1, 2 * np.abs(frame.root @ mean[:k]).max(initial=0))
    values = np.linalg.eigvalsh(precision).clip(0.3)
    moved = max(np.abs(mean[:k]).max(initial=0), np.abs(np.log(values)).max(initial=0))
    if os.environ.get("DBG"): print("refine", round(moved,2), np.abs(mean[:k]).max().round(2), values[[0,-1]].round(2), size.max().round(2), good.mean(), (sum(stretch.values()).mean(axis=1)/4/frame.block_sizes).round(2)[[0,1,-3,-2,-1]])
    refined = dataclasses.replace(
        frame,
        centre=frame.centre + frame.linear(mean)[:, 0],
        root=frame.root @ rescale,
        slopes=frame.slopes + change @ np.linalg.inv(frame.root),
    )
    return refined, moved

"""The top of the shared coordinates' marginal density, by Laplace's method.

The joint mode puts a scale near 0, because it ignores the volume of what the scale spreads out.
That volume is minus half the log determinant of the blocks' Hessian. Here its slope tilts the
density, and the tilted mode is found again and again until it stays.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from npistan._engine.preconditioning.curvature import Gradient
from npistan._engine.preconditioning.factor import inverse_root, positive
from npistan._engine.preconditioning.frame import Frame
from npistan._engine.preconditioning.mode import Mode

MOST_HESSIANS, MOST_STEPS = 30, 150  # the steps of one climb
N_PROBES = 16
SHRINK = 0.02  # of a draw, so that only the density's third derivatives count
MOST_SLOPE = 3.0  # of the volume, for each coordinate
LEAST_BEND = 1.0
NEAR = 1.0  # standard deviations
NO_GAIN, SMALL_GAIN, WILD_GAIN = 0.005, 0.25, 1.0  # of a climb, in log density for each coordinate
LONG_MOVE = 0.3  # of a coordinate; if such moves go on, its bend is holding it back
ROUNDING = 0.02  # the width over which a kink is rounded off


@dataclass(frozen=True)
class Summit:
    precision: np.ndarray  # of the shared coordinates
    is_reached: bool


def reach_summit(
    mode: Mode,
    gradient: Gradient,
    jump: np.ndarray,
    is_path: np.ndarray,
    rng: np.random.Generator,
) -> Summit:
    """Move ``mode`` there. Shared coordinates that form a path count towards the volume too."""
    k, paths, smooth = len(jump), np.ix_(is_path, is_path), _rounded(gradient, jump)
    signs = rng.choice([-1.0, 1.0], (len(mode.frame.centre), N_PROBES))
    signs[mode.frame.structure.loose] = 0
    caution, moved, precision = np.ones(k), np.zeros(k), np.eye(k)
    gain, is_trusted = np.inf, False
    for _ in range(MOST_HESSIANS):
        curvature = mode.curvature(mode.frame.centre)
        marginal, root = mode.adopt(curvature), np.zeros((k, k))
        if gain > SMALL_GAIN * len(signs):  # away from the blocks' mode, the volume means nothing
            gain = _climb(mode, smooth, root)
            if gain > NO_GAIN * len(signs):  # or else this Hessian will do
                continue
        frame, start = mode.frame.given_shared(), mode.frame.centre[:k]
        # Blocks that are off their mode can make a steep direction negative, but not flat.
        root[paths] = inverse_root(positive(marginal[paths], LEAST_BEND), LEAST_BEND)
        tilt = _volume_slope(smooth, frame, np.r_[root @ signs[:k], signs[k:]])
        pull = np.abs(_shared_slope(frame, smooth(frame.centre)[1]) + tilt)
        # For the log of a normal scale, either of these bounds the volume's curvature.
        bounds = np.diag(curvature.shared[:k] - marginal) / 2 + 2 * pull, 2 * np.abs(tilt)
        bound = np.minimum(*bounds) + LEAST_BEND
        bend = caution * bound
        at_kinks = jump / 2 * ROUNDING**2 / np.hypot(start, ROUNDING) ** 3
        cautious = positive(marginal + np.diag(bend + at_kinks), LEAST_BEND)
        precision = positive(marginal + np.diag(np.minimum(bend, bound) + at_kinks), LEAST_BEND)
        tilted = _tilted(smooth, start, tilt, bend)
        gain = _climb(mode, tilted, inverse_root(cautious, LEAST_BEND))
        is_wild = gain > WILD_GAIN * len(signs)
        if is_wild and not is_trusted:  # a block with a flat direction may have spoilt the tilt
            mode.frame, is_trusted = frame, True
            continue
        is_trusted &= is_wild

        before, moved = moved, mode.frame.centre[:k] - start
        is_slow = np.abs(moved) > np.abs(before) / 2
        caution[is_slow & (before * moved < 0)] *= 3
        caution[is_slow & (before * moved > 0) & (np.abs(moved) > LONG_MOVE)] /= 2
        if (moved**2 < NEAR**2 * np.diag(np.linalg.inv(cautious))).all():
            return Summit(precision, True)
    return Summit(precision, False)


def move_mode(mode: Mode, gradient: Gradient, shared: np.ndarray) -> None:
    """As ``Mode.follow``, whose plain Newton steps stall on models with paths."""
    frame, still = mode.frame, np.zeros((len(shared), len(shared)))
    moved = frame.centre + frame.following(shared - frame.centre[: len(shared)])
    if not np.isfinite(gradient(moved)[0]):
        moved = np.r_[shared, frame.centre[len(shared) :]]
    mode.frame = replace(frame, centre=moved)
    for _ in range(2):
        _climb(mode, gradient, still)
        mode.adopt(mode.curvature(mode.frame.centre))


def _climb(mode: Mode, gradient: Gradient, root: np.ndarray) -> float:
    """L-BFGS in the raw variables, with the shared ones along ``root``. Returns the gain."""
    from scipy.optimize import minimize

    frame = replace(mode.frame, root=root)
    first = gradient(frame.centre)[0]
    best = first, frame.centre

    def loss(raw: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        value, slope = gradient(x := frame.points(raw[:, None])[:, 0])
        if not np.isfinite(value + slope.sum()):
            return 1.0, 0 * raw  # worse than the start, so the step is shortened
        best = max(best, (value, x), key=lambda own: own[0])
        return first - value, -frame.raw_gradient(slope[:, None], raw[:, None])[0][:, 0]

    options = {"maxfun": MOST_STEPS, "ftol": 1e-3, "maxcor": 15}
    minimize(loss, 0 * frame.centre, jac=True, method="L-BFGS-B", options=options)
    mode.frame = replace(frame, centre=best[1])
    return best[0] - first


def _volume_slope(gradient: Gradient, frame: Frame, draws: np.ndarray) -> np.ndarray:
    """What spreading the blocks out adds to the mean gradient of the shared coordinates.

    A log scale gains at most 1 from each coordinate. Far more than that comes from a group that
    rests on a shoulder of its density, where its normal is much too wide, and it is left out.
    """
    nudges, base = SHRINK * frame.displacement(draws), gradient(frame.centre)[1]
    groups = list(frame.structure.groups.values())
    while True:
        mean = np.mean([gradient(frame.centre + x)[1] for x in np.vstack([nudges.T, -nudges.T])], 0)
        slope = _shared_slope(frame, (mean - base) / SHRINK**2)
        widths = np.array([np.abs(nudges[at]).max() for at in groups])
        if np.abs(slope).max(initial=0) < MOST_SLOPE * len(base) or not widths.max(initial=0) > 0:
            return slope
        for at in itertools.compress(groups, widths >= widths.max() / 2):
            nudges[at] = 0


def _shared_slope(frame: Frame, slope: np.ndarray) -> np.ndarray:
    """A gradient along the shared coordinates, with the blocks following."""
    return frame.raw_gradient(slope[:, None], 0 * slope[:, None])[0][: len(frame.root), 0]


def _rounded(gradient: Gradient, jump: np.ndarray) -> Gradient:
    def rounded(x: np.ndarray) -> tuple[float, np.ndarray]:
        (value, slope), own = gradient(x), x[: len(jump)]
        size = np.hypot(own, ROUNDING)
        slope[: len(jump)] += jump / 2 * (np.sign(own) - own / size)
        return value + jump @ (np.abs(own) - size) / 2, slope

    return rounded


def _tilted(gradient: Gradient, start: np.ndarray, tilt: np.ndarray, bend: np.ndarray) -> Gradient:
    """The bend steepens as fast as a variance grows, so no step goes where the tilt is wrong."""

    def tilted(x: np.ndarray) -> tuple[float, np.ndarray]:
        (value, slope), change = gradient(x), x[: len(start)] - start
        growth = np.expm1(far := 2 * np.abs(change))
        slope[: len(start)] += tilt - bend * np.sign(change) * growth / 2
        return value + change @ tilt - bend @ (growth - far) / 4, slope

    return tilted

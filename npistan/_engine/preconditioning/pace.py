"""How fast each coordinate moves, and how far a trajectory goes.

In a large model the thousands of latent variables set the step size, because their errors in
energy add up. A coordinate that moves s times as fast adds the error of s**4 others. So the few
shared ones can move several times as fast at little cost, and short trajectories carry them across
the posterior. A small model has neither that slack nor the need for it, and takes careful steps.
"""

import math
from statistics import NormalDist

import numpy as np

from npistan._engine.preconditioning.frame import Frame
from npistan._engine.preconditioning.structure import Hints

SMALL = 400  # parameters; from 16 times as many, a model is large
SHARED_ERROR, GROUP_ERROR = 0.25, 0.1  # what speed may add to the error of all coordinates
MOST_SPEED, CAREFUL_SPEED = 3.0, 2.0
PATH_SPEED = 1.4  # how the blocks should follow changes with the scales of paths
FAST_POWER = 2.7  # of the speed that others have: up to 2.5 beside paths
MOST_CORRECTION = 1.2
# The distances that a draw should travel, in standard deviations. At the shortest depth it may be
# less, if the shared coordinates travel twice the usual distance.
TRAJECTORY, SHORT_TRAJECTORY = 0.8, 0.6
LONGER_WITH_PATHS = 1.25  # their scales move only as far as the blocks are drawn afresh
SHORTEST = 3


def largeness(n_parameters: int) -> float:
    """From 0 for a small model to 1 for a large one."""
    return float(np.clip((n_parameters / SMALL) ** 0.25 - 1, 0, 1))


def speeds(frame: Frame, is_settled: bool, hints: Hints | None = None) -> np.ndarray:
    """For each raw variable. Where the frame is known to fit less well, speed is held back."""
    n, k = len(frame.centre), len(frame.root)
    in_groups = sum(at.stop - at.start for at in frame.structure.groups.values())
    speed = np.ones(n)
    most = np.where(is_settled & (frame.tail == 0), MOST_SPEED, CAREFUL_SPEED)
    speed[:k] = np.clip((SHARED_ERROR * n / max(k, 1)) ** 0.25, 1, most)
    if is_settled and in_groups:
        speed[k : k + in_groups] = np.clip((GROUP_ERROR * n / in_groups) ** 0.25, 1, CAREFUL_SPEED)
    speed = 1 + largeness(n) * (speed - 1)
    if frame.structure.paths:
        speed = speed.clip(max=PATH_SPEED)
    if hints:
        speed[hints.slow[frame.structure.order]] = 1
        speed[hints.fast[frame.structure.order]] **= FAST_POWER
    return speed


def step_factor(acceptance: float, target: float) -> float:
    """What takes a large model's step size from the acceptance that it gave to the target.

    A short warm-up leaves steps too short. The error in energy is close to normal, with an sd
    that grows as the square of the step, and acceptance is twice the chance of exceeding half that.
    """
    wanted, found = (
        NormalDist().inv_cdf(min(max(a, 0.01), 0.99) / 2) for a in (target, acceptance)
    )
    return float(np.clip(math.sqrt(wanted / found), 1 / MOST_CORRECTION, MOST_CORRECTION))


def tree_depth(step_size: float, speed: np.ndarray, least: int = SHORTEST) -> int:
    """The depth at which NUTS is stopped. A draw moves about ``2 ** (depth - 1)`` steps."""
    reach = 2 ** (SHORTEST - 1) * step_size
    is_enough = reach >= SHORT_TRAJECTORY and reach * speed.max(initial=1) >= 2 * TRAJECTORY
    if is_enough and speed.max(initial=1) > CAREFUL_SPEED:
        return max(SHORTEST, least)
    return min(10, max(SHORTEST + 1, math.ceil(math.log2(TRAJECTORY / step_size)) + 1))


def least_depth(frame: Frame) -> int:
    """Loose coordinates follow nothing, and paths follow roughly. Either needs longer draws."""
    return SHORTEST + bool(frame.centre[frame.structure.loose].size or frame.structure.paths)

"""The mass matrix under the map, and the tree depth.

In a large model the thousands of latent variables set the step size, because their errors in
energy add up. A variable with the mass 1 / s**2, its *scaling* s, moves s times as fast and adds
the error of s**4 others. So the few hyperparameters can be light at little cost, and short
trajectories carry them across the posterior. A small model has neither that slack nor the need.
"""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from npistan._engine.preconditioning.preconditioner import Preconditioner
from npistan._engine.preconditioning.structure import Hints
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.tolerances import DAMPING, MAX_RATIO, MAX_RESCALING, RELATIVE_ERROR

SMALL = 400  # parameters; from 16 times as many, a model is large
ERROR_BUDGET = 0.25  # what lighter masses of one kind may add to the error of all coordinates
CAREFUL_SCALING = 2.0  # the most where the map may fit less well
FAST_SCALING = 2.0  # the most that the effects' directions gain beyond the other hyperparameters
TRAJECTORY = 0.8  # the distance that a draw should travel, in standard deviations
MIN_DEPTH = 3


def largeness(n_parameters: int) -> float:
    """From 0 for a small model to 1 for a large one."""
    return float(np.clip((n_parameters / SMALL) ** 0.25 - 1, 0, 1))


def scalings(transport: Transport, preconditioner: Preconditioner, hints: Hints) -> np.ndarray:
    """For each whitened variable."""
    structure, is_close = transport.structure, preconditioner.is_close
    most = preconditioner.max_scaling
    n, k, large = len(transport.centre), structure.n_hyper, largeness(len(transport.centre))
    in_groups = sum(at.stop - at.start for at in structure.groups.values())
    scaling = np.ones(n)
    scaling[:k] = np.where(is_close & (transport.tail == 0), most, CAREFUL_SCALING)
    scaling[k : k + in_groups] = CAREFUL_SCALING if is_close else 1
    for at, count in (slice(k), k), (slice(k, None), in_groups):
        scaling[at] = scaling[at].clip(max=max(ERROR_BUDGET * n / max(count, 1), 1) ** 0.25)
    scaling = (1 + large * (scaling - 1)).clip(max=most)
    scaling[hints.slow[structure.order]] = 1
    return scaling


def lightened(
    transport: Transport, draws: np.ndarray, scaling: np.ndarray, hints: Hints
) -> Transport:
    """With lighter masses along the few directions of the hyperparameters that need them.

    Where the draws, in rows, are wider than the map, it takes the geometric mean of the two, as
    nutpie does. The others are the directions in which the ``fast`` hyperparameters change.
    """
    root, n = transport.root, len(transport.centre)
    if not (fast := hints.fast[transport.structure.order[: len(root)]]).any():
        return transport
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(transport.whiten(draws.T)[: len(root)])))
    root = root @ (axes * (variances.clip(1) ** 0.25).clip(max=MAX_RESCALING)) @ axes.T
    along = np.linalg.qr(root[fast].T)[0]
    most = (ERROR_BUDGET * n / fast.sum()) ** 0.25 / scaling[: len(root)].max()
    gain = np.clip(most, 1, FAST_SCALING)
    return replace(transport, root=root + (gain - 1) * root @ along @ along.T)


def step_factor(acceptance: float, target: float) -> float:
    """What takes a large model's step size towards the target, from the acceptance that it gave.

    A short warm-up leaves steps too short. The error in energy is close to normal, with an sd
    that grows as the square of the step, and acceptance is twice the chance of exceeding half that.
    """
    rates = np.clip([target, acceptance], RELATIVE_ERROR, 1 - RELATIVE_ERROR)
    wanted, found = map(NormalDist().inv_cdf, rates / 2)
    return float(np.clip(math.sqrt(wanted / found), 1 / MAX_RATIO, MAX_RATIO) ** DAMPING)


def tree_depth(step_size: float, scaling: np.ndarray, transport: Transport) -> int:
    """The depth at which NUTS is stopped. A draw moves about ``2 ** (depth - 1)`` steps.

    The least depth will do if the hyperparameters are light enough to travel twice the usual
    distance in it, and no coordinate is loose, since those follow nothing.
    """
    fastest = np.median(scaling[: len(transport.root)]) if len(transport.root) else 1
    is_light = fastest > CAREFUL_SCALING and not transport.centre[transport.structure.loose].size
    if is_light and 2 ** (MIN_DEPTH - 1) * step_size * fastest >= 2 * TRAJECTORY:
        return MIN_DEPTH
    return max(MIN_DEPTH + 1, math.ceil(math.log2(TRAJECTORY / step_size)) + 1)

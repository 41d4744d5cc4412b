"""The mode of the hyperparameters' marginal density, by Laplace's method, as in INLA.

The joint mode puts a scale near 0. The marginal density has one more term, minus half the log
determinant of the latent field's Hessian. That term is replaced by its slope and a penalty on the
step, and the optimiser climbs the result; this is repeated until the hyperparameters stay.
"""

import itertools
from dataclasses import replace

import numpy as np

from npistan._engine.preconditioning.factor import inverse_root, positive
from npistan._engine.preconditioning.hessian import Gradient
from npistan._engine.preconditioning.mode import NO_GAIN, SMALL_GAIN, Mode, penalised
from npistan._engine.preconditioning.structure import Hints
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.tolerances import MAX_HESSIANS, MAX_ROUNDS, N_PROBES, NEAR, OUTLIER

SHRINK = 0.02  # of a draw, so that only the density's third derivatives count
LONG_MOVE = 0.3  # of a hyperparameter; if such moves go on, its penalty is holding it back
BEND = 0.06  # the log determinant's curvature in a factor of all effects, over its slope


def find_marginal_mode(
    mode: Mode, hints: Hints, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Move ``mode`` there. Returns a bound on that term's curvature, and whether it was reached.

    A hyperparameter that moves means alone is integrated out like the latent field. Otherwise what
    scales many of them, as the generation interval does, would be too small. One that is held is
    taken to be in place, unless its slope stands clear of the noise in it.
    Every curvature is at least 1, as under a prior with a standard deviation of 1.
    """
    structure = mode.transport.structure
    hyper = structure.order[: structure.n_hyper]
    is_linear = ((hints.part > 0) | (hints.location & ~hints.nuisance))[hyper]
    is_held, is_factor = hints.held[hyper], hints.factor[hyper]
    k, within, gradient = len(is_linear), np.ix_(is_linear, is_linear), mode.gradient
    signs = rng.choice([-1.0, 1.0], (len(mode.transport.centre), N_PROBES))
    signs[structure.loose] = 0
    caution, stride, moved, added = np.ones(k), np.zeros(k), np.zeros(k), np.ones(k)
    # The term is nearly a straight line in a factor of all effects. Its penalty is small, so it
    # must steepen fast: the joint density has a funnel further down.
    gain, rate = np.inf, np.where(is_factor, OUTLIER / LONG_MOVE, 2)
    tolerance = np.where(is_factor, NEAR / OUTLIER, NEAR)  # every effect would share its error
    for _ in range(MAX_HESSIANS):
        mode.adopt(mode.measure(mode.transport.centre))
        joint, root = mode.hyper_precision, np.zeros((k, k))
        # Laplace's method holds only at the latent field's mode.
        if gain > SMALL_GAIN and (gain := mode.climb(gradient, root)) > NO_GAIN:
            continue
        transport, start = mode.transport.given_hyper(), mode.transport.centre[:k]
        # A latent field that is off its mode can make a steep direction negative, but not flat.
        root[within] = inverse_root(positive(joint[within], 1), 1)
        own, slopes = _slopes(gradient, transport, np.r_[root @ signs[:k], signs[k:]])
        slope, error = slopes.mean(axis=1), slopes.std(axis=1) / np.sqrt(N_PROBES - 1)
        slope = np.where(is_held & (np.abs(own + slope) < OUTLIER * error), -own, slope)
        total = np.abs(own + slope)
        # For the log of a normal scale, either of these bounds the log determinant's curvature.
        bounds = np.diag(mode.hessian.hyper[:k] - joint) / 2 + 2 * total, 2 * np.abs(slope)
        bound = np.where(is_factor, 2 * total + BEND * np.abs(slope), np.minimum(*bounds)) + 1

        # A scale that is too small can leap back. Trying again costs far less than a Hessian.
        before, origin = moved, mode.transport
        for _ in range(MAX_ROUNDS):
            penalty, mode.transport = caution * bound, origin
            cautious = positive(joint + np.diag(penalty), 1)
            target = penalised(gradient, start, slope, penalty, rate)
            gain = mode.climb(target, inverse_root(cautious, 1))
            moved = mode.transport.centre[:k] - start
            is_slow = np.abs(moved) > np.abs(before) / 2
            leaps = is_slow & (before * moved < 0) & (np.abs(moved) > LONG_MOVE) & ~is_linear
            if not leaps.any():
                break
            caution[leaps] *= 3
        added = np.minimum(penalty, bound)
        caution[is_slow & (before * moved < 0)] *= 3
        caution[is_slow & (before * moved > 0) & (np.abs(moved) > LONG_MOVE)] /= 2
        if (moved**2 < tolerance**2 * np.diag(np.linalg.inv(cautious))).all():
            return added, True
        # Like EM, this creeps where the penalty is what holds a scale, so such moves go further.
        creeps = is_slow & (penalty > np.diag(joint)) & ~is_linear
        stride = np.where(creeps & (before * moved > 0) & (abs(moved) < LONG_MOVE), stride + 1, 0)
        further = (stride * moved).clip(-LONG_MOVE, LONG_MOVE)
        centre = mode.transport.centre + mode.transport.following(further)
        if np.isfinite(gradient(centre)[0]):
            mode.transport = replace(mode.transport, centre=centre)
        gain = np.inf if further.any() else gain
    return added, False


def _slopes(gradient: Gradient, transport: Transport, draws: np.ndarray) -> tuple[np.ndarray, ...]:
    """Along the hyperparameters, with the latent field following: the density's, and the term's.

    The latter is what spreading the latent field out adds to the gradient, in a column for each
    draw. A log scale gains at most 1 from each coordinate. Far more than that comes from a group
    that rests on a shoulder of its density, where its normal is much too wide, and it is left out.
    """
    centre, groups = transport.centre, list(transport.structure.groups.values())
    offsets, base = SHRINK * transport.displacement(draws), gradient(centre)[1]
    while True:
        both = np.transpose([gradient(centre + x)[1] + gradient(centre - x)[1] for x in offsets.T])
        columns = np.c_[base, (both / 2 - base[:, None]) / SHRINK**2]
        slopes = transport.white_gradient(columns, 0 * columns)[0][: len(transport.root)]
        widths = np.array([np.abs(offsets[at]).max() for at in groups])
        is_tame = np.abs(slopes[:, 1:].mean(axis=1)).max(initial=0) < OUTLIER * len(base)
        if is_tame or not widths.max(initial=0) > 0:
            return slopes[:, 0], slopes[:, 1:]
        for at in itertools.compress(groups, widths >= widths.max() / 2):
            offsets[at] = 0

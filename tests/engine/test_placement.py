"""What a map learns, on densities whose best map is known."""

import itertools

import numpy as np
import pytest

from npistan._engine.preconditioning.mode import Mode
from npistan._engine.preconditioning.moments import moments
from npistan._engine.preconditioning.placement import precondition
from npistan._engine.preconditioning.structure import Hints, Structure
from npistan._engine.preconditioning.transport import Transport

N_BLOCKS = 60


def built(gradient, block_size, held=False):
    """Two hyperparameters, then the blocks."""
    hints = Hints.of(np.zeros(2 + N_BLOCKS * block_size))
    hints.group[2:] = np.repeat(np.arange(N_BLOCKS), block_size)
    hints.held[0] = held
    return precondition(gradient, hints, ~hints.fixed, np.random.default_rng(0))


def test_blocks_follow_a_mean_effect_that_is_zero_at_the_mode():
    """Each block's level is normal around 0.3 * shared[0] * the mean square of its noise."""

    def gradient(q):
        blocks = q[2:].reshape(N_BLOCKS, -1)
        level, noise = blocks[:, 0], blocks[:, 1:]
        square = (noise**2).mean(axis=1)
        rest = level - 0.3 * q[0] * square
        slope = np.c_[-rest, noise * (0.6 * q[0] * rest[:, None] / noise.shape[1] - 1)]
        value = -(q[:2] @ q[:2] + rest @ rest + (noise**2).sum()) / 2
        return value, np.r_[0.3 * rest @ square - q[0], -q[1], slope.ravel()]

    transport = built(gradient, 21).transport
    white = np.zeros((len(transport.centre), 1))
    white[0] = 1
    moved = transport.displacement(white)[:, 0]
    assert moved[2::21].mean() / moved[0] == pytest.approx(0.3, abs=0.03)


def test_draws_give_a_correlation_that_is_zero_at_the_mode():
    """In each block a is standard normal, and b is normal around a cubed over 4."""

    def gradient(q):
        a, b = q[2::2], q[3::2]
        rest = b - a**3 / 4
        slope = np.c_[0.75 * a**2 * rest - a, -rest]
        return -(q[:2] @ q[:2] + a @ a + rest @ rest) / 2, np.r_[-q[:2], slope.ravel()]

    def correlation(transport):
        root = transport.displacement(np.eye(len(transport.centre)))
        return np.diag(np.corrcoef(root[2::2], root[3::2]), N_BLOCKS).mean()

    own = built(gradient, 2)
    draws = np.random.default_rng(1).normal(size=(80, len(own.transport.centre)))
    draws[:, 3::2] += draws[:, 2::2] ** 3 / 4
    own.refit(draws)
    assert own.is_close and abs(correlation(own.transport)) < 0.1
    own.is_close = False
    own.refit(draws)
    assert correlation(own.transport) > 0.25


@pytest.mark.parametrize(("held", "centre"), [(False, [1, 1]), (True, [0, 0.2])])
def test_a_held_coordinate_stays_and_the_others_move_to_suit_it(held, centre):
    precision = 25 * np.linalg.inv([[1, 0.8], [0.8, 1]])

    def gradient(q):
        slope = np.r_[precision @ (1 - q[:2]), -q[2:]]
        return (slope[:2] @ (q[:2] - 1) - q[2:] @ q[2:]) / 2, slope

    np.testing.assert_allclose(built(gradient, 1, held).transport.centre[:2], centre, atol=0.02)


def test_one_group_that_starts_far_off_gets_the_hessian_of_its_mode():
    """Each value has a log-cosh density, which is nearly flat where the first group starts."""

    def gradient(q):
        return -np.logaddexp(q, -q).sum(), -np.tanh(q)

    hints = Hints.of(np.zeros(2 + N_BLOCKS * 20))
    hints.group[2:], hints.start[2] = np.repeat(np.arange(N_BLOCKS), 20), 3
    mode = Mode(gradient, Transport.identity(Structure.of(hints, ~hints.fixed), hints.start))
    mode.find(np.zeros(2))
    assert mode.hessian.group[2, 0] == pytest.approx(1, abs=0.1)


def test_a_draw_with_a_wild_gradient_does_not_count_among_the_moments():
    """A standard normal, but for a wall that one draw hits."""
    calls = itertools.count()

    def gradient(q):
        return -q @ q / 2, -q + 1e4 * (next(calls) == 3)

    hints = Hints.of(np.zeros(2 + N_BLOCKS))
    hints.group[2:] = np.arange(N_BLOCKS)
    exact = Transport.identity(Structure.of(hints, ~hints.fixed), hints.start)
    found = moments(gradient, exact, np.random.default_rng(0), np.ones(2, bool))
    assert found.precision == pytest.approx(np.eye(2), abs=1e-3)
    assert np.abs(found.mean).max() < 1e-3

"""Slowing narrow directions, on densities whose curvature is known."""

import numpy as np
import pytest

from npistan._engine.preconditioning import stiffness
from npistan._engine.preconditioning.structure import Hints, Structure
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.tolerances import MAX_RATIO

N = 40


@pytest.fixture
def transport():
    hints = Hints.of(np.zeros(N))
    hints.group[2:] = 0
    return Transport.identity(Structure.of(hints, ~hints.fixed), hints.start)


def scales(transport):
    return np.diag(transport.points(np.eye(N)))


def test_only_variables_that_are_too_narrow_are_slowed(transport):
    sd = np.ones(N)
    sd[[1, 7, 9]] = 0.25, 0.25, 3
    draws = np.random.default_rng(0).choice([-1, 1], (30, N)) * sd
    evened = stiffness.evened(lambda x: (0, -x / sd**2), transport, draws, np.ones(N))
    np.testing.assert_allclose(scales(evened), np.where(sd < 1, MAX_RATIO / 4, 1))


@pytest.mark.parametrize("sd", [0.001, 100, np.nan])
def test_a_map_that_is_far_off_is_refused(transport, sd):
    draws = np.random.default_rng(0).normal(size=(30, N)) * sd
    with pytest.raises(ArithmeticError):
        stiffness.evened(lambda x: (0, -x / sd**2), transport, draws, np.ones(N))


def test_the_shared_curvature_is_its_mean_over_the_draws(transport):
    def gradient(x):
        return 0, -np.r_[x[0] ** 3 + x[1], x[0] + 5 * x[1], x[2:]]

    draws = np.sqrt(np.linspace(1, 4, 61))[:, None] * np.ones(N)
    found = stiffness.hyper_precision(gradient, transport, draws)
    np.testing.assert_allclose(found, [[7.5, 1], [1, 5]], rtol=1e-3)


@pytest.mark.parametrize(("at", "is_slowed"), [(0.0, False), (2.0, True)])
def test_a_wall_is_slowed_down_to_the_frequency_where_a_draw_meets_it(transport, at, is_slowed):
    normal = np.r_[np.zeros(N - 2), 0.6, 0.8]

    def gradient(x):
        return 0, -x - 60 * normal * max(normal @ x - 1, 0)

    slowed = stiffness.slowed(gradient, transport, at * normal[None], 3, np.random.default_rng(0))
    scaling = scales(slowed)
    np.testing.assert_allclose(scaling[:-2], 1, atol=1e-3)
    assert (scaling[-2:] < 0.6).all() == is_slowed
    assert not is_slowed or 2 < np.sqrt(60) * np.linalg.norm(scaling * normal) < 3.6

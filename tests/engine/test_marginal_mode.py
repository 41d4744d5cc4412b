"""Paths with a learned scale, where the marginal density and the best map are known."""

import numpy as np
import pytest

from npistan._engine.preconditioning import marginal_mode
from npistan._engine.preconditioning.marginal_mode import SHRINK, find_marginal_mode
from npistan._engine.preconditioning.mode import Mode
from npistan._engine.preconditioning.placement import precondition
from npistan._engine.preconditioning.structure import Hints, Structure
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.tolerances import N_PROBES

GROUPS, KNOTS, TRUTH = 20, 16, 0.3
RNG = np.random.default_rng(0)
AXES = np.linalg.qr(RNG.normal(size=(KNOTS, KNOTS)))[0]
NOISE = np.repeat([0.01, 5.0], KNOTS // 2)  # the data pin half of the axes, and leave the rest
Y = RNG.normal(size=(GROUPS, KNOTS)) * np.hypot(TRUTH, NOISE)


def gradient(q):
    """The first coordinate is the log scale of the rest, with a flat prior."""
    x = q[1:].reshape(GROUPS, KNOTS)
    rest, size = (Y - x @ AXES) / NOISE, (x**2).sum() * np.exp(-2 * q[0])
    slope = (rest / NOISE) @ AXES.T - x * np.exp(-2 * q[0])
    return -((rest**2).sum() + size) / 2 - x.size * q[0], np.r_[size - x.size, slope.ravel()]


def built(start):
    hints = Hints.of(np.r_[np.log(start), np.zeros(Y.size)])
    hints.group[1:], hints.part[1:] = np.repeat(np.arange(GROUPS), KNOTS), 1
    return precondition(gradient, hints, ~hints.fixed, np.random.default_rng(0))


@pytest.mark.parametrize("start", [0.02, 0.3, 5])
def test_the_scale_goes_to_the_top_of_its_marginal_from_far_on_either_side(start):
    scales = np.geomspace(0.1, 1, 500)
    variance = scales[:, None, None] ** 2 + NOISE**2
    best = scales[(np.log(variance) + Y**2 / variance).sum(axis=(1, 2)).argmin()]
    found = built(start)
    assert found.is_found
    assert np.exp(found.transport.centre[0]) == pytest.approx(best, rel=0.1)


def test_a_held_scale_ignores_a_slope_that_is_noise_but_not_one_that_is_clear(monkeypatch):
    def placed(start, is_held):
        hints = Hints.of(np.r_[start, np.zeros(Y.size)])
        hints.group[1:], hints.part[1:] = np.repeat(np.arange(GROUPS), KNOTS), 1
        hints.held[0] = is_held
        found = precondition(gradient, hints, ~hints.fixed, np.random.default_rng(0))
        return found.transport.centre[0]

    def noisy(*arguments):
        """With an error of 20 in the mean, which is two standard errors."""
        own, slopes = usual(*arguments)
        return own, slopes + 20 + 40 * (-1) ** np.arange(N_PROBES)

    best, usual = placed(np.log(TRUTH), False), marginal_mode._slopes
    monkeypatch.setattr(marginal_mode, "_slopes", noisy)
    assert placed(best, True) == pytest.approx(best, abs=0.01)
    assert placed(best, False) > best + 0.04
    assert placed(best + 1, True) == pytest.approx(best, abs=0.25)


def test_only_the_axes_that_the_data_leave_open_widen_with_the_scale():
    share = built(0.3).transport.funnels.share.reshape(GROUPS, 2, -1)
    np.testing.assert_allclose(share.mean(axis=(0, 2)), [1, 0], atol=0.01)


def test_a_shared_process_of_negative_curvature_is_probed_as_narrowly_as_it_is_steep():
    seen = []

    def double_well(q):
        """A shared knot between two wells, and one block that follows it closely."""
        seen.append(q.copy())
        knot, gap = q[0], q[1] - 100 * q[0]
        slope = [1e4 * knot - 1e6 * knot**3 + 100 * gap, -gap]
        return 1e4 * knot**2 / 2 - 1e6 * knot**4 / 4 - gap**2 / 2, np.array(slope)

    hints = Hints.of(np.zeros(2))
    hints.group[1], hints.part[:] = 0, 1
    mode = Mode(double_well, Transport.identity(Structure.of(hints, ~hints.fixed), hints.start))
    find_marginal_mode(mode, hints, np.random.default_rng(0))
    assert np.abs(seen)[: 2 * N_PROBES, 0].max() == pytest.approx(SHRINK / 100, rel=0.01)


def test_a_group_on_a_shoulder_of_its_density_does_not_spoil_the_scale():
    def with_shoulder(q):
        """One more group, which is nearly flat at its mode and there tilts with the scale."""
        (value, slope), x, scale = gradient(q[:-1]), q[-1], q[0] - np.log(TRUTH)
        slope[0] -= x**4 * scale + x**4
        wall = 1 + scale + scale**2 / 2
        return value - 1e-8 * x**2 - x**4 * wall, np.r_[slope, -2e-8 * x - 4 * x**3 * wall]

    hints = Hints.of(np.r_[np.log(TRUTH), np.zeros(Y.size + 1)])
    hints.group[1:], hints.part[1:] = np.arange(Y.size + 1) // KNOTS, 1
    mode = Mode(with_shoulder, Transport.identity(Structure.of(hints, ~hints.fixed), hints.start))
    rng = np.random.default_rng(0)
    assert find_marginal_mode(mode, hints, rng)[1]
    assert mode.transport.centre[0] == pytest.approx(built(TRUTH).transport.centre[0], abs=0.1)


def test_a_factor_of_all_terms_goes_to_the_top_of_its_marginal():
    """The data pin 10 locations with flat priors, and a process, each over that factor.

    So the marginal of its log t is its prior, Normal(0, 0.1), times exp(10 t), and peaks at 0.1.
    """
    y = np.r_[np.ones(10), Y.ravel()]
    is_process = np.arange(len(y)) >= 10

    def gradient(q):
        unit = q[1:] * np.exp(-q[0])
        by_unit = (y - unit) / 0.1**2 - unit * is_process
        value = (q[0] / 0.1) ** 2 + (((y - unit) / 0.1) ** 2 + unit**2 * is_process).sum()
        by_factor = -q[0] / 0.1**2 - Y.size - by_unit @ unit
        return -value / 2 - Y.size * q[0], np.r_[by_factor, by_unit * np.exp(-q[0])]

    hints = Hints.of(np.r_[-0.3, y])
    hints.power[0], hints.factor[0], hints.location[1:11] = 1.01, True, True
    hints.group[11:], hints.part[11:] = np.repeat(np.arange(GROUPS), KNOTS), 1
    found = precondition(gradient, hints, ~hints.fixed, np.random.default_rng(0))
    assert found.transport.centre[0] == pytest.approx(0.1, abs=0.03)

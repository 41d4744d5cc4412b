"""Masses, tree depths and step sizes."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from npistan._engine.preconditioning.structure import Hints, Structure
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.sampling import mass
from npistan._engine.sampling.chains import Chains
from npistan._engine.stan.density import Density
from npistan._engine.stan.program import Program
from npistan._study.sections import Sampler

SOURCE = """
parameters { vector[2] mu; vector[20] level; matrix[20, 200] x; }
model {
  mu ~ normal(1, 1);
  level ~ normal(mu[1], 2);
  to_vector(x - rep_matrix(level, 200)) ~ std_normal();
}
"""


def hints_of(n_days, loose=False):
    """Two hyperparameters, and 20 regions with a level and a sequence each."""
    hints = Hints.of(np.zeros(22 + 20 * n_days))
    hints.group[2:] = np.tile(np.arange(20), n_days + 1)
    hints.sequence[22:], hints.loose[22:] = hints.group[22:], loose
    return hints


def transport_of(hints):
    return Transport.identity(Structure.of(hints, ~hints.fixed), hints.start)


def scalings(n_days, is_close):
    hints = hints_of(n_days)
    return mass.scalings(
        transport_of(hints), SimpleNamespace(is_close=is_close, max_scaling=3), hints
    )


def test_only_a_large_model_with_a_close_map_gets_the_lightest_masses():
    np.testing.assert_array_equal(scalings(400, True)[[0, 2, 22]], [3, 2, 1])
    np.testing.assert_array_equal(scalings(400, False)[[0, 2, 22]], [2, 1, 1])
    assert (scalings(10, True) == 1).all()


def test_only_the_effects_and_what_is_too_wide_for_the_map_get_lighter():
    hints, rng = Hints.of(np.zeros(4003)), np.random.default_rng(0)
    hints.group[3:], hints.fast[0] = 0, True
    root = np.array([[1, 1, 0], [1, -1, 0], [0, 0, 1.0]])
    transport = replace(transport_of(hints), root=root)
    draws = transport.points(rng.normal(size=(4003, 2000)) * np.r_[1, 1, 9, np.ones(4000)][:, None])
    lighter = mass.lightened(transport, draws.T, np.ones(4003), hints).root
    gain = np.linalg.norm(lighter, axis=1) / np.linalg.norm(root, axis=1)
    np.testing.assert_allclose(gain, [2, 1, 3], rtol=0.05)


@pytest.mark.parametrize(
    ("step", "scaling", "loose", "depth"),
    [
        (0.2, 3, False, 3),
        (0.2, 3, True, 4),
        (0.5, 1, False, 4),
        (0.12, 3, False, 4),
        (0.02, 3, False, 7),
    ],
)
def test_the_shortest_trajectories_need_scaling_long_steps_and_a_full_map(
    step, scaling, loose, depth
):
    assert mass.tree_depth(step, np.full(2, scaling), transport_of(hints_of(10, loose))) == depth


def test_a_large_model_is_sampled_exactly_in_seven_steps_a_draw():
    chains = Chains(Density(Program(SOURCE), {}), hints_of(200), Sampler(target_accept=0.75), 1)
    points, stats = chains.draw(250)
    assert stats["n_steps"].max() == 7
    assert stats["acceptance_rate"].mean() == pytest.approx(0.75, abs=0.08)
    mu, level, x = points[..., :2], points[..., 2:22], points[..., 22:].reshape(4, -1, 200, 20)
    assert (mu.mean(), mu.std()) == pytest.approx((1, 1), abs=0.08)
    assert (level - mu[..., :1]).std() == pytest.approx(2, rel=0.03)
    assert (x - level[:, :, None]).std() == pytest.approx(1, rel=0.005)

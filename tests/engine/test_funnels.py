"""A normal process and its scale, where the map can be exact; and the map's map, both ways."""

from dataclasses import replace

import numpy as np
import pytest

from npistan._engine.preconditioning.framed import frame_data, framed_program
from npistan._engine.preconditioning.placement import precondition
from npistan._engine.preconditioning.structure import Hints
from npistan._engine.sampling.chains import Chains
from npistan._engine.stan.density import Density
from npistan._engine.stan.program import Program
from npistan._study.sections import Sampler
from tests.engine.jacobian import log_slope

SOURCE = """
data { vector[30] y, noise; }
parameters { real log_scale; vector[30] x; }
model {
  log_scale ~ normal(-1, 1);
  x ~ normal(0, exp(log_scale));
  y ~ normal(x, noise);
}
"""
NOISE = np.tile(np.geomspace(0.1, 3, 10), 3)
Y = np.random.default_rng(0).normal(size=30) * np.hypot(0.2, NOISE)


@pytest.fixture(scope="module")
def model():
    density = Density(Program(SOURCE), {"y": Y, "noise": NOISE})
    hints = Hints.of(np.r_[-1.0, np.zeros(30)])
    hints.group[1:], hints.part[1:] = np.repeat(np.arange(3), 10), 1
    return (
        density,
        hints,
        precondition(density.gradient, hints, ~hints.fixed, np.random.default_rng(0)),
    )


@pytest.fixture(scope="module", params=[0.5, -0.5], ids=["wall above", "wall below"])
def transport(model, request):
    """With every bend, and with short steps."""
    plain = replace(model[2].finished(), power=np.array([request.param]))
    return plain.with_plateaus().scaled(np.linspace(0.5, 1.5, 31))


@pytest.mark.parametrize("change", [-3, -1, 1.5])
def test_the_process_has_its_exact_spread_and_mean_far_from_the_centre(model, change):
    density, hints, _ = model
    framing = precondition(density.gradient, hints, ~hints.fixed, np.random.default_rng(0))
    framing.move_to(np.array([-1.5]))
    transport = replace(framing.transport, root=np.eye(1))
    transport = replace(transport, slopes=0 * transport.slopes, log_spread=0 * transport.log_spread)
    points = transport.points(np.r_[np.full((1, 31), change), np.eye(30, 31)])
    variance = 1 / (np.exp(-2 * points[0, 0]) + NOISE**-2)
    root = points[1:, :-1] - points[1:, -1:]
    np.testing.assert_allclose((root**2).sum(axis=1), variance, rtol=0.05)
    assert (np.abs(points[1:, -1] - variance * Y / NOISE**2) < 0.2 * np.sqrt(variance)).all()


def test_a_scale_that_multiplies_its_process_has_no_funnel(model):
    source = SOURCE.replace("0, exp(log_scale)", "0, 1").replace("(x,", "(exp(log_scale) * x,")
    density, hints = Density(Program(source), {"y": Y, "noise": NOISE}), model[1]
    framing = precondition(density.gradient, hints, ~hints.fixed, np.random.default_rng(0))
    assert len(framing.transport.funnels.at) == 0 and len(model[2].transport.funnels.at) == 30


def test_whiten_undoes_points(transport):
    white = np.random.default_rng(1).normal(size=(31, 5))
    np.testing.assert_allclose(transport.whiten(transport.points(white)), white, atol=1e-8)


def test_the_log_slope_is_the_jacobian(transport):
    offsets, gaps, slopes = 1e-6 * np.eye(31), [], []
    for white in np.random.default_rng(2).normal(size=(5, 31, 1)):
        jacobian = (transport.points(white + offsets) - transport.points(white - offsets)) / 2e-6
        slopes.append(log_slope(transport, white)[0])
        gaps.append(np.linalg.slogdet(jacobian)[1] - slopes[-1])
    assert np.ptp(gaps) < 1e-5 < 0.1 < np.ptp(slopes)


def test_stan_and_python_agree_on_the_framed_gradient(model, transport):
    density, hints, _ = model
    framed = Density(
        framed_program(density.program), density.data | frame_data(density, transport, hints)
    )
    for white in np.random.default_rng(3).normal(size=(5, 31, 1)):
        slope = density.gradient(transport.points(white)[:, 0])[1]
        own = transport.white_gradient(slope[:, None], white)[0][:, 0]
        np.testing.assert_allclose(framed.gradient(white[:, 0])[1], own, atol=1e-6)


@pytest.mark.parametrize("is_readapted", [False, True])
def test_the_posterior_is_exact(model, is_readapted):
    logs = np.linspace(-7, 2, 2000)
    variance = np.exp(2 * logs[:, None]) + NOISE**2
    weights = np.exp(-((logs + 1) ** 2 + (np.log(variance) + Y**2 / variance).sum(axis=1)) / 2)
    chains = Chains(*model[:2], Sampler(), cores=1)
    if is_readapted:
        chains.draw(50)
        chains.readapt()
    points, stats = chains.draw(1500)
    below = np.interp(np.quantile(points[..., 0], [0.025, 0.5, 0.975]), logs, weights.cumsum())
    assert (np.abs(below / weights.sum() - [0.025, 0.5, 0.975]) < [0.012, 0.04, 0.012]).all()
    assert not stats["diverging"].any()


@pytest.fixture(scope="module")
def shared():
    """The process is among the hyperparameters, and a level can stand in for it."""
    source = SOURCE.replace("[30] x;", "[30] x; real level; vector[2] own;").replace(
        "y ~ normal(x,", "level ~ std_normal(); own ~ normal(level, 1); y ~ normal(x + level,"
    )
    density = Density(Program(source), {"y": Y, "noise": NOISE})
    hints = Hints.of(np.r_[-1.0, np.zeros(33)])
    hints.part[1:31], hints.group[32:], hints.part[32:] = 1, 0, 1
    return (
        density,
        hints,
        precondition(density.gradient, hints, ~hints.fixed, np.random.default_rng(0)),
    )


@pytest.mark.parametrize("change", [-2, 1])
def test_a_shared_process_and_what_trades_off_with_it_follow_its_scale(shared, change):
    centre, funnel = shared[2].transport.centre[:32], shared[2].transport.shared
    design = np.c_[np.eye(30), np.ones(30)] / NOISE[:, None]

    def covariance(log_scale):
        return np.linalg.inv(
            design.T @ design + np.diag(np.r_[np.full(30, np.exp(-2 * log_scale)), 1])
        )

    root = np.eye(32)
    root[1:, 1:] = np.linalg.cholesky(covariance(centre[0]))
    changes = funnel.fitted(centre, root).applied(
        np.c_[root[:, 1:], np.zeros(32)] + change * root[:, :1]
    )
    spread = changes[1:, :-1] - changes[1:, -1:]
    np.testing.assert_allclose(
        spread @ spread.T, covariance(centre[0] + change), atol=2e-3, rtol=0.02
    )


def test_a_shared_process_shrinks_to_0_with_its_scale_however_the_root_ties_it_to_that(shared):
    transport, rng = shared[2].transport, np.random.default_rng(0)
    centre, root = transport.centre[:32], transport.root.copy()
    root[1:] += np.outer(rng.normal(0, 0.2, 31), root[0])
    changes = root @ rng.normal(size=(32, 5))
    changes += np.outer(root @ root[0] / (root[0] @ root[0]), -12 - changes[0])
    process = centre[1:31, None] + transport.shared.fitted(centre, root).applied(changes)[1:31]
    assert np.abs(process).max() < 1e-3 < np.abs(centre[1:31]).mean()


def test_a_map_with_a_shared_process_is_the_same_in_stan_and_can_be_undone(shared):
    density, hints, preconditioner = shared
    transport, white = preconditioner.finished(), np.random.default_rng(1).normal(size=(34, 3))
    assert len(transport.shared.along) == 30
    points = transport.points(white)
    np.testing.assert_allclose(transport.whiten(points), white, atol=1e-6)
    data = {**density.data, **frame_data(density, transport, hints)}
    values, slopes = zip(
        *map(Density(framed_program(density.program), data).gradient, white.T), strict=True
    )
    plain, own = zip(*map(density.gradient, points.T), strict=True)
    assert np.ptp(np.array(values) - plain - log_slope(transport, white)) < 1e-8
    np.testing.assert_allclose(
        transport.white_gradient(np.transpose(own), white)[0].T, slopes, atol=1e-6
    )

"""Rounding off the kinks of Laplace priors, on a ridge between three effects."""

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
parameters { real smooth; vector[3] a; }
model {
  a ~ double_exponential(0, [0.1, 0.2, 0.1]');
  smooth ~ normal(a[1], 0.1);
  target += normal_lpdf(0.2 | sum(a), 0.05);
}
"""


@pytest.fixture(scope="module")
def model():
    density, hints = Density(Program(SOURCE), {}), Hints.of(np.full(4, 0.05))
    framing = precondition(density.gradient, hints, ~hints.fixed, np.random.default_rng(0))
    data = frame_data(density, framing.transport, hints)
    return density, hints, framing, Density(framed_program(density.program), data)


def test_the_kinks_are_found_from_the_gradient(model):
    np.testing.assert_allclose(model[2].jump, [0, 20, 10, 20], atol=1e-6)


def test_the_log_slope_is_the_jacobian_and_the_centre_stays(model):
    transport, offsets = model[2].transport, 1e-6 * np.eye(4)
    np.testing.assert_allclose(transport.points(np.zeros((4, 1)))[:, 0], transport.centre)
    gaps, slopes = [], []
    for white in np.random.default_rng(1).normal(size=(5, 4, 1)):
        jacobian = (transport.points(white + offsets) - transport.points(white - offsets)) / 2e-6
        slopes.append(log_slope(transport, white)[0])
        gaps.append(np.linalg.slogdet(jacobian)[1] - slopes[-1])
    assert np.ptp(gaps) < 1e-6 < 0.1 < np.ptp(slopes)


def test_stan_and_python_agree_on_the_framed_gradient(model):
    density, _, framing, framed = model
    for white in np.random.default_rng(2).normal(size=(5, 4, 1)):
        slope = density.gradient(framing.transport.points(white)[:, 0])[1]
        own = framing.transport.white_gradient(slope[:, None], white)[0][:, 0]
        np.testing.assert_allclose(framed.gradient(white[:, 0])[1], own, atol=1e-6)


def test_the_framed_gradient_has_no_jump(model):
    density, _, framing, framed = model
    white = np.outer(
        np.linalg.solve(framing.transport.root, [0, 1, -2, 1]), np.linspace(-0.2, 0.2, 2000)
    )
    points = framing.transport.points(white).T
    assert (np.ptp(np.sign(points[:, 1:]), axis=0) == 2).all()  # the line crosses every kink
    plain = np.array([density.gradient(q)[1] for q in points]) @ framing.transport.root
    bent = np.array([framed.gradient(own)[1] for own in white.T])
    assert np.abs(np.diff(bent, axis=0)).max() < 0.05 * np.abs(np.diff(plain, axis=0)).max()


def test_the_posterior_is_exact(model):
    rng = np.random.default_rng(3)
    prior = rng.laplace(0, [0.1, 0.2, 0.1], (400_000, 3))
    exact = prior[rng.random(len(prior)) < np.exp(-0.5 * ((prior.sum(axis=1) - 0.2) / 0.05) ** 2)]
    drawn = Chains(*model[:2], Sampler(), cores=1).draw(2500)[0][..., 1:].reshape(-1, 3)
    for summary in (lambda a: a, lambda a: a < 0, lambda a: np.abs(a) < 0.02, np.abs):
        own, wanted = summary(drawn), summary(exact)
        assert (np.abs(own.mean(axis=0) - wanted.mean(axis=0)) < 0.05 * wanted.std(axis=0)).all()

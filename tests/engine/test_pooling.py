"""Regions that may all be alike: the funnel of a pooled parameter whose scale may be near 0."""

from pathlib import Path

import numpy as np
import pytest

import npistan
from npistan._engine.preconditioning.framed import frame_data, framed_program
from npistan._engine.preconditioning.placement import precondition
from npistan._engine.preconditioning.structure import Hints
from npistan._engine.sampling.chains import Chains
from npistan._engine.stan.density import Density
from npistan._engine.stan.program import Program
from npistan._study.sections import Sampler
from tests.engine.jacobian import log_slope
from tests.models.test_log_density import frame_of
from tests.support import prepared, small_panel

N, NOISE = 8, 0.3
Y = 3 + np.random.default_rng(0).normal(0, NOISE, N)
FORMS = {
    "real": ("", "normal(mu, sd)", 3),
    "positive": ("<lower=0>", "normal(mu, sd)", np.log(3)),
    "fixed mean": ("<lower=0>", "normal(3, sd)", np.log(3)),
    "lognormal": ("<lower=0>", "lognormal(mu - 2, sd)", 1),
}


def model(bound, statement, start, prior="normal(0, 0.5)"):
    source = f"""data {{ vector[{N}] y; }}
    parameters {{ real mu; real<lower=0> sd; vector{bound}[{N}] x; }}
    model {{ mu ~ normal(3, 0.5); sd ~ {prior}; x ~ {statement}; y ~ normal(x, {NOISE}); }}"""
    hints = Hints.of(np.r_[3.0, -1, np.full(N, start)])
    hints.group[2:] = np.arange(N)
    return Density(Program(source), {"y": Y}), hints


def preconditioned(density, hints):
    return precondition(density.gradient, hints, ~hints.fixed, np.random.default_rng(0))


@pytest.mark.parametrize("form", FORMS)
def test_stan_and_python_agree_on_the_density_and_on_its_gradient(form):
    density, hints = model(*FORMS[form])
    own = preconditioned(density, hints)
    transport, gaps = own.finished(), []
    assert len(transport.pooling.at) == N
    data = density.data | frame_data(density, transport, hints)
    framed, offsets = Density(framed_program(density.program), data), 1e-6 * np.eye(N + 2)
    for white in np.random.default_rng(1).normal(size=(4, N + 2, 1)):
        (value, slope), x = framed.gradient(white[:, 0]), transport.points(white)
        jacobian = (transport.points(white + offsets) - transport.points(white - offsets)) / 2e-6
        numeric = np.linalg.slogdet(jacobian)[1]
        gaps.append(
            [value - density.gradient(x[:, 0])[0], log_slope(transport, white)[0]] - numeric
        )
        inner = own.gradient(transport.before_pooling(white)[:, 0])[1][:, None]
        np.testing.assert_allclose(
            transport.white_gradient(inner, white)[0][:, 0], slope, atol=1e-5
        )
        np.testing.assert_allclose(transport.whiten(x), white, atol=1e-6)
    assert np.ptp(gaps, axis=0).max() < 1e-5


@pytest.mark.parametrize("form", FORMS)
def test_the_neck_of_the_funnel_is_no_narrower_than_its_mouth(form):
    own = preconditioned(*model(*FORMS[form]))
    at = np.r_[3.1, -8, own.transport.centre[2:]]
    hessian = [(own.gradient(at)[1] - own.gradient(at + h)[1]) / 1e-6 for h in 1e-6 * np.eye(N + 2)]
    assert np.abs(np.linalg.eigvals(hessian)).max() < 2 * (N + 1) * (3 / NOISE) ** 2


def test_a_scale_that_its_prior_keeps_from_zero_is_left_alone():
    own = preconditioned(*model(*FORMS["real"], prior="lognormal(-1, 0.3)"))
    assert len(own.finished().pooling.at) == 0


def test_the_r0_of_a_lone_region_is_pooled_whatever_the_prior_of_its_spread():
    lone = prepared(small_panel(("a",)), model="general")
    transport = frame_of(lone)
    pooled = transport.structure.order[transport.pooling.at]
    assert pooled.tolist() == [lone.density.coordinates["r0"].start]


@pytest.mark.parametrize("form", ["real", "positive"])
def test_the_neck_is_sampled_exactly_and_without_divergences(form):
    sd = np.linspace(1e-5, 2, 20_000)
    within = sd**2 + NOISE**2
    of_mean = 0.5**2 + within / N
    misfit = N * Y.var() / within + (Y.mean() - 3) ** 2 / of_mean + (sd / 0.5) ** 2
    mass = np.exp(-(misfit + (N - 1) * np.log(within) + np.log(of_mean)) / 2).cumsum()
    points, stats = Chains(*model(*FORMS[form]), Sampler(), cores=1).draw(2500)
    below = np.interp(np.exp(np.quantile(points[..., 1], [0.01, 0.1, 0.5])), sd, mass / mass[-1])
    assert (np.abs(below - [0.01, 0.1, 0.5]) < [0.005, 0.02, 0.03]).all()
    assert not stats["diverging"].any()


@pytest.mark.parametrize("seed", [5, 6])
def test_similar_regions_converge_at_the_first_attempt(seed):
    counts = Path(__file__).with_name("similar-regions.csv")
    fit = npistan.fit(counts, model="cases-only", disease="covid-19", seed=seed, cores=1)
    assert fit.converged and not any("divergences" in note for note in fit.notes)
    assert fit.posterior["r0_sd"].min() < 0.01
    truth = {"Maskenpflicht": 4.9, "school closure": 36.2, "curfew": 18.1, "venues": 45.1}
    for npi, value in truth.items():
        assert fit.effects()["lower95"][npi] < value < fit.effects()["upper95"][npi]

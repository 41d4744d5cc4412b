"""The shared Stan functions, called through the embedded engine."""

import functools
import itertools

import numpy as np
import pytest
import stanli
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from npistan import priors
from npistan._study.prior_maths import encode, quantile
from npistan._system import shipped
from tests.models.reference import log_prior


@functools.cache
def stan(name):
    source = "functions {\n#include stages/functions.stan\n}\nmodel {}"
    return stanli.Function(name, mir=stanli.stan_to_mir(source, [shipped("stan")]))


def test_growth_at_the_published_check_points():
    growth = stan("growth_rate")(log_r=np.log([3.28, 1, 0.75]), gi_mean=5.06, gi_sd=2.11)
    np.testing.assert_allclose(growth, [0.260755, 0, -0.055456], atol=1e-6)


@given(st.floats(-2, 2), st.floats(2, 10), st.floats(0.5, 5))
def test_growth_and_r_are_inverses(log_r, mean, sd):
    growth = stan("growth_rate")(log_r=[log_r], gi_mean=mean, gi_sd=sd)
    back = stan("log_r_of_growth")(growth=growth, gi_mean=mean, gi_sd=sd)
    assert back[0] == pytest.approx(log_r, abs=1e-8)


@pytest.mark.parametrize(
    ("mu", "k", "n", "mean"), [(10.92, 5.41, 32, 10.83409), (21.82, 14.26, 48, 21.75075)]
)
def test_truncated_delays_have_the_published_means(mu, k, n, mean):
    delay = stan("neg_binomial_delay")(mu=mu, dispersion=k, n=n)
    assert delay.sum() == pytest.approx(1)
    assert delay @ np.arange(n) == pytest.approx(mean, abs=1e-5)


def test_generation_weights_and_the_published_shift():
    w = stan("gamma_delay")(mu=5.06, sigma=2.11, n=27)
    np.testing.assert_allclose(w[:4], [0.0114, 0.0744, 0.1595, 0.2010], atol=5e-5)
    for shift, growth in ((0, 0.261), (1, 0.211)):
        path = stan("renew")(
            past=np.ones((1, 7)), r=np.full((1, 150), 3.28), w=np.r_[[0] * shift, w]
        )
        assert np.log(path[0, -1] / path[0, -2]) == pytest.approx(growth, abs=1e-3)


@given(st.floats(1, 20), st.floats(-5, 1))
def test_generation_weights_are_gamma_at_any_spread(mean, log_ratio):
    sd = mean * np.exp(log_ratio)
    below = stats.gamma.cdf(np.r_[0, 1.5:28], (mean / sd) ** 2, scale=sd**2 / mean)
    w = stan("gamma_delay")(mu=mean, sigma=sd, n=27)
    np.testing.assert_allclose(
        w, np.diff(below) / below[-1], rtol=0, atol=1e-12 if sd > mean / 20 else 3e-5
    )


def test_narrow_generation_weights_have_a_gradient():
    source = """functions {\n#include stages/functions.stan\n} parameters { vector[2] x; }
        model { target += gamma_delay(x[1], x[2], 27)' * linspaced_vector(27, 1, 27); }"""
    model = stanli.Model(mir=stanli.stan_to_mir(source, [shipped("stan")]), data="{}")
    for x in itertools.product([1.6, 4.6, 12.5], [1.2, 0.6, 0.4, 0.2, 0.02]):
        steps = 1e-6 * np.eye(2)
        slope = [
            (model.log_prob_grad(x + h)[0] - model.log_prob_grad(x - h)[0]) / 2e-6 for h in steps
        ]
        np.testing.assert_allclose(model.log_prob_grad(np.array(x))[1], slope, atol=1e-4)


@given(st.integers(1, 50), st.integers(1, 40), st.data())
def test_blocked_convolution_is_convolution(n_days, n_lags, data):
    first = data.draw(st.integers(1, n_days))
    last = data.draw(st.integers(first, n_days))
    rng = np.random.default_rng(n_days)
    x, kernel = rng.random((2, n_days)), rng.random(n_lags)
    wanted = [np.convolve(row, kernel)[first - 1 : last] for row in x]
    np.testing.assert_allclose(stan("convolve")(x=x, kernel=kernel, first=first, last=last), wanted)


def test_the_likelihood_is_the_negative_binomial():
    counts, which, k = np.array([0.0, 3, 3, 900, 3]), np.array([1, 1, 2, 2, 1]), np.array([2.5, 40])
    mean = np.array([0.1, 4, 2, 1200, 9])
    distinct, times = np.unique(np.c_[counts, which], axis=0, return_counts=True)
    found = stan("reported_lpdf")(
        counts=counts,
        expected=mean,
        dispersion=k,
        which=which,
        distinct_counts=distinct[:, 0],
        distinct_which=distinct[:, 1].astype(int),
        distinct_times=times * 1.0,
    )
    own = k[which - 1]
    assert found == pytest.approx(stats.nbinom.logpmf(counts, own, own / (own + mean)).sum())


@pytest.mark.parametrize(
    "prior",
    [
        priors.Normal(mean=0.1, sd=0.2),
        priors.HalfNormal(sd=0.2),
        priors.StudentT(df=3, scale=0.04),
        priors.LogNormal(mean=3, sd=0.5),
        priors.Gamma(shape=2, rate=3, shift=-0.1),
        priors.SharedGamma(),
        priors.InverseGamma(shape=4, scale=2),
        priors.Exponential(rate=0.03),
        priors.Uniform(lower=0, upper=2),
        priors.AsymmetricLaplace(rate=10, asymmetry=0.5),
    ],
    ids=lambda prior: prior.family,
)
def test_priors_agree_between_stan_scipy_and_their_quantiles(prior):
    row = encode(prior, n_npis=2)
    x = quantile(row, [0.1, 0.5, 0.9])
    found = np.array([stan("each_lpdf")(x=[value], p=row) for value in x])
    wanted = np.array([log_prior(prior, value, 2) for value in x])
    assert np.ptp(found - wanted) < 1e-9
    slope = 2e-6 / np.diff(quantile(row, [0.5 - 1e-6, 0.5 + 1e-6]))[0]
    assert np.log(slope) == pytest.approx(wanted[1], abs=1e-4)


def test_the_default_prior_on_effects():
    row = encode(priors.AsymmetricLaplace(rate=10, asymmetry=0.5))
    np.testing.assert_allclose(quantile(row, [0.2, 0.5]), [0, 0.0940], atol=5e-5)
    assert stan("each_lpdf")(x=[0.1, -0.1], p=row) == pytest.approx(2 * np.log(4) - 0.5 - 2)


@pytest.mark.parametrize(("population", "lost"), [(0, 0), (3000, 0), (3000, 0.02)])
@pytest.mark.parametrize("centred", [0, 1])
def test_the_fast_renewal_step_is_the_plain_one(population, lost, centred):
    rng, edges = np.random.default_rng(0), [1, 8, 15, 22, 25]
    past, w = rng.uniform(5, 20, (2, 9)), rng.dirichlet(np.ones(9))
    log_r, imports = rng.normal(0.3, 0.2, (2, 24)), rng.uniform(0, 2, (2, 24))
    fast = stan("steered_renewal")(
        past=past,
        log_r=log_r,
        nodes=rng.normal(3 * centred, 0.2, (2, 4)),
        w=w,
        edges=edges,
        centred=centred,
        step_variance=np.zeros(0),
        chance_variance=0.0,
        exposure=3 * imports[::-1],
        imports=imports,
        population=np.full(2 * bool(population), float(population)),
        lost=np.full(int(bool(lost)), float(lost)),
    )
    for s in range(2):
        r = np.exp(log_r[s] + np.repeat(fast[s, 24:28], np.diff(edges)))
        plain = stan("plain_renewal")(
            past=past[s],
            r=r,
            w=w,
            exposure=3 * imports[1 - s],
            arriving=imports[s],
            population=1.0 * population,
            lost=1.0 * lost,
        )
        np.testing.assert_allclose(fast[s, :24], plain, rtol=1e-10)

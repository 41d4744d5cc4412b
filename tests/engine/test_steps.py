"""Steps against dense algebra, on normal densities shaped like the models'."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from npistan._engine.preconditioning import steps
from npistan._engine.preconditioning.factor import factor, inverse_root
from npistan._engine.preconditioning.hessian import HessianMeter
from npistan._engine.preconditioning.structure import Hints, Structure
from npistan._engine.preconditioning.transport import Transport

K, N_BLOCKS = 6, 4


def walks(rng, n):
    """A random walk, seen through a delay: rows of the square root of its precision."""
    lag = np.arange(n)[:, None] - np.arange(n)
    delay = np.where((lag >= 0) & (lag < 25), np.exp(-(((lag - 10) / 5) ** 2)), 0)
    own = np.r_[5 * np.diff(np.eye(n), axis=0), 0.2 * delay, 0.1 * np.eye(n)]
    switches = np.arange(n - 1)[:, None] > rng.integers(n, size=K)
    return own, np.r_[2.0 * switches, np.zeros((2 * n, K))]


def few_counts(rng, n):
    """Standard normals, of which the data inform a few sums."""
    own = np.r_[np.eye(n), rng.normal(size=(8, n))]
    return own, np.r_[np.zeros((n, K)), rng.normal(size=(8, K))]


def framed(shape, n):
    """The precision, and its maps with full and with short steps."""
    rng = np.random.default_rng(0)
    own, hyper = zip(*(shape(rng, n) for _ in range(N_BLOCKS)), strict=True)
    root = np.c_[np.concatenate(hyper), block_diag(*own)]
    precision = root.T @ root + block_diag(np.eye(K), np.zeros((n * N_BLOCKS,) * 2))
    hints = Hints.of(np.zeros(len(precision)))
    hints.group[K:] = np.repeat(np.arange(N_BLOCKS), n)
    if shape is walks:
        hints.sequence[:] = hints.group
    structure = Structure.of(hints, ~hints.fixed)
    curvature = HessianMeter(lambda x: (0, -precision @ x), hints.start, structure).measure(
        hints.start
    )
    blocks, marginal = factor(curvature, structure)
    transport = replace(Transport.identity(structure, hints.start), root=inverse_root(marginal, 0))
    short = steps.short_steps(blocks, np.diag(np.linalg.inv(precision)))
    return (
        precision,
        replace(transport, steps=steps.full_steps(blocks)),
        replace(transport, steps=short),
    )


def whitened(precision, transport):
    root = transport.displacement(np.eye(len(precision)))
    return root.T @ precision @ root


@pytest.mark.parametrize("n", [2, 25, 130])
@pytest.mark.parametrize("shape", [walks, few_counts])
def test_full_steps_whiten_exactly_and_short_ones_nearly(shape, n):
    precision, full, short = framed(shape, n)
    np.testing.assert_allclose(whitened(precision, full), np.eye(len(precision)), atol=1e-3)
    nearly = whitened(precision, short)
    assert np.trace(nearly) - len(nearly) < steps.OWN_ERROR * len(nearly)
    assert np.linalg.slogdet(nearly)[1] == pytest.approx(0, abs=0.01)
    assert np.abs(np.log(np.linalg.eigvalsh(nearly))).max() < 0.5


def test_a_sequences_short_steps_have_about_half_the_weights():
    full, short = (sum(s.weights.size for s in f.steps) for f in framed(walks, 180)[1:])
    assert short < 0.5 * full


def test_a_sequences_weights_grow_linearly():
    few, many = (sum(s.weights.size for s in framed(walks, n)[2].steps) for n in (60, 240))
    assert many < 4.6 * few

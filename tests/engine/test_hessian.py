"""Hessians from few gradients, against the matrices that they come from."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from npistan._engine.preconditioning.hessian import HessianMeter
from npistan._engine.preconditioning.structure import Hints, Structure


def test_groups_of_unequal_size_share_their_gradients():
    rng, calls = np.random.default_rng(0), []
    blocks = [(half := rng.normal(size=(size, size))) + half.T for size in (60, 45)]
    hints = Hints.of(np.zeros(105))
    hints.group[60:], hints.group[:60] = 1, 0

    def gradient(x):
        calls.append(x)
        return 0.0, -block_diag(*blocks) @ x

    meter = HessianMeter(gradient, hints.start, Structure.of(hints, ~hints.fixed))
    found = meter.measure(hints.start).group
    np.testing.assert_allclose(found[:60], blocks[0], atol=1e-6)
    np.testing.assert_allclose(found[60:, :45], blocks[1], atol=1e-6)
    assert len(calls) == 61


@given(
    st.integers(2, 30), st.lists(st.integers(50, 160), min_size=1, max_size=3), st.integers(0, 9)
)
@settings(max_examples=30)
def test_a_band_is_recovered_in_sequences_of_any_lengths(width, lengths, seed):
    rng, blocks, calls = np.random.default_rng(seed), [], []
    for length in lengths:
        half = np.tril(np.triu(rng.uniform(0.5, 1, (length, length))), width)
        blocks.append(half + half.T)
    matrix, hints = block_diag(*blocks), Hints.of(np.zeros(sum(lengths)))
    hints.sequence[:] = hints.group[:] = np.repeat(np.arange(len(lengths)), lengths)

    def gradient(x):
        calls.append(x)
        return 0.0, -matrix @ x

    meter = HessianMeter(gradient, hints.start, Structure.of(hints, ~hints.fixed))
    calls.clear()
    band = meter.measure(hints.start).band
    for back in range(width + 1):
        np.testing.assert_allclose(band[back:, back], np.diag(matrix, -back), atol=1e-6)
    assert len(calls) == min(2 * width + 1, max(lengths)) + 1

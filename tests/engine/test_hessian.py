"""Hessians from few gradients, against the matrices that they come from."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from npistan._engine.preconditioning.hessian import Colouring, HessianMeter
from npistan._engine.preconditioning.structure import Hints, Structure


def arrow(rng, size, dense):
    """Symmetric: some full rows, and a tridiagonal rest."""
    row, column = np.indices((size, size))
    values = rng.normal(size=(size, size))
    return (values + values.T) * ((np.minimum(row, column) < dense) | (abs(row - column) <= 1))


@given(st.integers(1, 25), st.floats(0, 1), st.integers(0, 1000))
def test_any_symmetric_matrix_is_recovered_from_its_sums_by_colour(size, share, seed):
    rng = np.random.default_rng(seed)
    half = np.triu(rng.normal(size=(size, size)) * (rng.random((size, size)) < share))
    matrix = half + half.T
    own = Colouring.of(matrix != 0)
    sums = matrix @ (own.colour[:, None] == np.arange(own.colour.max() + 1))
    np.testing.assert_allclose(own.matrix(sums), matrix, atol=1e-12)


class Quadratic:
    """Two groups of unequal size, and no hyperparameters."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.blocks, self.calls = [arrow(rng, 60, 5), arrow(rng, 45, 3)], 0
        hints = Hints.of(np.zeros(105))
        hints.group[:] = np.arange(105) >= 60
        self.meter = HessianMeter(self.gradient, hints.start, Structure.of(hints, ~hints.fixed))

    def gradient(self, x):
        self.calls += 1
        return 0.0, -block_diag(*self.blocks) @ x

    def cost_of_a_right_hessian(self, at):
        self.calls = 0
        found = self.meter.measure(np.full(105, at)).group
        np.testing.assert_allclose(found[:60], self.blocks[0], atol=1e-6)
        np.testing.assert_allclose(found[60:, :45], self.blocks[1], atol=1e-6)
        return self.calls


def test_zeros_are_learned_away_from_the_first_guess_and_then_save_gradients():
    model = Quadratic()
    costs = [model.cost_of_a_right_hessian(at) for at in (0.0, 0.1, 0.2)]
    assert costs[:2] == [61, 61]
    assert costs[2] <= 12


def test_an_entry_that_was_zero_by_chance_is_found_and_remembered():
    model = Quadratic()
    model.cost_of_a_right_hessian(0.1)
    model.blocks[1][20, :] = model.blocks[1][:, 20] = 1.0
    assert model.cost_of_a_right_hessian(0.2) > 61
    assert model.cost_of_a_right_hessian(0.3) <= 12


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

"""Handing data to Stan, and its random numbers."""

import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from npistan._engine.stan.density import Density, stan_json
from npistan._engine.stan.program import Program


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_numbers_reach_stan_unchanged_and_infinity_as_a_string(values):
    data = {"x": np.array([values]), "first": np.float64(values[0]), "n": np.int64(len(values))}
    found = json.loads(stan_json(data))
    spelt = [{np.inf: "Inf", -np.inf: "-Inf"}.get(value, value) for value in values]
    assert found == {"x": [spelt], "first": spelt[0], "n": len(values)}
    assert isinstance(found["n"], int)


def test_generated_quantities_repeat_only_after_a_rewind():
    source = "parameters { real x; } generated quantities { real y = normal_rng(x, 1); }"
    density = Density(Program(source), {})
    first, second = (float(density.outputs(np.zeros(1))["y"]) for _ in range(2))
    density.rewind()
    assert second != first == density.outputs(np.zeros(1))["y"]

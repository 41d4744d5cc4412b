"""Chains on small programs whose posteriors are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from npistan._engine.preconditioning.structure import Hints
from npistan._engine.sampling.chains import Chains
from npistan._engine.stan import progress
from npistan._engine.stan.density import Density
from npistan._engine.stan.program import Program
from npistan._study.sections import Sampler


def chains_of(parameters, model, **settings):
    source = f"data {{ int n; }} parameters {{ {parameters} }} model {{ {model} }}"
    density = Density(Program(source), {"n": 0})
    return Chains(density, Hints.of(np.zeros(density.size)), Sampler(**settings), cores=1)


@pytest.mark.parametrize("empty", ["ordered[n] e;", "array[2] vector[n] e;", "matrix[n, 2] e;"])
def test_a_parameter_of_size_zero_changes_nothing(empty):
    chains = chains_of(f"{empty} real x;", "x ~ normal(3, 2);")
    points = chains.draw(500)[0]
    assert chains.notes == [] and points.shape == (4, 500, 1)
    assert (points.mean(), points.std()) == pytest.approx((3, 2), abs=0.25)


@pytest.mark.parametrize(
    ("settings", "is_named"),
    [
        ({"warmup": 149, "frame": False}, True),
        ({"warmup": 20, "adapt_metric": True}, True),
        ({"warmup": 150, "frame": False}, False),
        ({"frame": False}, False),
        ({"warmup": 20}, False),
    ],
)
def test_a_warm_up_too_short_for_a_metric_is_named(settings, is_named):
    notes = chains_of("real x;", "x ~ std_normal();", **settings).notes
    assert ["raise --warmup" in note for note in notes] == [True] * is_named


def test_notes_and_progress_use_the_users_words(caplog):
    caplog.set_level("INFO", "npistan")
    slow = chains_of("real x; simplex[3] share;", "x ~ std_normal();")
    many = chains_of("vector[700] x;", "x ~ std_normal();", chains=1, warmup=150)
    assert "declares share" in slow.notes[0] and "exact but slow" in many.notes[0]
    said = " ".join([*slow.notes, *many.notes, *caplog.messages])
    assert "Preparing" in said and "frame" not in said


def test_after_divergences_only_the_chains_that_had_them_go_back(monkeypatch):
    chains = chains_of("real x;", "x ~ std_normal();", max_depth=1)
    start, run = chains.draw(5)[0][:, -1, 0], Chains._run

    def with_a_divergence(self, *arguments):
        result = run(self, *arguments)
        result.stats["diverging"][1, 3] = 1
        return result

    monkeypatch.setattr(Chains, "_run", with_a_divergence)
    points = chains.draw(50)[0][..., 0]
    assert sorted(chains._diverged[:, 0]) == sorted({*points[1, 2:4]})
    monkeypatch.undo()
    chains._step_size = 1e-7  # so that they stay where they start again
    chains.readapt()
    wanted = np.where(np.arange(4) == 1, start, points[:, -1])
    assert abs(start[1] - points[1, -1]) > 0.01
    np.testing.assert_allclose(chains.draw(1)[0][:, 0, 0], wanted, atol=1e-4)


@pytest.mark.parametrize(("frame", "shares"), [(True, [0.8, 0.4]), (False, [0.5, 0.25])])
def test_steps_are_halved_unless_a_first_refit_can_help(frame, shares):
    chains = chains_of("real x;", "x ~ std_normal();", frame=frame)
    first = chains.draw(20)[1]["step_size"][0, 0]
    for share in shares:
        chains.readapt()
        np.testing.assert_allclose(chains.draw(20)[1]["step_size"], share * first)


def test_a_long_phase_says_how_much_time_is_left(monkeypatch, caplog):
    clock = iter(range(0, 1000, 20))
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with caplog.at_level("INFO", "npistan"), progress.counting("Preparing", abs, 2) as counted:
        assert [counted(-n) for n in range(3)] == [0, 1, 2]
    counted(0)
    assert caplog.messages[::2] == [
        "Preparing: 50%, about 20 s left",
        "Preparing: longer than expected, 60 s so far",
    ]
    assert len(caplog.messages) == 3

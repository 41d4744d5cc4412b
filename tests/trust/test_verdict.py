import logging

import numpy as np
import pandas as pd
import pytest

import npistan
from npistan._engine.sampling.chains import Chains
from npistan._fit.daily_mixing import DailyMixing, DailyRhat, daily_coordinates
from npistan._fit.diagnostics import correlation_with, judge, summarise
from npistan._study.sections import Sampler
from tests.support import QUICK, prepared, small_panel, small_study

COLUMNS = ["r_hat", "ess_bulk", "ess_tail", "correlation", "is_effect"]
GOOD = (1.002, 900, 700, 1.0, True)
EASY = {"chains": 2, "cores": 1, "warmup": 20, "min_ess": 5, "max_rhat": 1.5}


def verdict(rows, daily=None, **settings):
    return judge(pd.DataFrame(rows.values(), rows, COLUMNS), 0, 4, Sampler(**settings), daily)


def test_thin_tails_have_not_converged_and_the_effect_is_named_once():
    thin = (1.002, 900, 100, 1.0, True)
    found = verdict({"alpha[b]": thin, "effect_of[b]": thin})
    assert found.shortfall == 2 and found.summary.startswith("NOT CONVERGED")
    assert found.summary.count("the effect of b (R-hat 1.002, ESS 900, tail ESS 100)") == 1
    assert "alpha" not in found.summary


def test_a_parameter_far_from_mixed_leaves_no_bare_converged():
    found = verdict({"alpha[b]": GOOD, "gi_sd": (1.38, 9, 20, 0.05, False)})
    assert found.summary.startswith("PARTLY CONVERGED: mixing is slow for the generation interval")
    assert not found.problems


@pytest.mark.parametrize(
    ("worst", "number", "opening"),
    [
        (1.12, 10_000, "Converged: "),
        (1.15, 1, "Converged for the effects only"),
        (1.38, 10_000, "PARTLY CONVERGED"),
        (2.0, 10_000, "NOT CONVERGED"),
    ],
)
def test_daily_parameters_are_judged_against_chance(worst, number, opening):
    found = verdict({"alpha[b]": GOOD}, DailyRhat(np.r_[worst, np.ones(number - 1)], 4))
    assert found.summary.startswith(opening)
    assert (found.shortfall >= 1) == bool(found.problems) == (worst == 2)


@pytest.mark.parametrize(
    ("other", "daily", "shortfall"),
    [((1.01, 25, 90), 1.0, 4), ((1.1, 200, 200), 1.0, 2), ((1.01, 200, 200), 1.3, 1)],
    ids=["ESS", "R-hat", "daily"],
)
def test_what_is_only_named_by_default_can_be_required(other, daily, shortfall):
    rows = {"alpha[b]": GOOD, "gi_sd": (*other, 0.05, False)}
    daily = DailyRhat(np.r_[daily, np.ones(99)], 4)
    usual, strict = verdict(rows, daily), verdict(rows, daily, converge="all")
    assert not usual.problems and "sampler.converge=all" in usual.summary
    assert strict.summary.startswith("NOT CONVERGED") and strict.shortfall >= shortfall


def test_sampling_goes_on_until_all_has_mixed_if_that_is_asked(monkeypatch, caplog):
    def in_turn(*values):
        left = iter(values)
        monkeypatch.setattr(DailyMixing, "r_hat", lambda _: DailyRhat(np.r_[next(left, 1), 1], 2))
        monkeypatch.setattr(DailyRhat, "limit", lambda *_: 1.1)

    sampler = EASY | {"max_rhat": 1.3}
    in_turn(1.4, 1.4, 1.4)
    usual = npistan.fit(small_study(), **sampler)
    in_turn(1.4, 1.4, 1.4)
    with caplog.at_level(logging.INFO, "npistan"):
        strict = npistan.fit(small_study(), converge="all", **sampler)
    assert usual.verdict.startswith("PARTLY CONVERGED") and strict.verdict.startswith("Converged:")
    assert strict.posterior.sizes["draw"] > usual.posterior.sizes["draw"]
    assert "Going on, since the chains have not mixed for 1 of the 2 daily values" in caplog.text


def test_daily_parameters_are_named_first_if_they_mixed_worst():
    slow = {f"r0[{region}]": (1.04, 60, 60, 0.05, False) for region in "abcd"}
    found = verdict({"alpha[b]": GOOD} | slow, DailyRhat(np.r_[1.38, np.ones(99)], 4))
    assert found.summary.startswith("PARTLY CONVERGED: mixing is slow for 1 of the 100 daily")


def test_daily_r_hat_finds_the_one_value_that_has_not_mixed():
    density = prepared(small_panel()).density
    points = np.random.default_rng(0).normal(1e6, 1, (4, 90, density.size))
    points[0, :, np.flatnonzero(daily_coordinates(density))[7]] += 3
    mixing = DailyMixing(density)
    for batch in np.split(points, [20, 50], axis=1):
        mixing.add(batch)
    found = mixing.r_hat()
    assert np.flatnonzero(found.values > found.limit(100)).tolist() == [7]
    assert found.values[7] == pytest.approx(np.sqrt(1 + 9 / 4), rel=0.1)


@pytest.fixture
def diverge(monkeypatch):
    """Marks a share of each batch's transitions as divergent; gives the batches' statistics."""
    batches, draw = [], Chains.draw

    def start(*shares):
        def marked(self, draws, progress):
            points, stats = draw(self, draws, progress)
            share = shares[min(len(batches), len(shares) - 1)]
            stats["diverging"] = 0 * stats["diverging"] + (np.arange(draws) < share * draws)
            batches.append(stats)
            return points, stats

        monkeypatch.setattr(Chains, "draw", marked)
        return batches

    return start


def test_divergences_restart_the_draws_with_shorter_steps(diverge, caplog):
    batches = diverge(0.02, 0)
    with caplog.at_level(logging.INFO, "npistan"):
        fit = npistan.fit(small_study(), **EASY)
    assert fit.converged and not fit.sample_stats["diverging"].any()
    np.testing.assert_allclose(fit.sample_stats["step_size"], batches[0]["step_size"][0, 0] * 0.8)
    np.testing.assert_array_equal(fit.sample_stats["lp"], np.hstack([b["lp"] for b in batches[1:]]))
    assert "Sampled with steps 4/5 as long, after divergences." in fit.notes
    assert "After 50 draws a chain, the effects' lowest ESS is" in caplog.text


def test_first_draws_that_hardly_mix_serve_as_a_warm_up_and_only_once(monkeypatch, caplog):
    batches, draw = [], Chains.draw

    def stuck_at_first(self, draws, progress):
        points, stats = draw(self, draws, progress)
        batches.append(stats)
        return points + (len(batches) == 1) * 0.3 * np.arange(len(points))[:, None, None], stats

    monkeypatch.setattr(Chains, "draw", stuck_at_first)
    with caplog.at_level(logging.INFO, "npistan"):
        fit = npistan.fit(small_study(), **EASY | {"min_ess": 20})
    assert caplog.text.count("The chains mix slowly: starting again") == 1
    np.testing.assert_array_equal(fit.sample_stats["lp"], np.hstack([b["lp"] for b in batches[1:]]))


@pytest.mark.parametrize(("draws", "n_batches", "kept"), [(None, 4, 50), (2000, 1, 50)])
def test_a_run_that_nearly_always_diverges_stops_early(diverge, draws, n_batches, kept):
    batches = diverge(0.95)
    fit = npistan.fit(small_study(), draws=draws, max_depth=3, **EASY | {"min_ess": 50})
    assert len(batches) == n_batches and fit.posterior.sizes["draw"] == kept
    assert not fit.converged and "so sampling stopped early" in fit.verdict


def test_a_fit_whose_effects_are_all_fixed_stops_when_the_rest_has_converged():
    fixed = {"fixed_effects": {"masks": 0.1, "lockdown": 0.5}}
    fit = npistan.fit(small_study(), options=fixed, max_draws=200, **EASY)
    assert fit.converged and fit.posterior.sizes["draw"] < 200


def test_a_fit_judges_its_daily_parameters(monkeypatch):
    monkeypatch.setattr(DailyMixing, "r_hat", lambda self: DailyRhat(np.array([1, 9.0]), 2))
    fit = npistan.fit(small_study(), **QUICK, min_ess=1, max_rhat=3)
    assert not fit.converged and "1 of the 2 daily values" in fit.verdict


def test_chains_that_never_moved_have_not_converged():
    draws = {"alpha": np.ones((4, 4)), "r0": np.ones((4, 4))}
    table = summarise(draws)
    table["is_effect"] = table.index.isin(["alpha"])
    table["correlation"] = correlation_with(draws, table.index[table["is_effect"]])
    assert judge(table, 0, 4, Sampler()).summary.startswith("NOT CONVERGED")

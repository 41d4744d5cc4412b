import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import npistan
from npistan import delays
from npistan._checks.grids import general
from npistan._model.setup import set_up
from npistan.priors import Normal
from tests.core.notes import notes_of
from tests.support import prepared, small_panel, small_study

INCUBATION = delays.LogNormal(
    log_mean=Normal(mean=1.53, sd=0.051), log_sd=Normal(mean=0.418, sd=0.0759)
)
TO_CASE = delays.NegativeBinomial(
    mean=Normal(mean=5.82, sd=0.68), dispersion=Normal(mean=1.57, sd=0.054)
)
TO_DEATH = delays.Gamma(mean=Normal(mean=16.71, sd=0.75), sd=Normal(mean=6.9, sd=1.122))


def mean_of(delay):
    return delay.probabilities() @ np.arange(len(delay.probabilities()))


@settings(max_examples=15)
@given(st.floats(3, 20), st.floats(0.2, 0.6), st.floats(1, 15), st.floats(1, 20))
def test_a_sum_of_delays_is_a_distribution_with_the_sum_of_their_means(mean, cv, other, k):
    parts = [
        delays.Gamma(mean=mean, sd=cv * mean),
        delays.NegativeBinomial(mean=other, dispersion=k),
    ]
    total = delays.Sum(parts=parts)
    assert total.probabilities().sum() == pytest.approx(1)
    assert mean_of(total) == pytest.approx(mean + other, rel=0.01)


def test_the_arxiv_delays_have_the_published_means():
    study = npistan.study("sharma-arxiv")
    assert mean_of(study.delay("cases")) == pytest.approx(10.133, abs=0.002)
    assert mean_of(study.delay("deaths")) == pytest.approx(23.848, abs=0.002)


def test_delays_equal_the_published_vectors(real_data):
    key, study = pd.read_csv(real_data / "second_wave/delays.csv"), npistan.study("second-wave")
    for column, delay in {
        "generation": study.generation_interval,
        "infection_to_case": study.delay("cases"),
        "infection_to_death": study.delay("deaths"),
    }.items():
        np.testing.assert_allclose(delay.probabilities(), key[column][: delay.days], atol=2e-6)
    study = npistan.study("flaxman")
    key = pd.read_csv(real_data / "flaxman/infection_to_death.csv")["probability"]
    np.testing.assert_allclose(study.delay("deaths").probabilities()[1:], key[:99], atol=2e-6)
    key = pd.read_csv(real_data / "flaxman/serial_interval.csv")["probability"]
    np.testing.assert_allclose(study.generation_interval.probabilities()[1:], key)


def test_the_published_bootstrap_gives_the_published_priors():
    """Brauner et al., Table A.2, within the Monte Carlo error of 250 replicates."""
    cases = delays.bootstrap(delays.Sum(parts=[INCUBATION, TO_CASE]), published_cap=64)
    assert (cases.mean.mean, cases.mean.sd) == pytest.approx((10.92, 0.94), abs=0.18)
    assert (cases.dispersion.mean, cases.dispersion.sd) == pytest.approx((5.41, 0.27), abs=0.1)
    deaths = delays.bootstrap(delays.Sum(parts=[INCUBATION, TO_DEATH]), published_cap=48)
    assert (deaths.mean.mean, deaths.mean.sd) == pytest.approx((21.82, 1.01), abs=0.3)
    assert (deaths.dispersion.mean, deaths.dispersion.sd) == pytest.approx((14.26, 5.18), abs=2)


def test_the_plain_bootstrap_adds_independent_uncertainties():
    total = delays.bootstrap(delays.Sum(parts=[INCUBATION, TO_DEATH]), size=4000, replicates=400)
    incubation_sd = 5.06 * np.hypot(0.051, 0.418 * 0.0759)
    assert total.mean.mean == pytest.approx(5.06 + 16.71, abs=0.15)
    assert total.mean.sd == pytest.approx(np.hypot(incubation_sd, 0.75), rel=0.12)


def test_an_uncertain_sum_is_bootstrapped_for_the_fit():
    model = prepared(small_panel(), delays={"deaths": delays.Sum(parts=[INCUBATION, TO_DEATH])})
    assert model.density.data["prior_delay_mean"][3, 1] == pytest.approx(21.8, abs=0.2)
    assert not model.hints.fixed[model.density.coordinates["delay_mean"]].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delays": {"cases": [0.5, 0.2]}}, "sum to 0.7"),
        ({"delays": {"cases": {"family": "gama", "mean": 3}}}, "Did you mean 'gamma'"),
        ({"delays": {"cases": {"family": "gamma", "mean": -3, "sd": 1}}}, "mean must be positive"),
        ({"generation_interval": [0.5, 0.5], "model": "renewal"}, "lag 0"),
        ({"generation_interval": TO_CASE}, "must be a gamma"),
    ],
)
def test_bad_delays_are_explained(changes, message):
    with pytest.raises(npistan.NpistanError, match=message):
        prepared(small_panel(), **changes)


def used_mean(study, outcome="cases"):
    return mean_of(set_up(study).study.delay(outcome))


def test_a_longer_delay_is_not_cut_at_the_defaults_days(tmp_path):
    path = npistan.init(
        npistan.study("example").data.files, out=tmp_path / "s.toml", disease="covid-19"
    )
    assert "delay to cases (mean 10.9 days)" in notes_of(npistan.study(path))
    for study in (npistan.study("example"), npistan.study(path)):
        longer = study.change(delays={"cases": {"mean": 30}}, generation_interval={"mean": 25})
        twice = study.change(delays={"cases": {"mean": 9}}).change(delays={"cases": {"mean": 30}})
        assert used_mean(longer) == used_mean(twice) == pytest.approx(30, rel=0.01)
        assert mean_of(longer.generation_interval) == pytest.approx(25, rel=0.01)
    path.write_text(path.read_text().replace("10.9283", "30"))
    assert used_mean(npistan.study(path)) == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        (
            {"delays": {"cases": {"mean": 30, "days": 32}}},
            r"from 30.0 to 20.8.*delays\.cases\.days",
        ),
        ({"delays": {"cases": {"mean": Normal(mean=8, sd=8), "days": 32}}}, "its priors allow"),
        ({"delays": {"cases": {"mean": 300}}}, "at 366 days"),
        ({"delays": {"cases": delays.Probabilities(values=[0.5, 0, 0.5], days=2)}}, "1.0 to 0.0"),
        (
            {"generation_interval": {"mean": 12, "days": 14}, "model": "renewal"},
            r"generation_interval\.days",
        ),
    ],
)
def test_a_delay_that_is_cut_short_says_so(changes, note):
    assert "cut short" not in notes_of(npistan.study(small_study(), model="renewal"))
    assert re.search(f"cut short.*{note}", notes_of(npistan.study(small_study(), **changes)))


def test_there_is_room_for_the_longest_delay_that_a_prior_allows():
    wide = Normal(mean=6, sd=8, lower=1)
    data = prepared(
        small_panel(),
        model="renewal",
        delays={"cases": delays.NegativeBinomial(mean=wide, dispersion=20)},
        generation_interval=delays.Gamma(mean=wide, sd=2),
    ).density.data
    assert data["n_lags"][0] > 40 and data["n_generation_lags"] > 30


def test_the_general_grid_does_not_cut_the_delays_that_it_lengthens():
    study = npistan.study("example")
    analysis = next(own for own in general.grid(study) if own.name == "cases-delay")
    assert used_mean(study.change(**analysis.changes["13.7"])) == pytest.approx(13.7, rel=0.01)

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npistan
from benchmarks.false_flags import simulated
from npistan import priors
from npistan._fit.trust import run
from npistan._fit.trust.priors import _tabulated
from npistan._panel.panel import changed
from npistan._study.prior_maths import encode
from tests.support import QUICK, first_wave, small_study
from tests.trust.conftest import CASES, SHORT


def flagged(fit):
    return fit.model_checks().query("state == 'flagged'")["message"].to_dict()


def rechecked(fit, group, name, change):
    """The same fit with one stored variable changed, and without its stored checks."""
    tree = fit.tree.copy(deep=True)
    del tree.attrs["model_checks"]
    change(tree[group][name].values)
    return npistan.Fit(tree)


def test_data_from_the_model_pass_every_check(sound_fit):
    assert set(sound_fit.model_checks()["state"]) == {"passed"}
    assert sound_fit.flags == () and "WARNING" not in repr(sound_fit)


def test_incomplete_last_days_name_skip_last(incomplete_fit):
    assert "preprocess.skip_last.cases = 7" in flagged(incomplete_fit)["last_days"]
    mended = npistan.fit(incomplete_fit.study, preprocess={"skip_last": {"cases": 7}}, **SHORT)
    assert "last_days" not in flagged(mended) and mended.effects().loc["c", "lower95"] < 0


def test_an_incomplete_last_week_is_flagged():
    study = simulated(2000, span=7, regions=8)
    counts = study.panel().counts.copy()
    counts[..., -1] //= 4
    fit = npistan.fit(first_wave(changed(study.panel(), counts=counts)), **SHORT)
    assert "skip_last" in flagged(fit)["last_days"]


def test_a_weekly_dip_at_the_end_is_not_incomplete(sound_fit):
    def dip(days):
        def change(counts):
            counts[..., days] //= 3

        return flagged(rechecked(sound_fit, "observed_data", "counts", change))

    assert "last_days" in dip(-1) and "last_days" not in dip(slice(-1, None, -7))


def test_a_reintroduction_names_its_regions():
    fit = npistan.fit(first_wave(CASES / "reintroduction.csv"), **QUICK)
    message = flagged(fit)["return_after_zeros"]
    assert re.findall(r"R\d", message) == ["R1", "R2", "R4"]
    assert all(words in message for words in ("imports", "End the data", "split"))


@pytest.mark.parametrize(("gap", "is_flagged"), [(0, True), (np.nan, False)])
def test_missing_counts_are_no_run_of_zeros(sound_fit, gap, is_flagged):
    def change(counts):
        counts[0, 2] += 1
        counts[0, 2, 20:50] = gap

    found = flagged(rechecked(sound_fit, "observed_data", "counts", change))
    assert ("R3" in found.get("return_after_zeros", "")) == is_flagged


@pytest.mark.parametrize(
    ("changes", "check", "says"),
    [
        ({"priors": {"alpha": priors.Normal(mean=0.4, sd=0.01)}}, "prior_influence", "alpha"),
        ({"priors": {"alpha": priors.Normal(mean=0, sd=0.05)}}, "prior_conflict", "alpha"),
        ({"priors": {"r0_mean": 8.0}}, "prior_conflict", "r0_mean"),
    ],
)
def test_a_wrong_prior_or_fixed_value_is_named(sound_study, changes, check, says):
    assert f"priors.{says}" in flagged(npistan.fit(sound_study, **changes, **SHORT))[check]


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [({"priors": {"noise_sd": 0.03}}, "priors.noise_sd"), ({"model": "no-noise"}, "with noise")],
)
def test_too_little_noise_is_flagged(changes, remedy):
    assert remedy in flagged(npistan.fit(simulated(3), **changes, **SHORT))["count_misfit"]


def test_counts_that_begin_after_the_npis_leave_the_answer_to_r0(sound_study):
    late = npistan.study(sound_study, preprocess={"skip_first": {"cases": 45}})
    fit = npistan.fit(late, priors={"r0_sd": 0.05}, **SHORT)
    now, other = map(float, re.findall(r"(\d+)%", flagged(fit)["prior_influence"])[:2])
    refit = npistan.fit(late, priors={"r0_sd": 0.05, "r0_mean": 0.75 * 3.28}, **SHORT)
    assert now - other > 5 and refit.effects().loc["all", "median"] == pytest.approx(other, abs=4)


def test_a_tabulated_prior_has_the_density_of_its_family():
    points, scores, log_density = _tabulated(tuple(encode(priors.Gamma(shape=3, rate=2))))
    inside, law = np.abs(scores) < 5, stats.gamma(3, scale=0.5)
    assert np.ptp((log_density - law.logpdf(points))[inside]) < 0.01


def test_noise_that_rises_before_an_npi_is_flagged(sound_fit):
    starts = sound_fit.panel.dates[sound_fit.panel.active[..., 2].argmax(axis=1)]
    days = sound_fit.tree["daily_draws"]["date"].to_index().get_indexer(starts)

    def change(noise):
        for series, day in enumerate(days):
            noise[:, series, day - 14 : day] += 0.15

    found = flagged(rechecked(sound_fit, "daily_draws", "noise", change))
    assert "higher in the weeks before c comes in" in found["noise_alignment"]


@pytest.mark.parametrize(
    ("study", "check"),
    [
        ("counties/study.toml", "prior_influence"),
        ("flu1918/study.toml", "noise_persistence"),
        ("single/philadelphia.toml", "noise_alignment"),
    ],
)
def test_real_studies_that_the_model_does_not_suit(real_data, study, check):
    study = npistan.study(real_data / "other_studies" / study)
    regions = study.panel().regions
    changes = {"outcomes": ["cases"]} if len(regions) > 200 else {}
    fit = npistan.fit(study, preprocess={"regions": regions[::8]}, **changes, **SHORT)
    assert check in flagged(fit)


def test_checks_that_do_not_apply_are_skipped():
    fit = npistan.fit(small_study(), model="no-noise", daily_draws=0, **QUICK)
    table = fit.model_checks()
    skipped = table.query("state == 'skipped'").index
    assert list(skipped) == ["noise_persistence", "noise_alignment", "count_misfit", "last_days"]
    assert "failed" not in set(table["state"])


def test_a_check_that_fails_loses_no_fit(monkeypatch):
    monkeypatch.setitem(run.CHECKS, "last_days", lambda evidence: 1 / 0)
    fit = npistan.fit(small_study(), **QUICK)
    assert list(fit.model_checks().query("state == 'failed'").index) == ["last_days"]
    assert "Not checked: last_days" in repr(fit)


def test_flags_are_shown_stored_and_reported(incomplete_fit, tmp_path, monkeypatch):
    incomplete_fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(run, "CHECKS", {})
    loaded = npistan.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.model_checks(), incomplete_fit.model_checks())
    report = npistan.report(tmp_path)
    for text in (repr(loaded), loaded._repr_html_(), report.path.read_text()):
        assert "preprocess.skip_last" in text and "COVID-19" in text
    assert not report.problems and "R0" in loaded.assumed[0]
    npistan.fit(small_study(), out=tmp_path, **QUICK)
    assert not report.path.exists()


def test_a_fit_stored_without_checks_is_checked_when_asked():
    fit = npistan.load(Path(__file__).parents[1] / "core/format_1")
    assert "model_checks" not in fit.tree.attrs
    assert list(fit.model_checks().index) == list(run.CHECKS)
    assert "failed" not in set(fit.model_checks()["state"])

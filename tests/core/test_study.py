import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import npistan
from npistan import priors
from npistan._model.setup import set_up
from npistan._panel.panel import changed
from npistan._system import available_cores
from tests.support import prepared, small_panel, small_study

POSITIVE = st.floats(1e-3, 1e3)
PRIORS = st.one_of(
    POSITIVE,
    st.builds(priors.Normal, mean=POSITIVE, sd=POSITIVE, lower=st.none(), upper=st.none()),
    st.builds(priors.HalfNormal, sd=POSITIVE),
)


@pytest.mark.parametrize("name", npistan.studies().index)
def test_named_studies_survive_toml(name, tmp_path):
    study = npistan.study(name)
    study.to_toml(tmp_path / "copy.toml")
    assert npistan.study(tmp_path / "copy.toml").model_dump() == study.model_dump()


@settings(max_examples=30)
@given(st.text(), st.dictionaries(st.text(), PRIORS, max_size=3), st.integers(0, 2**62))
def test_any_study_survives_toml(tmp_path_factory, name, own, seed):
    study = npistan.Study(name=name, priors=own, sampler={"seed": seed})
    path = tmp_path_factory.mktemp("study") / "s.toml"
    study.to_toml(path)
    assert npistan.Study.from_toml(path).model_dump() == study.model_dump()


def test_data_in_memory_are_written_beside_the_study(tmp_path):
    study = npistan.study(small_study(regions=["=1+1", "NA", "007"], weekly=True))
    study.to_toml(tmp_path / "s.toml")
    assert npistan.study(tmp_path / "s.toml").panel().fingerprint() == study.panel().fingerprint()


def test_a_change_is_a_new_value_and_merges_by_table():
    study = npistan.study("brauner")
    other = study.change(
        preprocess={"thresholds": {"cases": 50}, "cuts": {"reopening": None}},
        delays={"cases": {"mean": 9}},
    )
    assert other.preprocess.thresholds == {"cases": 50, "deaths": 10} and not other.preprocess.cuts
    assert (other.delay("cases").mean, other.delay("cases").days) == (9, 32)
    assert study == npistan.study("brauner")
    with pytest.raises(ValueError, match="frozen"):
        study.model = "renewal"


def test_precedence_of_model_study_and_changes():
    def noise_sd(study):
        return set_up(study).study.priors["noise_sd"]

    study = npistan.study(small_study(), by_model={"noisy-r": {"priors": {"noise_sd": 0.7}}})
    assert noise_sd(study) == 0.2
    assert noise_sd(study.change(model="renewal")) == 0.8
    assert noise_sd(study.change(model="noisy-r")) == 0.7
    assert noise_sd(study.change(model="noisy-r", priors={"noise_sd": 0.3})) == 0.3


def test_a_study_file_can_extend_another(tmp_path):
    (tmp_path / "s.toml").write_text('extends = "example"\n[priors]\nr0_sd = 0.1\n')
    assert npistan.study(tmp_path / "s.toml").priors == {
        "r0_mean": 2.4,
        "noise_sd": 0.05,
        "r0_sd": 0.1,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("modle = 'renewal'", "Did you mean 'model'"),
        ("[sampler]\nchain = 2", "sampler: Unknown key 'chain'. Did you mean 'chains'"),
        ("[sampler]\nchains = 0", "sampler: chains: .*not 0"),
        ("[priors]\nalpha = { family = 'normal', mean = 0, sd = -1 }", "priors.alpha: sd"),
        ("[priors]\nalpha = 'wide'", "a number or a prior"),
        ("model = ", "line 1"),
        ("format = 3", "newer"),
        ("extends = 's.toml'", "extends itself"),
    ],
)
def test_a_bad_study_file_is_explained(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text + "\n")
    with pytest.raises(npistan.NpistanError, match=rf"s\.toml.*{message}"):
        npistan.study(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "renewl"}, "Did you mean 'renewal'"),
        ({"priors": {"noise": 0.1}}, "Did you mean 'noise_sd'"),
        ({"priors": {"noise_sd": 0}}, "must allow positive values"),
        ({"npis": ["mask"]}, "Did you mean 'masks'"),
        ({"outcomes": ["cases"], "model": "deaths-only"}, "needs deaths"),
        ({"preprocess": {"thresholds": {"cases": 1e9, "deaths": 1e9}}}, "No positive count"),
        ({"options": {"quiet_days": (60, 0)}}, "before the first day with noise"),
        ({"extra": {"n_days": 3}}, "not further data"),
    ],
)
def test_a_study_that_cannot_be_fitted_is_explained(changes, message):
    with pytest.raises(npistan.NpistanError, match=message):
        prepared(small_panel(), **changes)


def with_count(value):
    counts = small_panel().counts.copy()
    counts[1, 1, 5] = value
    return changed(small_panel(), counts=counts)


def test_negative_and_fractional_counts_follow_a_stated_policy():
    with pytest.raises(
        npistan.NpistanError, match=r"deaths is negative for NA on 2020-03-07 \(-4\)"
    ):
        npistan.study(with_count(-4)).panel()
    for policy, value in (("mask", np.nan), ("zero", 0)):
        panel = npistan.study(with_count(-4), data={"negatives": policy}).panel()
        np.testing.assert_equal(panel.counts[1, 1, 5], value)
        assert "NA on 2020-03-07" in panel.notes[-1]
    with pytest.raises(npistan.NpistanError, match=r"2\.5 for NA on 2020-03-07.*whole counts"):
        prepared(with_count(2.5))


def test_a_users_threshold_keeps_the_count_of_the_crossing_day():
    panel = small_panel()
    kept = npistan.study(panel, preprocess={"thresholds": {"deaths": 20}}).panel().counts[1, 0]
    day = np.argmax(panel.counts[1, 0].cumsum() >= 20)
    assert np.isnan(kept[:day]).all() and kept[day] == panel.counts[1, 0, day] > 0


def test_a_series_of_zeros_is_dropped_with_a_note():
    counts = small_panel().counts.copy()
    counts[1, 1] = 0
    model = prepared(changed(small_panel(), counts=counts))
    assert model.grid.n_series == 5 and "deaths in NA" in model.setup.panel.notes[-1]


def test_ordinal_levels_are_reported_cumulatively():
    table = (
        small_panel()
        .to_frame()[["region", "date", "cases"]]
        .assign(schools=np.arange(126) % 42 // 14)
    )
    study = npistan.study(table, data={"levels": ["schools"]})
    assert study.effect_sets(study.panel())["schools>=2"] == ("schools>=1", "schools>=2")


def test_a_schedulers_allocation_limits_the_cores(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cores() == 1
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "100000")
    assert available_cores() < 100000


def test_importing_is_light_and_every_public_name_exists():
    code = (
        "import sys, npistan; print(sorted({'stanli', 'pandas', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
    assert all(getattr(npistan, name).__doc__ for name in npistan.__all__)

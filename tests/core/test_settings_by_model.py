"""A setting reaches the model that it was meant for, and a user hears of any that does not."""

import pytest

import npistan
from npistan._checks.jobs import Condition, store, stored_job
from npistan._checks.suite import by_model
from npistan._model.notes import assumed
from npistan._model.setup import set_up
from npistan._panel.panel import changed
from npistan._runner.folder import Task
from npistan.priors import HalfNormal
from tests.core.notes import notes_of
from tests.support import first_wave, small_panel, small_study


def noise_sd(study):
    return set_up(study).study.priors["noise_sd"]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("different-effects", 0.05),
        ("cases-only", 0.05),
        ("renewal", 0.8),
        ("noisy-r", 0.8),
        ("random-walk", HalfNormal(sd=0.15)),
    ],
)
def test_noise_follows_only_to_a_model_where_it_means_the_same(model, expected, tmp_path):
    example = npistan.study("example")
    example.change(model=model).to_toml(tmp_path / "stored.toml")
    (tmp_path / "extended.toml").write_text(f'extends = "example"\nmodel = "{model}"')
    for study in (
        npistan.study("example", model=model),
        by_model(example, [model])[model],
        npistan.study(tmp_path / "stored.toml"),
        npistan.study(tmp_path / "extended.toml"),
        example.change(model="no-noise").change(model=model),
    ):
        assert noise_sd(study) == expected
        assert ("written for the model default" in notes_of(study)) == (expected != 0.05)
        assert noise_sd(study.change(model="default")) == 0.05


def test_noise_given_with_a_model_or_after_it_is_that_models():
    own = {"noise_sd": 0.3}
    together = npistan.study("example", model="renewal", priors=own)
    after = npistan.study("example", model="renewal").change(priors=own)
    for study in (together, after):
        assert noise_sd(study) == noise_sd(study.change(model="noisy-r")) == 0.3
        assert noise_sd(study.change(model="default")) == 0.2


def test_each_meaning_of_the_noise_has_its_own_key():
    keys = {"growth_noise_sd": 0.01, "r_noise_sd": 0.02, "walk_sd": 0.03}
    study = npistan.study(small_study(), priors=keys)
    for model, value in zip(("default", "renewal", "random-walk"), keys.values(), strict=True):
        assert noise_sd(study.change(model=model)) == value
        assert "no use" not in notes_of(study.change(model=model))
    both = study.change(priors={"noise_sd": 0.5})
    assert noise_sd(both) == 0.5 and "overrides priors.growth_noise_sd" in notes_of(both)


def test_by_model_takes_a_name_over_its_family():
    tables = {
        "default": {"priors": {"noise_sd": 0.1, "r0_mean": 2}},
        "deaths-only": {"priors": {"noise_sd": 0.3}},
    }
    study = npistan.study(small_study(), by_model=tables)
    used = set_up(study.change(model="deaths-only")).study.priors
    assert (used["noise_sd"], used["r0_mean"]) == (0.3, 2)
    assert noise_sd(study) == noise_sd(study.change(model="cases-only")) == 0.1


@pytest.mark.parametrize(
    ("key", "message"), [("renewl", "Did you mean 'renewal'"), ("gone.stan", r"gone\.stan")]
)
def test_by_model_refuses_a_key_that_names_no_model(key, message):
    with pytest.raises(npistan.NpistanError, match=f"by_model.*{message}"):
        set_up(npistan.study(small_study(), by_model={key: {"priors": {"r0_mean": 2}}}))


def test_an_edited_model_keeps_its_settings_in_a_run_folder(tmp_path):
    path = str(npistan.new_model(tmp_path / "mine", based_on="renewal"))
    tables = {path: {"priors": {"r0_mean": 2}}}
    study = npistan.study(small_study(), model=path, priors={"noise_sd": 0.3}, by_model=tables)
    key = store(Condition("one", study), tmp_path)
    used = set_up(stored_job(Task.within(tmp_path, key).path)[0]).study.priors
    assert (used["noise_sd"], used["r0_mean"]) == (0.3, 2)
    assert set_up(study.change(model="default")).study.priors["r0_mean"] == 3.28


def test_the_family_of_an_edited_model_stays_known_under_another_model(tmp_path):
    path = npistan.new_model(tmp_path / "mine")
    path.write_text(path.read_text().replace('family = "default"', 'family = "mine"'))
    tables = {"mine": {"priors": {"noise_sd": 0.3}}}
    study = npistan.study(small_study(), model=path, by_model=tables)
    assert (noise_sd(study), noise_sd(study.change(model="default"))) == (0.3, 0.2)


@pytest.mark.parametrize(
    ("changes", "name", "user"),
    [
        ({"options": {"walk_period": 5}}, "options.walk_period", "random-walk"),
        ({"options": {"seed_days": 5}}, "options.seed_days", "renewal"),
        ({"options": {"generation_shift": 1}}, "options.generation_shift", "renewal"),
        ({"options": {"regional_npis": ["masks"]}}, "options.regional_npis", "flaxman"),
        ({"priors": {"effect_sd": 0.2}}, "priors on effect_sd", "different-effects"),
    ],
)
def test_a_setting_without_a_use_is_noted(changes, name, user):
    study = npistan.study(small_study(), **changes)
    assert name in notes_of(study) and name not in notes_of(study.change(model=user))


def test_a_delay_to_no_outcome_and_a_mean_of_an_unpooled_r0_are_noted():
    study = npistan.study(small_study(), delays={"death": [0, 1]}, priors={"r0_mean": 2})
    assert "no use for delays.death." in notes_of(study)
    assert "no use for the priors on r0_mean" in notes_of(study.change(model="random-walk"))


def test_every_assumed_value_is_named():
    def names(**changes):
        study = npistan.study(small_study(), **changes)
        return "; ".join(assumed(study, set_up(study)))

    for words in ("generation interval", "to cases", "to deaths", "r0_mean = 3.28", "sd = 0.2"):
        assert words in names() and words in notes_of(npistan.study(small_study()))
    assert "priors.r0 about 1.35" in names(model="random-walk")
    own = {"r0_mean": 2, "r0_sd": 0.1, "growth_noise_sd": 0.1}
    times = {"generation_interval": {"mean": 4}, "delays": {"cases": [0, 1], "deaths": [0, 1]}}
    assert names(priors=own, **times) == ""


def test_an_npi_named_all_leaves_the_joint_effect_in_place():
    panel = small_panel()
    panel = changed(panel, dataset=panel.dataset.assign_coords(npi=["all", "masks"]))
    study = npistan.study(first_wave(panel))
    assert study.effect_sets(panel) == {
        "all (the NPI)": ("all",),
        "masks": ("masks",),
        "all": ("all", "masks"),
    }
    assert "'all (the NPI)'" in notes_of(study)

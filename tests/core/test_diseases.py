import math

import numpy as np
import pytest

import npistan
from npistan import delays, priors
from npistan._model.catalog import find_model
from npistan._model.defaults import complete
from npistan._model.setup import set_up
from npistan._study.diseases import disease_names
from npistan._study.prior_maths import encode, quantile
from tests.core.notes import notes_of
from tests.support import prepared, small_panel, small_study


def in_force(**changes):
    study = npistan.Study(**{"model": "default"} | changes)
    return complete(study, find_model(study.model))


@pytest.mark.parametrize("model", npistan.models().index)
def test_covid_is_the_default_and_any_other_disease_reaches_every_model(model):
    assert in_force(model=model, disease="covid-19").model_dump(exclude={"disease"}) == in_force(
        model=model
    ).model_dump(exclude={"disease"})
    used = in_force(model=model, disease="influenza")
    r0 = used.priors["r0" if model == "random-walk" else "r0_mean"]
    mean = math.exp(r0.mean + r0.sd**2 / 2) if model == "general" else r0.mean  # of log R0
    assert mean == pytest.approx(1.29)
    assert used.generation_interval.moments() == (3.21, 2.13)


@pytest.mark.parametrize(
    ("disease", "interval", "incubation", "r0"),
    [
        ("delta", 3.8, 4.1, (1, 8)),
        ("omicron", 3.0, 4.2, (1, 6.35)),
        ("influenza", 3.2, 1.4 * math.exp(math.log(1.51) ** 2 / 2), (1.04, 1.57)),
        ("rsv", 7.5, 4.4 * math.exp(math.log(1.24) ** 2 / 2), (1, 4.2)),
        ("measles", 11.7, 12.5 * math.exp(math.log(1.23) ** 2 / 2), (1, 18)),
    ],
)
def test_the_values_are_the_published_ones(disease, interval, incubation, r0):
    used = in_force(disease=disease)
    assert used.generation_interval.moments()[0] == pytest.approx(interval, abs=0.06)
    assert used.delay("onsets").moments()[0] == pytest.approx(incubation, abs=0.08)
    assert quantile(encode(used.priors["r0_mean"]), [0.025, 0.975]) == pytest.approx(r0, rel=0.01)


def test_a_disease_reaches_stan_and_is_named():
    model = prepared(small_panel(), disease="Influenza", model="renewal", outcomes=["cases"])
    assert model.density.data["prior_gi_mean"][3] == 3.21
    assert model.density.data["prior_delay_mean"][3, 0] == pytest.approx(6.4, abs=0.1)
    notes = notes_of(npistan.study(small_study(), disease="influenza")).split("\n")
    assert "seasonal influenza for the generation interval" in notes[0] and "R0 (" in notes[0]
    assert "COVID-19" in notes[1] and "noise" in notes[1] and "delay" not in notes[1]


def test_a_studys_own_values_come_first():
    own = delays.Gamma(mean=4, sd=1)
    used = in_force(
        disease="rsv", generation_interval=own, delays={"cases": own}, priors={"r0_mean": 2}
    )
    assert (used.generation_interval, used.delay("cases"), used.priors["r0_mean"]) == (own, own, 2)
    changed = npistan.Study(disease="rsv").change(generation_interval={"mean": 6})
    assert changed.generation_interval.moments() == (6, 2.1)


@pytest.mark.parametrize(("disease", "median"), [(None, 3.28), ("rsv", math.sqrt(4.2))])
def test_r0_is_put_on_the_log_scale_for_a_prior_that_pools_there(disease, median):
    used = in_force(disease=disease, priors={"r0": priors.Pooled(log=True)})
    assert np.exp(quantile(encode(used.priors["r0_mean"]), 0.5)) == pytest.approx(median, rel=0.01)


def test_a_delay_without_a_source_is_asked_for():
    with pytest.raises(npistan.NpistanError, match=r"no source for one in measles.*delays\.cases"):
        prepared(small_panel(), disease="measles")
    with pytest.raises(npistan.NpistanError, match="Did you mean 'influenza'"):
        npistan.study("example", disease="influensa")


@pytest.mark.parametrize("disease", [None, *disease_names()])
def test_init_writes_the_disease_and_the_file_follows_a_change_of_it(disease, tmp_path):
    small_panel().to_frame()[["region", "date", "cases", "masks"]].to_csv(
        tmp_path / "a.csv", index=False
    )
    study = npistan.study(
        npistan.init(tmp_path / "a.csv", out=tmp_path / "s.toml", disease=disease)
    )
    assert study.disease == disease
    assert study.generation_interval == npistan.Study(disease=disease).generation_interval
    other, plain = set_up(study.change(disease="rsv")).study, in_force(disease="rsv")
    assert other.generation_interval == plain.generation_interval
    assert other.delay("cases") == plain.delay("cases")

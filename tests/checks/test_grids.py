"""The grids hold the published conditions, and each change does what its label says."""

import datetime

import numpy as np
import pytest

import npistan
from npistan import delays, priors
from npistan._checks.grids import changes
from npistan._checks.jobs import varied
from npistan._checks.sensitivity import GRIDS
from npistan._checks.suite import base_study


def grid(name, source, **options):
    study = base_study(source, False, options)
    analyses = {analysis.name: analysis for analysis in GRIDS[name](study)}
    return analyses, lambda analysis, label: varied(study, analyses[analysis].changes[label])


def counted(analyses):
    return sum(len(a.changes) for a in analyses.values() if a.counted and not a.on_request)


def test_brauner(real_data):
    analyses, condition = grid("brauner", "brauner")
    groups = dict.fromkeys(["structure", "data", "priors", "unobserved"], 0)
    for analysis in (a for a in analyses.values() if a.counted):
        groups[analysis.group] += len(analysis.changes)
    assert list(groups.values()) == [5, 51, 131, 14]
    corner = condition("delay-grid", "generation 3.06, cases 13.92, deaths 17.82")
    assert corner.generation_interval.mean == priors.Normal(mean=3.06, sd=0.3265)
    assert corner.delay("cases").mean == priors.Normal(mean=13.92, sd=0.9387)
    renewal = condition("model", "renewal")
    assert (renewal.generation_interval.sd, renewal.options.quiet_days) == (2.11, (0, 0))
    usual = npistan.study("brauner").panel().counts
    corrected = condition("undercounting", "time-varying").panel().counts
    np.testing.assert_array_equal(corrected[1], usual[1])
    assert np.nansum(corrected[0]) > 2 * np.nansum(usual[0])
    travel = condition("add-npis", "travel").panel()
    assert (np.isnan(travel.counts) != np.isnan(usual)).any(axis=(0, 2)).sum() == 3


def test_neurips_and_arxiv(real_data):
    analyses, condition = grid("neurips", "brauner")
    assert counted(analyses) == 88
    assert counted(grid("neurips", "brauner", model="additive")[0]) == 87
    own = condition("cases-delay", "7.92")
    assert (own.generation_interval.mean, own.delay("cases").mean) == (5.06, 7.92)
    assert isinstance(own.generation_interval.sd, priors.Normal)
    analyses, condition = grid("arxiv", "sharma-arxiv")
    assert counted(analyses) == 37
    assert condition("other-priors", "R0 1.5").priors["r0_mean"].location == np.log(1.5)
    assert npistan.sensitivity("sharma-arxiv", None, analyses=["all"]).conditions()["key"].is_unique


def test_second_wave(real_data):
    analyses, condition = grid("second-wave", "second-wave")
    further = {name: len(a.changes) for name, a in analyses.items() if a.on_request}
    assert (len(analyses) - len(further), counted(analyses)) == (17, 87)
    assert further == {"gatherings": 2, "window": 6, "delay-grid": 125, "joint-random": 120}
    assert len(condition("gatherings", "with outdoor limits").panel().npis) == 29
    assert condition("gatherings", "looser limit").effects["public_max_30"] == ("public_looser_30",)
    resample = condition("bootstrap", "1")
    assert len(set(resample.preprocess.regions)) < len(set(resample.panel().regions)) == 114
    later = condition("deaths-delay", "+4").delay("deaths")
    assert (later.parts[1].mean, later.parts[1].sd, later.days) == pytest.approx(
        (22.6063, 13.618, 64)
    )
    assert condition("window", "to 2020-12-12").preprocess.cuts["end"].date == datetime.date(
        2020, 12, 12
    )
    subset = {"regions": ["Liguria", "Essex Haven Gateway", "Zlín"]}
    listed = npistan.sensitivity("second-wave", None, analyses=["all"], first=1, preprocess=subset)
    assert listed.conditions()["key"].nunique() == 22


def test_the_general_grid_follows_the_study():
    narrow = {"r0_mean": 1.6, "alpha": priors.Normal(mean=0, sd=0.05)}
    analyses, _ = grid(
        "general", "example", priors=narrow, preprocess={"thresholds": {"cases": 50}}
    )
    assert list(analyses["r0-prior"].changes) == ["1.2", "1.4", "1.8", "2"]
    assert "normal(0.05)" in analyses["effect-prior"].changes
    assert list(analyses["cases-threshold"].changes) == ["15", "25", "100", "150"]


@pytest.mark.parametrize("model", npistan.models().index.drop("flaxman"))
def test_the_general_grid_suits_every_model(model):
    table = npistan.sensitivity("example", None, first=1, models=[model]).conditions()
    assert {"model", "regions", "generation-interval", "effect-prior"} <= set(table["analysis"])


@pytest.mark.parametrize(
    "delay",
    [
        delays.Gamma(mean=priors.LogNormal(mean=6, sd=1), sd=2),
        delays.LogNormal(log_mean=1.5, log_sd=0.4),
        delays.Probabilities(values=[0, 0.2, 0.3, 0.5]),
        delays.Sum(parts=[delays.Gamma(mean=9, sd=2), delays.Gamma(mean=2, sd=1)]),
    ],
)
def test_any_delay_can_be_moved(study, delay):
    study = study.change(delays={"cases": delay})
    moved = study.change(**changes.delay_mean(study, "cases", 4.0))
    assert moved.delay("cases").moments()[0] == pytest.approx(4.0)

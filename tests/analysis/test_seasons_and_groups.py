"""The checks, scenarios and figures of data with several seasons and with age groups."""

import numpy as np
import pytest
from matplotlib import pyplot

import npistan
from npistan import plot
from npistan._checks.evidence.columns import by_place, without_groups
from npistan._checks.evidence.placebos import with_placebos
from npistan._checks.suite import base_study
from tests.models.test_seasons import flu, world


@pytest.fixture(scope="module")
def study():
    return base_study(flu(world("ages")), False, {})


def test_an_analysis_keeps_to_what_takes_them_and_says_what_it_leaves_out(study, caplog):
    names = npistan.analyse(study, None).conditions().index
    assert {"event study", "placebos", "assumptions: only NPIs"} <= set(names)
    assert not {"planted effect", "model: random-walk", "assumptions: immunity"} & set(names)
    assert "Not checked: a planted effect" in caplog.text and "have groups" in caplog.text
    assert names[names.str.startswith("holdout")].str.fullmatch(r"holdout: Region \d").all()


def test_a_regions_groups_go_together(study):
    panel = with_placebos(study, 2, 0)[0].panel()
    assert not np.ptp(by_place(panel, panel.active), axis=1).any()
    whole = without_groups(study).panel()
    assert whole.regions == panel.places and not whole.groups
    np.testing.assert_array_equal(whole.counts[0], by_place(panel, panel.counts[0]).sum(axis=1))
    assert whole.dataset["population"].sum() == panel.dataset["population"].sum()


def test_the_suites_leave_out_whole_regions_and_seasons(study):
    held = npistan.validate(study, None, scheme="seasons").conditions()["held_out"]
    table = npistan.sensitivity(study, None, analyses=["regions", "seasons"]).conditions()
    assert held.tolist() == ["2014/15", "2015/16"]
    assert table["label"].tolist() == ["default", "Region 1", "Region 2", *held]


def test_counts_averted_and_figures_go_by_season_and_group():
    study = flu(world("ages", regions=1))
    fit = npistan.fit(study, chains=1, draws=4, warmup=5, max_depth=3, daily_draws=1, cores=1)
    without = npistan.scenario(fit, remove="holiday", regions="Region 1")
    table = without.averted(by=["region", "season", "group"]).loc["cases"]
    for parts in (fit.panel.places, ["2014/15", "2015/16"], fit.panel.groups):
        np.testing.assert_allclose(table.loc[parts, "averted"].sum(), table.at["total", "averted"])
    assert table["averted"].all()
    paths = without.fitted
    assert table.at["total", "fitted"] == pytest.approx(
        (paths["expected"] - paths["background"]).sum()
    )
    drawn = plot.table(plot.scenario(without, season="2015/16")).index
    assert len(drawn.unique("region")) == 3 and drawn.unique("date").year.min() == 2015
    pyplot.close("all")

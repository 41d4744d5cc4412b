from itertools import pairwise

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import npistan
from npistan import NpistanError, plot
from npistan._panel.panel import changed, make_panel
from npistan.plot._series import fit_table
from tests.report.conftest import DOLLARS, FORMULA, HTML, texts


def test_effects_draws_its_table_on_the_given_axes(example_fit):
    pyplot.close("all")
    before, ax = matplotlib.rcParams.copy(), pyplot.subplots()[1]
    assert plot.effects(example_fit, ax=ax) is ax
    table, effects = plot.table(ax), example_fit.effects()
    shared = ["median", "lower95", "upper95"]
    pd.testing.assert_frame_equal(table[shared], effects[shared])
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), effects["median"])
    for lines, width in zip(ax.collections, (95, 50), strict=True):
        ends = np.array(lines.get_segments())[..., 0]
        np.testing.assert_array_equal(ends, table[[f"lower{width}", f"upper{width}"]])
    assert [label.get_text() for label in ax.get_yticklabels()] == list(effects.index)
    assert len(pyplot.get_fignums()) == 1 and matplotlib.rcParams.copy() == before


def test_additive_effects_are_never_set_beside_others(example_fit, additive_fit):
    assert "Reduction in R0" in plot.effects(additive_fit).get_xlabel()
    with pytest.raises(NpistanError, match="shares of R0"):
        plot.effects({"one": example_fit, "other": additive_fit})
    with pytest.raises(NpistanError, match="shares of R0"):
        plot.methods(npistan.regress("example", methods=["dk"], cores=1), additive_fit)


@pytest.mark.parametrize(
    ("draw", "names"),
    [
        (plot.effects, {HTML, "=$both$"}),
        (plot.context, {HTML, DOLLARS, FORMULA}),
        (plot.timeline, {DOLLARS, FORMULA, "<b>A</b>", "$B$", "=C1"}),
        (plot.regional_effects, {"=$both$", "$B$"}),
        (plot.fit, {"<b>A</b>", "$B$", "=C1"}),
    ],
)
def test_names_stay_text(odd_fit, draw, names):
    axes = draw(odd_fit)
    assert names <= texts(axes)
    drawn = np.ravel(axes)[0].figure.findobj(matplotlib.text.Text)
    assert not any(matplotlib.cbook.is_math_text(own.get_text()) for own in drawn)


def test_an_unconverged_fit_is_marked(example_fit):
    tree = example_fit.tree.copy()
    tree.attrs = tree.attrs | {"converged": 0}
    assert "NOT CONVERGED" in texts(plot.effects(npistan.Fit(tree)))
    assert "NOT CONVERGED" not in texts(plot.effects(example_fit))


def test_the_fit_shows_the_daily_table_and_the_counts(additive_fit):
    axes = plot.fit(additive_fit, "Region B", forecast_days=3)
    table, daily = plot.table(axes).xs("Region B"), additive_fit.daily(forecast_days=3)
    assert axes.shape == (1, 2)
    expected = daily.xs(("predicted", "deaths", "Region B"), level=[0, 1, 2])
    np.testing.assert_allclose(table.xs("deaths")[expected.columns], expected)
    np.testing.assert_array_equal(
        table.xs("cases")["observed"][:-3], additive_fit.panel.counts[0, 1]
    )
    with pytest.raises(NpistanError, match="Did you mean 'Region"):
        plot.fit(additive_fit, "Region Z")


def test_weekly_counts_are_shown_per_day(example_fit):
    panel = example_fit.panel
    weekly = np.full(panel.counts.shape, np.nan)
    weekly[..., 6:70:7] = panel.counts[..., :70].reshape(2, -1, 10, 7).sum(axis=-1)
    panel = changed(panel, counts=weekly, span=7 * panel.span)
    table = fit_table(panel, example_fit.trajectories(20), ["Region A"]).xs("cases", level=1)
    np.testing.assert_allclose(table["observed"], weekly[0, 0, 6:70:7] / 7)
    assert np.median(table["median"] / table["observed"]) == pytest.approx(1, abs=0.25)


def test_a_scenario_shows_the_regions_that_it_changes(additive_fit):
    scenario = npistan.scenario(additive_fit, remove="stay_home", regions="Region C")
    table = plot.table(plot.scenario(scenario))
    assert list(table.index.unique("region")) == ["Region C"]
    last = table.xs("R", level="quantity").iloc[-1]
    assert last["median"] > last["fitted"]


def test_combinations_are_the_most_frequent_of_each_size(brauner_fit):
    table = plot.table(plot.combinations(brauner_fit))
    most = npistan.interpret(brauner_fit).combinations().groupby("size")["days"].idxmax()
    assert list(table.index) == list(most) and list(table["size"]) == list(range(9))


def test_the_delays_prior_is_the_studys(example_fit):
    table = plot.table(plot.delays(example_fit))
    assert len(table.index.unique("parameter")) == 6
    prior = table.xs("gi_mean")["prior"]
    assert np.average(prior.index, weights=prior) == pytest.approx(5.06, abs=0.02)
    assert prior.max() == pytest.approx(1 / (0.3265 * np.sqrt(2 * np.pi)), rel=0.02)


def test_labels_do_not_overlap_with_54_npis_or_114_regions():
    rng, days = np.random.default_rng(0), np.arange(60)

    def panel(n_regions, n_npis):
        active = {
            f"measure {n}": days >= rng.integers(60, size=(n_regions, 1)) for n in range(n_npis)
        }
        regions, dates = (
            [f"region {n}" for n in range(n_regions)],
            pd.date_range("2020", periods=60),
        )
        return make_panel(regions, dates, {"cases": np.ones((n_regions, 60))}, active)

    for axes, count in ((plot.context(panel(3, 54)), 54), (plot.timeline(panel(114, 2)), 114)):
        axes[0].figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in axes[0].get_yticklabels()]
        assert len(boxes) == count
        assert all(upper.y0 >= lower.y1 for upper, lower in pairwise(boxes))


def test_a_table_needs_axes_that_were_drawn_on():
    with pytest.raises(NpistanError, match="drew nothing"):
        plot.table(pyplot.subplots()[1])

"""Counts averted, in Python and on the command line; and the labels in figures."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import npistan
from npistan import NpistanError, plot
from npistan._cli import build
from npistan._study.labels import label
from npistan.plot._series import BANDS, INDEX, draw_regions
from tests.checks.suites import tiny_panel, tiny_study
from tests.report.conftest import texts


@pytest.fixture(scope="module")
def tiers(tmp_path_factory):
    """A folder with the fit of an ordinal NPI."""
    panel = tiny_panel({"tier>=1": [5, 12, 18], "tier>=2": [25, 16, 30]})
    study = tiny_study(panel, labels={"tier": "Tier"}, approximate=True, daily_draws=20)
    npistan.fit(study, out=(folder := tmp_path_factory.mktemp("tiers")), cores=1)
    return folder


def run(*words):
    return CliRunner().invoke(build(), list(map(str, words)))


def test_a_window_counts_its_days_of_the_scenario_without_the_npis(tiers):
    fit, days = npistan.load(tiers), slice("2020-03-20", "2020-03-31")
    table = npistan.averted(fit, start=days.start, end=days.stop, by="region")
    other = npistan.scenario(fit, remove=["tier>=1"])
    real, without = (
        own["expected"].sel(date=days).sum(["outcome", "date"]).sel(region="North")
        for own in (other.fitted, other.trajectories)
    )
    wanted = [real.median(), (without - real).median(), 100 * (1 - real / without).median()]
    row = table.loc[("tier>=1", "cases", "North"), ["fitted", "averted", "percent"]]
    np.testing.assert_allclose(row.astype(float), wanted)
    whole = npistan.averted(fit).loc[("together", "cases", "total"), "averted"]
    assert whole == pytest.approx(fit.impact().loc[("cases_averted", "total"), "median"])
    assert "Tier, level 2" in texts(plot.averted(table))


@pytest.mark.parametrize(
    ("options", "words"),
    [({"by": "season"}, "has no seasons"), ({"start": "2031-01-01"}, "lies outside the days")],
)
def test_a_part_that_the_fit_lacks_is_refused(tiers, options, words):
    with pytest.raises(NpistanError, match=words):
        npistan.averted(npistan.load(tiers), **options)


def test_the_commands_do_what_the_functions_do(tiers, tmp_path):
    fit, out = npistan.load(tiers), tmp_path / "table.csv"
    words = [
        "--remove",
        "tier>=2",
        "--add",
        "tier>=1=2020-03-04:2020-03-09",
        "--shift",
        "tier>=1=2",
    ]
    done = run("scenario", tiers, *words, "--region", "North", "--out", out)
    changes = {"add": {"tier>=1": ("2020-03-04", "2020-03-09")}, "shift": {"tier>=1": 2}}
    wanted = npistan.scenario(fit, remove="tier>=2", regions="North", **changes).averted()
    np.testing.assert_allclose(pd.read_csv(out)[wanted.columns], wanted, rtol=1e-5)
    assert "APPROXIMATE" in done.output and pd.read_csv(out)["approximate"].all()
    assert "is taken" in str(run("averted", tiers, "--out", out).exception)
    assert "together" in run("averted", tiers, "--end", "2020-03-31").output
    assert "whole number" in str(run("scenario", tiers, "--shift", "tier>=1=soon").exception)


def test_an_ordinal_npi_shows_its_levels_under_its_label(tiers):
    fit = npistan.load(tiers)
    axes = plot.doses(fit)
    np.testing.assert_allclose(plot.table(axes)["median"], fit.effects()["median"][:2])
    assert "Level of Tier" in texts(axes) and "Tier, level 1" in texts(plot.effects(fit))
    assert label("holiday[child]", {"holiday": "Holidays"}) == "Holidays (child)"


def test_weekly_counts_keep_their_bands_while_r_stops_between_epidemics():
    days = pd.date_range("2020-01-05", periods=70)
    keys = [("A", "cases", day) for day in days[::7]]
    keys += [("A", "R", day) for day in days.delete(range(20, 40))]
    table = pd.DataFrame(5.0, pd.MultiIndex.from_tuples(keys, names=INDEX), [*BANDS, "observed"])
    counts, r = (ax.lines[0].get_ydata() for ax in draw_regions(table, None)[0])
    assert np.isfinite(counts).all() and np.isnan(r).sum() == 20

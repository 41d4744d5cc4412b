import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import npistan
from npistan import NpistanError
from npistan._interpret.changes import apply_changes, require_forecast_days
from npistan._panel.panel import make_panel
from npistan._panel.periods import extended
from tests.report.conftest import QUICK, small_table
from tests.support import first_wave

PANEL = make_panel(
    ["A", "B"],
    pd.date_range("2020-03-01", periods=6),
    {"cases": np.ones((2, 6))},
    {"masks": [[0, 0, 1, 1, 0, 0], [0, 0, 0, 1, 1, 1]], "mobility": np.ones((2, 6))},
    covariates=("mobility",),
)


def masks(regions=("A", "B"), remove=None, add=None, shift=None, days=0):
    require_forecast_days(days)
    panel = apply_changes(extended(PANEL, days), remove, add, shift, regions, np.zeros(2, int))
    active = panel.active[..., 0]
    return " ".join("".join(str(int(value)) for value in row) for row in active)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "001100 000111"),
        ({"remove": "masks"}, "000000 000000"),
        ({"remove": ["masks"], "regions": ["B"]}, "001100 000000"),
        ({"remove": {"masks": "2020-03-04"}}, "001000 000000"),
        ({"add": {"masks": ("2020-01-01", datetime.date(2020, 3, 1))}}, "101100 100111"),
        ({"add": {"masks": {"A": pd.Timestamp("2020-03-06")}}}, "001101 000111"),
        ({"shift": {"masks": {"A": 1, "B": -2}}}, "000110 011111"),
        ({"shift": {"masks": 100}}, "000000 000000"),
        ({"remove": "masks", "add": {"masks": "2020-03-05"}}, "000011 000011"),
        ({"days": 2}, "00110000 00011111"),
        ({"days": 2, "remove": {"masks": "2020-03-08"}}, "00110000 00011110"),
    ],
)
def test_changes(changes, expected):
    assert masks(**changes) == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"remove": "mask"}, "Did you mean 'masks'"),
        ({"remove": 3}, "remove cannot be 3"),
        ({"regions": ["C"]}, "Unknown region 'C'"),
        ({"add": {"masks": {"C": None}}}, "Unknown region 'C'"),
        ({"add": {"masks": "03/04/2020"}}, r"add\['masks'\]: '03/04/2020' is not a date"),
        ({"add": {"masks": 1}}, "1 is not a date"),
        ({"add": {"masks": "2020-03-07"}}, "raise forecast_days"),
        ({"add": {"masks": ("2020-03-04", "2020-03-02")}}, "ends before it begins"),
        ({"add": {"masks": ["2020-03-04"]}}, "pair"),
        ({"add": "mobility"}, "covariate"),
        ({"shift": "masks"}, "whole number of days"),
        ({"shift": {"masks": 1.5}}, "whole number of days"),
        ({"days": -1}, "forecast_days must be"),
    ],
)
def test_bad_changes(changes, message):
    with pytest.raises(NpistanError, match=message):
        masks(**changes)


@pytest.mark.parametrize("days", [0, 10])
def test_changing_nothing_returns_the_fitted_trajectories(example_fit, days):
    result = npistan.scenario(example_fit, forecast_days=days, draws=10)
    xr.testing.assert_identical(
        result.trajectories, example_fit.trajectories(10, forecast_days=days)
    )
    assert (result.daily().loc["difference"] == 0).all(axis=None)
    assert (result.totals().xs("difference", level="run") == 0).all(axis=None)
    assert result.extrapolation().empty and "Extrapolation" not in repr(result)


def test_removing_an_npi_raises_r_by_its_effect_there_alone(example_fit):
    result = npistan.scenario(example_fit, remove="stay_home", regions="Region B", draws=10)
    ratio = result.trajectories["R"] / result.fitted["R"]
    alpha = example_fit.posterior["alpha"].isel(chain=ratio["from_chain"], draw=ratio["from_draw"])
    active = example_fit.panel.dataset["active"]
    expected = np.exp((alpha * active).sel(npi="stay_home") * (active["region"] == "Region B"))
    np.testing.assert_allclose(ratio, expected.transpose(*ratio.dims))
    more = result.totals().xs(("deaths", "difference"), level=["quantity", "run"])["lower95"]
    assert more["total"] == more["Region B"] > 0 == more["Region A"]


def test_removing_every_npi_from_flaxman_gives_its_deaths_averted(real_data):
    study = npistan.study("flaxman", preprocess={"regions": ["Austria", "Sweden"]})
    fit = npistan.fit(study, cores=1, max_depth=3, **QUICK)
    result = npistan.scenario(fit, remove=fit.panel.npis)
    totals = result.totals().xs(("deaths", "difference"), level=["quantity", "run"])
    averted = fit.impact().xs("deaths_averted")
    pd.testing.assert_frame_equal(totals, averted)
    assert averted.loc["total", "median"] > 0
    assert "infections" in result.totals().index.unique("quantity")


@pytest.mark.parametrize("model", ["renewal", "random-walk", "noisy-r"])
def test_a_forecast_changes_only_the_days_after_its_change(model):
    fit = npistan.fit(first_wave(small_table(2)), model=model, cores=1, max_depth=3, **QUICK)
    result = npistan.scenario(fit, remove={"stay_home": "2020-05-20"}, forecast_days=14)
    # Other NPIs reorder the patterns of R, and vector arithmetic may round by position.
    change = abs(result.trajectories["infections"] / result.fitted["infections"] - 1)
    assert (change.sel(date=slice("2020-05-19")) < 1e-10).all()
    assert (change.sel(date=slice("2020-05-20", None)) > 1e-6).all()
    xr.testing.assert_allclose(result.fitted, fit.trajectories(forecast_days=14), rtol=1e-10)
    assert np.isfinite(npistan.interpret(fit).averages()).all(axis=None)


def test_a_combination_that_the_data_never_held_is_flagged(brauner_fit, caplog):
    early = {"Stay Home Order": ("2020-02-01", "2020-02-03")}
    result = npistan.scenario(brauner_fit, add=early, regions="DE", draws=2)
    assert result.extrapolation().to_dict("index") == {
        ("Stay Home Order", "DE"): {"days": 3, "first_day": pd.Timestamp("2020-02-01")}
    }
    assert "Extrapolation: on 3 region-days" in caplog.text and "Extrapolation" in repr(result)
    assert (
        npistan.scenario(brauner_fit, remove=brauner_fit.panel.npis, draws=2).extrapolation().empty
    )


def total_cases(fit, **changes):
    paths = npistan.scenario(fit, draws=10, **changes).trajectories
    return float(paths["expected"].sel(outcome="cases", region="Region A").sum("date").mean())


def test_a_change_that_reaches_the_first_day_applies_from_its_own_date(example_fit):
    """Region A's masks begin 7 days into the data. Each day earlier saves about as much."""
    totals = [total_cases(example_fit, shift={"masks": -days}) for days in range(5, 10)]
    steps = np.diff(np.log(totals))
    assert (steps < 0).all() and steps.min() > 1.2 * steps.max()
    first = example_fit.panel.dates[0]
    from_first = total_cases(example_fit, add={"masks": first})
    assert total_cases(example_fit, add="masks") == from_first == pytest.approx(totals[2])


def test_counts_averted_leave_the_days_before_the_data_alone():
    table = small_table().assign(masks=lambda t: np.where(t["date"] == t["date"].min(), 1, 0))
    fit = npistan.fit(
        first_wave(table), npis=["masks"], options={"fixed_effects": {"masks": 0.5}}, **QUICK
    )
    impact = fit.impact()["median"].xs("total", level="region")
    # One day without the NPI adds a tenth or so. The lead-in's month would add ten times as much.
    assert 0.02 < impact["cases_averted"] / impact["cases_fitted"] < 0.25


def test_a_long_forecast_keeps_every_row_and_says_that_it_runs_away(example_fit, caplog):
    result = npistan.scenario(
        example_fit, remove=example_fit.panel.npis, forecast_days=3600, draws=4
    )
    daily, cells = result.daily(), 12 * len(result.panel.dates)
    assert len(daily.loc["scenario"]) == 7 * cells and len(daily.loc["difference"]) == 5 * cells
    assert np.isfinite(daily.to_numpy()).all() and np.isfinite(result.totals().to_numpy()).all()
    assert "exceed any population in Region A" in caplog.text


def test_a_forecasts_covariates_are_given_or_held_with_a_note(caplog):
    table = small_table().assign(mobility=lambda t: np.linspace(-2, 2, len(t)))
    options = {"fixed_effects": {"mobility": 0.1}}
    fit = npistan.fit(
        first_wave(table, data={"covariates": ["mobility"]}), options=options, **QUICK
    )
    held = npistan.scenario(fit, forecast_days=3, draws=2)
    assert "holds mobility at the last value" in caplog.text
    caplog.clear()
    given = npistan.scenario(fit, covariates={"mobility": 5}, forecast_days=3, draws=2)
    assert "holds" not in caplog.text
    ratio = (given.trajectories["R"] / held.trajectories["R"]).isel(sample=0, region=-1)
    np.testing.assert_allclose(ratio[-5:], [1, 1, *[np.exp(-0.1 * (5 - 2))] * 3])
    with pytest.raises(NpistanError, match="Give a Series by date, or forecast_days"):
        npistan.scenario(fit, covariates={"mobility": 5})

"""Moving a region's dates changes neither its result nor its cost."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import npistan
from tests.support import PUBLISHED_FILES, QUICK, first_wave, prepared, small_panel

LATE = {"North": 0, "NA": 63, "007": 203}


def tables():
    common = small_panel().to_frame().drop(columns=["group", "tested"])
    late = common.assign(date=common["date"] + pd.to_timedelta(common["region"].map(LATE), "D"))
    return common, late


@pytest.mark.parametrize("options", [{}, {"lead_in": 0, "quiet_days": (3, 2), "weekday": True}])
@pytest.mark.parametrize("model", PUBLISHED_FILES)
def test_the_posterior_and_its_size_stay_the_same(model, options):
    common, late = (prepared(table, model=model, options=options) for table in tables())
    assert late.grid.n_days == common.grid.n_days
    np.testing.assert_array_equal(late.hints.start, common.hints.start)
    q = common.hints.start + np.random.default_rng(0).normal(0, 0.02, common.density.size)
    assert late.density.gradient(q)[0] == pytest.approx(common.density.gradient(q)[0], abs=1e-8)


def test_results_come_back_on_each_regions_own_dates(tmp_path):
    common, late = (
        npistan.fit(first_wave(table), model="random-walk", **QUICK) for table in tables()
    )
    late.save(tmp_path / "fit.nc")
    late, dates = npistan.load(tmp_path), common.panel.dates
    pd.testing.assert_frame_equal(late.effects(), common.effects())
    runs = [npistan.scenario(fit, remove="masks", draws=3).trajectories for fit in (common, late)]
    for region, days in LATE.items():
        own = runs[1].sel(region=region, date=dates + pd.Timedelta(days=days))
        wanted = runs[0].sel(region=region)
        for name in ("R", "expected", "infection_z"):  # on the days that the counts inform
            np.testing.assert_allclose(own[name][..., :30], wanted[name][..., :30], rtol=1e-5)
    assert runs[1]["expected"].sel(region="007", date=dates).isnull().all()
    noise = late.tree["daily_draws"]["noise"].sel(series="007")
    wanted = common.tree["daily_draws"]["noise"].sel(series="007")
    wanted["date"] = wanted["date"] + pd.Timedelta(days=LATE["007"])
    xr.testing.assert_equal(noise.sel(date=wanted["date"]), wanted)

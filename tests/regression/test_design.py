import numpy as np
import pytest
from scipy import integrate, stats

from npistan import NpistanError
from npistan._regression import response
from npistan._regression.linear import fit_baseline
from tests.regression.conftest import DELAY, TRUTH, as_panel, design_of, simulate


@pytest.mark.parametrize("rate", [-0.15, 0.0, 0.3])
def test_growth_becomes_the_r_of_the_euler_lotka_equation(rate):
    interval = stats.gamma((6 / 3) ** 2, scale=3**2 / 6)
    inverse_r = integrate.quad(lambda t: np.exp(-rate * t) * interval.pdf(t), 0, 200)[0]
    link = response.Link(step=5, mean=6, sd=3)
    log_r = link.log_r(np.array(5 * rate))
    assert log_r == pytest.approx(-np.log(inverse_r), abs=1e-8)
    growth, slope = link.growth(log_r)
    assert growth == pytest.approx(5 * rate)
    assert slope == pytest.approx((link.growth(log_r + 1e-6)[0] - growth) / 1e-6, rel=1e-5)


def test_the_lag_is_the_delay_plus_half_of_both_windows():
    kernel = response.delay_kernel(*DELAY, smoothing=7, step=5)
    assert kernel @ np.arange(len(kernel)) == pytest.approx(DELAY[0] + 3 + 2, abs=0.05)


def test_by_default_no_regressor_moves_before_its_npi(panel):
    design = design_of(panel)
    begun = np.maximum.accumulate(panel.active, axis=1)[:, panel.dates.isin(design.dates)]
    assert (begun == 0).any()
    assert not design.x[begun == 0].any()


def test_defaults_recover_a_renewal_process_that_the_published_lag_does_not():
    panel = as_panel(*simulate(n_regions=30, noise=0.0))
    truth = list(TRUTH.values())
    np.testing.assert_allclose(fit_baseline(design_of(panel)).beta, truth, atol=0.03)
    assert fit_baseline(design_of(panel, lag=-1)).beta[0] > truth[0] / 2


def test_lags_offsets_vaccination_and_seasons():
    cases, active = simulate()
    share = np.broadcast_to(np.linspace(0, 0.5, 120), cases.shape)
    panel = as_panel(cases, active, extra={"jabs": share, "variant": share**2})
    plain = design_of(panel, lag=3)
    design = design_of(
        panel,
        lag=3,
        lags={"masks": -1, "jabs": 5},
        offsets={"variant": 0.4},
        vaccination="jabs",
        seasonality=True,
    )
    columns = dict(zip(design.regressors, np.moveaxis(design.x, -1, 0), strict=True))
    first = panel.dates.get_loc(design.dates[0])
    np.testing.assert_array_equal(columns["schools"], active["schools"][:, first - 3 : -3])
    np.testing.assert_array_equal(columns["masks"][:, :-1], active["masks"][:, first + 1 :])
    np.testing.assert_allclose(columns["vaccination"], -np.log2(1 - share[:, first - 5 : -5]))
    np.testing.assert_allclose(plain.y - design.y, 0.4 * share[:, first:] ** 2)
    assert columns["season_sin"][0, 0] == pytest.approx(
        np.sin(2 * np.pi * (366 + first) / 365.2422)
    )


def test_masked_days_are_left_out_and_reported(design):
    assert not design.used[0, :35].any()
    assert (~design.used[2]).sum() == 7 + 5
    assert not design.interpolated.any()
    assert any(note.startswith("Left out") for note in design.notes)


def test_weekly_counts_give_nearly_the_daily_effects():
    cases, active = simulate(n_days=119)
    weekly = np.full_like(cases, np.nan)
    weekly[:, 6::7] = cases.reshape(len(cases), -1, 7).sum(axis=2)
    design = design_of(as_panel(weekly, active, span={"cases": 7}))
    daily = fit_baseline(design_of(as_panel(cases, active)))
    np.testing.assert_allclose(fit_baseline(design).beta, daily.beta, atol=0.03)
    assert "equally among the days" in design.notes[0]


def test_a_region_without_cases_is_dropped_by_name():
    cases, active = simulate()
    cases[3] = 0
    design = design_of(as_panel(cases, active))
    assert "r3" not in design.regions
    assert any("r3" in note for note in design.notes)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda a: a["masks"], "extra is determined by masks"),
        (lambda a: (a["masks"] + a["curfew"]) / 2, "extra is determined by masks, curfew"),
        (lambda a: 1 - a["schools"], "extra is determined by schools"),
        (lambda a: 0 * a["masks"], "extra is 0 on every fitted day"),
        (lambda a: 0 * a["masks"] + np.arange(8)[:, None] % 2, "extra is determined by the region"),
    ],
)
def test_a_rank_deficient_design_is_refused_by_column(column, message):
    cases, active = simulate()
    with pytest.raises(NpistanError, match=f"rank-deficient: {message}[.,] "):
        fit_baseline(design_of(as_panel(cases, active | {"extra": column(active)})))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"outcome": "deaths"}, "Unknown outcome 'deaths'"),
        ({"offsets": {"mask": 0.3}}, "Unknown column 'mask'. Did you mean 'masks'"),
        ({"vaccination": "masks"}, r"masks is 1 for r0 on 2021-\d\d-\d\d. Give the vaccinated"),
        ({"start": "2022-01-01"}, "data run from 2021-01-01 to 2021-04-30. Check start"),
        ({"min_days": 8}, "min_days"),
        ({"step": 500}, "No region has growth rates"),
        ({"methods": ["amra"]}, "Did you mean 'arma'"),
    ],
)
def test_bad_settings_say_what_to_do(panel, settings, message):
    with pytest.raises(NpistanError, match=message):
        design_of(panel, **settings)

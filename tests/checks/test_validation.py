import shutil

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import npistan
from npistan import NpistanError, Runner
from npistan._checks.predictive import BANDS, CELLS, crps, predict_hidden, score_cells
from npistan._fit.laws import Law
from npistan._panel.panel import changed, make_panel
from npistan._source.panels import split_panel
from tests.checks.suites import PLAN, REGIONS, pretend, tiny_panel, tiny_study
from tests.support import QUICK, first_wave, small_panel

NORTH = {"scheme": "test", "checks": {"test_regions": ["North"]}, "runner": Runner(workers=1)}


@pytest.fixture(scope="module")
def north(local_run, study, tmp_path_factory):
    """From the fit that the sensitivity suite has already made."""
    folder = shutil.copytree(local_run[0], tmp_path_factory.mktemp("north") / "run")
    return folder, npistan.validate(study, folder, **NORTH | {"runner": PLAN})


def test_scores_of_cells_match_their_definitions():
    rng = np.random.default_rng(1)
    mean, dispersion = rng.uniform(2, 40, (50, 3)), rng.uniform(1, 9, (50, 1))
    counts, drawn = np.array([0, 7, 90]), rng.poisson(mean)
    own = Law("neg_binomial_2", np.ones(3, bool), (mean, dispersion))
    scores = score_cells(counts, drawn, *own.scores(counts))
    law = stats.nbinom(dispersion, dispersion / (dispersion + mean))
    np.testing.assert_allclose(law.var(), mean + mean**2 / dispersion)
    np.testing.assert_allclose(scores["log_likelihood"], np.log(law.pmf(counts).mean(axis=0)))
    steps = np.arange(200)[:, None]
    area = (((drawn[:, None] <= steps).mean(axis=0) - (counts <= steps)) ** 2).sum(axis=0)
    np.testing.assert_allclose(crps(drawn, counts), area)


def test_a_holdout_shares_its_fit_with_the_sensitivity_suite(north):
    folder, result = north
    table = result.predictions().xs(("default", "cases", "North"))
    assert result.complete and list(table["hidden"]) == [False] * 14 + [True] * 26
    assert list(table["log_likelihood"].notna()) == list(table["hidden"])
    width = np.log(table["upper95"] / table["lower95"])
    assert width.iloc[-1] > 1.5 * width.iloc[7]
    assert result.scores()["cells"].tolist() == [26]
    assert npistan.Validation.load(folder).scores().equals(result.scores())
    assert list(npistan.status(folder).index.unique("suite")) == ["validation", "sensitivity"]


def test_hidden_counts_reach_nothing_but_their_scores(north, tmp_path):
    panel = tiny_panel()
    counts = panel.counts.copy()
    counts[0, 0, 14:] *= 50
    other = npistan.validate(tiny_study(changed(panel, counts=counts)), tmp_path, **NORTH)
    fits = [
        npistan.load(folder / "conditions" / result.conditions()["key"].iloc[0])
        for folder, result in (north, (tmp_path, other))
    ]
    xr.testing.assert_identical(fits[0].posterior, fits[1].posterior)
    xr.testing.assert_equal(other.dataset[list(BANDS)], north[1].dataset[list(BANDS)])
    assert (other.scores()["log_likelihood"] < north[1].scores()["log_likelihood"] - 1).all()


def test_weekly_counts_are_predicted_as_totals_by_the_random_walk_model(tmp_path):
    daily = tiny_panel(n_days=56)
    weekly = np.full(daily.counts[0].shape, np.nan)
    weekly[:, 6::7] = daily.counts[0].reshape(3, -1, 7).sum(axis=2)
    active = dict(zip(daily.npis, np.moveaxis(daily.active, 2, 0), strict=True))
    panel = make_panel(REGIONS, daily.dates, {"cases": weekly}, active, span={"cases": 7})
    study = tiny_study(panel, model="random-walk", checks={"last_days": 10})
    result = npistan.validate(study, tmp_path, scheme="last-days", runner=Runner(workers=1))
    scored = result.predictions().dropna()
    assert len(scored) == 6 and scored["hidden"].all()
    assert np.abs(np.log(scored["median"] / scored["observed"])).median() < np.log(2)


@pytest.mark.parametrize("model", ["default", "renewal", "general"])
def test_a_held_out_region_may_lack_an_outcome(model):
    panel = small_panel(n_days=56)
    counts = panel.counts.copy()
    counts[1, 0] = np.nan
    held = {"holdout": {"regions": ["North"]}}
    study = npistan.study(
        first_wave(changed(panel, counts=counts)), model=model, preprocess=held, **QUICK
    )
    scores = predict_hidden(npistan.fit(study), study)["log_likelihood"]
    assert np.isfinite(scores.sel(outcome="cases")).sum() > 3
    assert scores.sel(outcome="deaths").isnull().all()


def test_candidates_are_compared_on_the_cells_that_all_have(study, tmp_path):
    planned = npistan.validate(study, tmp_path, models=["default", "no-noise"], runner=PLAN)

    def summary(region, log_likelihood, cdf):
        cells = study.panel().dataset["counts"].sel(region=[region]) * 0
        values = dict.fromkeys(["hidden", "crps", "crps_log", *BANDS], 1)
        values |= {"log_likelihood": log_likelihood, "cdf": cdf}
        return xr.Dataset({name: (cells + v).transpose(*CELLS) for name, v in values.items()})

    summaries = {
        "default: North": summary("North", np.log(0.4), 0.8),
        "default: NA": summary("NA", -5, 0.999),
        "default: =1+1": summary("=1+1", -99, 0.5),
        "no-noise: North": summary("North", np.log(0.4) - 1, 0.5),
        "no-noise: NA": summary("NA", -8, 0.5),
    }
    result = pretend(tmp_path, planned, summaries, unconverged=["no-noise: NA"])
    assert result.scores()["not_converged"].tolist() == [0, 1]
    assert result.scores()["cells"].tolist() == [40, 40]
    assert result.converged_only().scores()["cells"].tolist() == [40, 40]
    result = pretend(tmp_path, planned, summaries)
    ranking = result.ranking()
    assert ranking.loc["no-noise", "cells"] == 80
    assert ranking.loc["no-noise", "difference":].tolist() == pytest.approx([-2, 1, 0])
    curve = result.calibration(["North"]).loc["default"]
    assert list(curve["coverage"]) == list(curve.index > 0.2)
    assert list(curve["coverage_published"]) == list(curve.index > 0.6)
    assert result.scores().loc[("default", "cases"), "coverage95"] == 0.5
    assert "'=1+1" in (tmp_path / "validation_conditions.csv").read_text()


def test_schemes(study):
    def listed(**options):
        return npistan.validate(study, None, **options).conditions()

    assert list(listed()["held_out"]) == REGIONS
    folds = listed(scheme="folds", checks={"folds": 2})["held_out"]
    assert len(folds) == 2 and sorted(", ".join(folds).split(", ")) == sorted(REGIONS)
    tuned = listed(tune_noise=True, checks={"tuning_regions": ["NA"]}, priors={"noise_sd": 0.2})
    assert list(tuned.index) == [f"default, noise_sd={sd}: NA" for sd in (0.05, 0.1, 0.2, 0.3, 0.4)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "fold"}, "Did you mean 'folds'"),
        ({"scheme": "test"}, "Set checks.test_regions"),
        ({"scheme": "test", "checks": {"test_regions": ["Nort"]}}, "Did you mean 'North'"),
        ({"scheme": "folds", "checks": {"folds": [["NA"], ["NA"]]}}, "NA twice"),
        ({"tune_noise": True, "models": ["no-noise"]}, "no noise_sd"),
        ({"score_through": 5}, "has none"),
        ({"daily_draws": 0}, "daily draws"),
        ({"preprocess": {"holdout": {"keep": 99}}}, "Nothing is hidden"),
    ],
)
def test_bad_requests(study, options, message):
    with pytest.raises(NpistanError, match=message):
        npistan.validate(study, None, **options)


@pytest.mark.parametrize(
    ("through", "expected"),
    [
        (None, [38, 33, 50, 49, 59, 50, 73, 80, 42, 37, 39, 41]),
        (5, [41, 27, 53, 43, 59, 50, 76, 74, 45, 31, 42, 35]),
    ],
)
def test_the_scored_cells_are_the_authors(real_data, tmp_path, through, expected):
    planned = npistan.validate(
        "brauner", tmp_path, scheme="test", score_through=through, runner=PLAN
    )
    regions, summaries = list(planned.study.checks.test_regions), {}
    for region in regions:
        panel, hidden = split_panel(
            planned.study.change(preprocess={"holdout": {"regions": [region]}})
        )
        cells = (
            panel.dataset["counts"].copy(data=np.where(hidden, -1.0, np.nan)).sel(region=[region])
        )
        names = ["hidden", "log_likelihood", "cdf", "crps", "crps_log", *BANDS]
        summaries[f"default: {region}"] = xr.Dataset(dict.fromkeys(names, cells))
    cells = pretend(tmp_path, planned, summaries).scores(by_region=True)["cells"]
    assert cells["default"].unstack("outcome").loc[regions].to_numpy().ravel().tolist() == expected

"""The public interface: running, saving, comparing, and the command."""

import functools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import npistan
from npistan import NpistanError
from npistan._cli import INCOMPLETE, build
from npistan._regression import ensemble as module
from npistan._regression import runner
from tests.regression.conftest import TRUTH, as_panel, simulate

QUICK = {"replicates": 50, "refits": 4, "forest_trees": 10}
TABLES = ("effects", "ranking", "regressors", "regions", "residuals", "autocorrelation")
regress = functools.partial(npistan.regress, disease="covid-19")


@pytest.fixture(scope="module")
def ensemble(panel):
    return regress(panel, cores=1, **QUICK)


def test_all_methods_that_apply_run_and_find_the_strong_effects(ensemble):
    effects = ensemble.effects()
    assert not ensemble.failures
    assert len(effects.index.unique("method")) == 13
    assert (effects["se"] > 0).all()
    assert ensemble.ranking().loc[["schools", "masks"], "count_score"].eq(0).all()
    assert ensemble.regressors()["rf_importance"].idxmax() == "schools"


def test_over_many_epidemics_the_unpenalised_methods_centre_on_the_truth():
    settings = {"methods": ["dk", "2wfe", "arma", "dyn"], "replicates": 2, "refits": 2, "cores": 1}
    runs = [regress(as_panel(*simulate(seed)), **settings) for seed in range(16)]
    estimates = pd.concat([run.effects()["estimate"] for run in runs], axis=1)
    errors = estimates.sub(pd.Series(TRUTH), axis=0, level="effect").drop("all", level="effect")
    assert errors.notna().to_numpy().sum() == 4 * 3 * 16
    assert (errors.mean(axis=1).abs() < 4 * errors.sem(axis=1)).all()


def test_percentages_summarise_a_normal_on_log_r(ensemble):
    row = ensemble.effects().loc[("rf0", "schools")]
    cuts = -100 * np.expm1(np.random.default_rng(0).normal(row["estimate"], row["se"], 400_000))
    expected = [cuts.mean(), np.median(cuts), cuts.std(), *np.percentile(cuts, [2.5, 97.5])]
    np.testing.assert_allclose(row["mean":], expected, rtol=0.005)


def test_results_depend_on_the_seed_but_not_on_cores_or_other_methods(panel, ensemble):
    methods = ["rf1", "dyn", "bt"]
    again = regress(panel, methods=methods, cores=2, **QUICK).effects()
    pd.testing.assert_frame_equal(again, ensemble.effects().loc[methods])
    other = regress(panel, methods="bt", seed=1, **QUICK).effects()
    assert (other["se"] != again.loc[["bt"], "se"]).all()


def test_settings_override_the_study_which_overrides_the_preset(panel):
    study = npistan.study(panel).change(
        regression={"lag": 12, "step": 3, "lags": {}, "offsets": {}},
        effects={"closures": ["schools", "curfew"]},
    )
    ensemble = regress(study, methods=["dk"], step=6)
    assert (ensemble.settings.lag, ensemble.settings.step) == (12, 6)
    assert list(ensemble.effects().loc["dk"].index) == ["closures", "masks"]
    preset = regress(study, preset="stopptcovid", methods=["dk"], vaccination=None).settings
    assert (preset.lag, preset.gaps) == (12, "interpolate")


def test_the_generation_interval_is_the_study_s(panel, ensemble):
    interval = {"family": "gamma", "mean": 2 * 5.06, "sd": 2 * 2.11}
    slow = regress(npistan.study(panel).change(generation_interval=interval), methods="dk")
    ratio = slow.effects()["estimate"] / ensemble.effects()["estimate"]
    assert ratio["dk", "schools"] == pytest.approx(2, abs=0.1)


def test_a_failing_method_costs_only_itself(panel, monkeypatch):
    monkeypatch.setattr(runner, "two_way", lambda *_: 1 / 0)
    result = regress(panel, methods=["2wfe", "pcr", "vac", "dk"], pcr_components=9)
    assert list(result.effects().index.unique("method")) == ["dk"]
    assert result.failures["2wfe"].startswith("ZeroDivisionError")
    assert "pcr_components is 9, but there are 3" in result.failures["pcr"]
    assert "Set vaccination" in result.failures["vac"]


def test_one_region_loses_only_the_day_effects():
    result = regress(as_panel(*simulate(n_regions=1)), cores=1, **QUICK)
    assert list(result.failures) == ["2wfe"]


@pytest.mark.parametrize("all_failed", [False, True])
def test_a_saved_folder_reopens_whole(ensemble, panel, tmp_path, all_failed):
    if all_failed:
        ensemble = regress(panel, methods=["vac"])
    ensemble.save(tmp_path)
    loaded = npistan.Ensemble.load(tmp_path)
    for name in TABLES:
        table = getattr(loaded, name)()
        assert table.to_csv() == getattr(ensemble, name)().to_csv()
        assert len(pd.read_csv(tmp_path / f"{name}.csv")) == len(table)
    for name in ("settings", "failures", "details", "notes"):
        assert getattr(loaded, name) == getattr(ensemble, name)
    assert npistan.compare_methods(tmp_path).empty == all_failed


def test_what_is_not_a_readable_result_is_refused(ensemble, tmp_path):
    path = tmp_path / "regression.nc"
    with pytest.raises(NpistanError, match="There is no"):
        npistan.Ensemble.load(tmp_path)
    ensemble.save(tmp_path)
    stored = xr.load_dataset(path)
    for attrs, message in [
        ({"npistan_format": 2}, "Upgrade"),
        ({"format": ""}, "not a regression"),
    ]:
        stored.assign_attrs(attrs).to_netcdf(path)
        with pytest.raises(NpistanError, match=message):
            npistan.Ensemble.load(tmp_path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(NpistanError, match="damaged"):
        npistan.Ensemble.load(tmp_path)


def test_without_the_extra_the_message_says_how_to_get_it(panel, monkeypatch):
    monkeypatch.setattr(module, "find_spec", lambda name: None)
    with pytest.raises(NpistanError, match=r'pip install "\.\[regression\]"'):
        regress(panel)


def fit_with(effect, *summary, converged=True, approximate=False):
    index = pd.Index([effect], name="effect")
    table = pd.DataFrame([summary], index, ["median", "lower95", "upper95"])
    study = SimpleNamespace(model="default")
    return SimpleNamespace(
        effects=lambda: table, study=study, converged=converged, approximate=approximate
    )


def test_the_comparison_marks_disagreement(panel):
    ensemble = regress(panel, methods=["dk", "arma"])
    fits = fit_with("schools", -20, -30, -10), fit_with("schools", 30, -40, 60, converged=False)
    rows = npistan.compare_methods(ensemble, *fits).loc["schools"]
    assert list(rows.index) == ["dk", "arma", "stan:default", "stan:default#2"]
    assert list(rows["sign_differs"]) == [False, False, True, False]
    assert list(rows["conflicts"]) == ["stan:default", "stan:default", "dk, arma", ""]
    assert list(rows["converged"]) == [True, True, True, False]
    wild = [fit_with("schools", n, n - 1, n + 1, converged=False) for n in (-70, -80, -90)]
    rows = npistan.compare_methods(ensemble, *wild).loc["schools"]
    assert not rows["sign_differs"].any() and set(rows["conflicts"]) == {""}
    quick = npistan.compare_methods(ensemble, fit_with("schools", 30, 20, 40, approximate=True))
    assert quick.loc["schools"].index[-1] == "stan:default (approximate)"
    with pytest.raises(NpistanError, match="same study"):
        npistan.compare_methods(ensemble, fit_with("other", 1, 0, 2))


def command(*arguments):
    return CliRunner().invoke(build(), ["regress", "--disease", "covid-19", *map(str, arguments)])


def test_the_command_writes_what_it_can_and_reports_the_rest(panel, tmp_path):
    panel.to_frame().to_csv(tmp_path / "data.csv", index=False)
    out = tmp_path / "new" / "out"
    options = ["--method", "dk,vac", "--set", "lag=15", "--set", "weights=equal", "--seed", 3]
    done = command(tmp_path / "data.csv", "--out", out, *options)
    assert done.exit_code == INCOMPLETE, done.stderr
    assert "schools" in done.stdout
    assert "failed: vac" in done.stderr
    header = (out / "effects.csv").read_text().splitlines()[0]
    assert header == "method,effect,estimate,se,mean,median,sd,lower95,upper95"
    settings = npistan.Ensemble.load(out).settings
    assert (settings.lag, settings.weights, settings.seed) == (15, "equal", 3)
    assert set(pd.read_csv(out / "comparison.csv")["method"]) == {"dk"}


def test_the_command_refuses_bad_input_before_writing(panel, tmp_path):
    data = tmp_path / "data.csv"
    panel.to_frame().eval("copy = masks").to_csv(data, index=False)
    for options, message in [
        (["--out", tmp_path / "out"], "copy is determined by masks"),
        (["--out", data / "out"], "not a writable folder"),
        (["--out", tmp_path / "out", "--set", "lagg=3"], "Did you mean 'lag'"),
    ]:
        error = command(data, *options).exception
        assert isinstance(error, NpistanError)
        assert message in str(error)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["brauner", "second-wave"])
def test_named_studies_run_and_report_their_own_effects(real_data, name):
    ensemble = npistan.regress(name, cores=1, replicates=20, refits=2, forest_trees=3)
    assert not ensemble.failures
    assert list(ensemble.effects().loc["dk"].index) == list(npistan.study(name).effects)

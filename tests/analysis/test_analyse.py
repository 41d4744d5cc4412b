"""``analyse`` from its arguments to its report. One small analysis is fitted, and then shared."""

import html
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from typer.testing import CliRunner

import npistan
from npistan import NpistanError, plot
from npistan._analysis import finishing
from npistan._checks import suite, work
from npistan._checks.jobs import stored_job
from npistan._checks.verdicts import LITTLE, RULES, UNTOLD
from npistan._cli import build
from npistan._fit.folder.stored import read_dataset, write_dataset
from npistan._runner.folder import Task, read_record
from tests.checks.suites import PLAN, tiny_panel, tiny_study
from tests.support import command

CURFEW = "<b>curfew"
STARTS = {"masks": [5, 12, 18], "bars": [6, 13, 19], CURFEW: [22, 4, 9]}
STUDY = """
generation_interval = { family = "gamma", mean = 5, sd = 2 }
delays.cases = { family = "gamma", mean = 5, sd = 2 }
priors = { r0_mean = 1.8, r0_sd = 0.2, noise_sd = 0.03 }
data.files = ["table.csv"]
checks = { folds = 2, grid = "short", analyses = ["npi-dates"], assumptions = false }
labels = { bars = "<i>Bars" }
sampler = { chains = 2, draws = 60, warmup = 40, min_ess = 1, max_rhat = 9, daily_draws = 40 }
"""


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """Its study file is gone afterwards, as on a cluster's node."""
    home = tmp_path_factory.mktemp("analysis")
    tiny_panel(STARTS).to_frame().to_csv(home / "table.csv", index=False)
    (home / "mine.toml").write_text(STUDY)
    options = ["--model", "default", "--cores", 1, "--daily-table"]
    run = command("analyse", "mine.toml", "--out", "out", *options, cwd=home)
    (home / "mine.toml").unlink()
    assert run.returncode == 0 and "Warning:" not in run.stderr, run.stderr
    return home / "out", run


@pytest.fixture
def folder(first_run, tmp_path, monkeypatch):
    """A copy, in which finishing skips its slow steps."""
    monkeypatch.setattr(finishing, "report", lambda folder: None)
    monkeypatch.setattr(finishing, "averted", lambda *_, **__: pd.DataFrame())
    monkeypatch.setattr(finishing, "methods_text", lambda *_: "")
    return shutil.copytree(first_run[0], tmp_path / "copy")


def task_of(folder, condition):
    return Task.within(folder, npistan.status(folder).at[("analysis", condition), "key"])


def fail(folder, *conditions):
    for condition in conditions:
        task_of(folder, condition).finish(["summary.nc"], state="not converged", message="No.")


@pytest.fixture
def fitted(monkeypatch, first_run):
    """The studies that get fitted. Each takes the results of a check of the first run."""
    studies, done = [], task_of(first_run[0], "npi-dates: 3 days earlier").path

    def run(tasks, work, runner):
        for task in (task for task in runner.share(tasks) if not task.finished()):
            studies.append(stored_job(task.path)[0])
            shutil.copy(done / "summary.nc", task.path)
            task.finish(["summary.nc"])

    monkeypatch.setattr(suite, "run", run)
    return studies


def test_the_command_shows_progress_and_writes_every_result(first_run):
    out, run = first_run
    assert (
        re.search(r"(?s)\[1/1\] main fit: done.*\[8/8\]", run.stderr)
        and "report.html" in run.stderr
    )
    result, fit = npistan.Analysis.load(out), npistan.load(out)
    assert run.stdout.strip() == repr(result) and (out / "daily.csv").is_file()
    table = result.conditions()
    assert table["check"].value_counts().to_dict() == {
        "main": 1, "event study": 1, "placebo": 1, "planted": 1, "sensitivity": 2, "holdout": 2,
        "approximation": 1,
    }  # fmt: skip
    assert not fit.approximate and table["approximate"].any()
    verdicts, ends = result.verdicts(), ["median", "lower95", "upper95"]
    np.testing.assert_allclose(verdicts[ends], fit.effects()[ends])
    medians = result.estimates().query("check != 'main'")["median"].groupby("effect", sort=False)
    np.testing.assert_allclose(verdicts[["lowest", "highest"]], medians.agg(["min", "max"]))
    assert set(result.false_effects().groupby("check")["truth"].max().items()) == {
        ("placebo", 0), ("planted", 20),
    }  # fmt: skip
    assert max(map(len, run.stdout.splitlines())) <= 80
    weeks = pd.read_csv(out / "event_study.csv", index_col=[0, 1, 2])
    pd.testing.assert_frame_equal(weeks, result.event_study(), rtol=1e-5, check_index_type=False)
    np.testing.assert_allclose(
        pd.read_csv(out / "averted.csv")["averted"], result.averted()["averted"], rtol=1e-5
    )
    methods = (out / "methods.md").read_text(encoding="utf-8")
    assert r"masks, \<i\>Bars" in methods and "Hoffman MD" in methods and "Flaxman" not in methods
    written = pd.read_csv(out / "analysis_verdicts.csv")
    assert written["verdict"].tolist() == verdicts["verdict"].tolist()
    assert len(npistan.Validation.load(out).conditions()) == 2
    assert len(npistan.Sensitivity.load(out).conditions()) == 3
    assert not (out / "regression").exists()


def test_only_the_regressions_that_a_study_names_are_run(first_run, folder, fitted):
    study, out = first_run[0] / "study.toml", folder
    npistan.analyse(study, out, model="default", regression={"methods": ["dk"]})
    shown = set(npistan.Ensemble.load(out / "regression").effects().loc["dk"].index)
    assert "all" in shown and not shown & {"masks", "bars"}
    npistan.analyse(study, out, model="default")
    assert not list(out.glob("regression/*"))


def test_the_checks_start_from_the_main_fit_if_it_is_there(folder):
    main, check = (task_of(folder, name).path for name in ("main fit", "placebos"))
    job, study = read_record(check / "job.json"), stored_job(check)[0]
    assert job["start"] == main.name and work._start(check, job, study).study.model == "default"
    assert work._start(check, job, study.change(model="renewal")) is None
    (folder / "fit.nc").unlink()
    (main / "fit.nc").write_text("cut short")
    assert work._start(check, job, study) is None


def test_the_checks_are_fitted_exactly_if_the_approximation_is_off(folder, monkeypatch):
    assert "approximation agrees" in " ".join(repr(npistan.Analysis.load(folder)).split())
    task = task_of(folder, "main fit, approximated")
    summary = read_dataset(task.path / "summary.nc")
    write_dataset(summary.assign(draws=summary["draws"] - 40), task.path / "summary.nc")
    task.finish(["summary.nc"])
    monkeypatch.setattr(suite, "run", lambda *_: None)
    result = npistan.resume(folder)[0]
    table = result.conditions()
    assert table.index[table["approximate"]].tolist() == ["main fit, approximated"]
    assert table["refitted"].sum() == 7 and "approximation disagrees" in repr(result)


def test_a_pre_trend_and_the_path_reach_the_verdicts(first_run):
    result = npistan.Analysis.load(first_run[0])
    weeks = result.event_study()
    result._keep("event_study", weeks.assign(pre_trend=weeks.index.isin(["all"], "effect")))
    path = [["only NPIs", "npi-dates: 3 days later"], ["drift", "main fit"]]
    result.dataset.attrs["path"] = json.dumps(path)
    table, medians = result.verdicts(), result.estimates()["median"].xs("all", level="effect")
    assert table.index[table["pre_trend"]].tolist() == ["all"]
    ends = sorted(medians[[name for _, name in path]])
    assert table.loc["all", ["path_lowest", "path_highest"]].tolist() == ends
    assert (
        "unrecorded drift in R and in reporting moves it most" in result._findings()[-1].grounds()
    )
    assert len(plot.assumptions(result)) == len(table)
    pyplot.close("all")


def test_the_report_opens_with_the_verdicts_and_says_which_npis_are_inseparable(first_run):
    text = (first_run[0] / "report.html").read_text(encoding="utf-8")
    header = text.partition("</header>")[0]
    lines = re.findall(r"<li class=.*", header)
    assert len(lines) == 4 and html.escape(CURFEW) in lines[2] and CURFEW not in text
    for line, other in zip(lines, ("&lt;i&gt;Bars", "masks"), strict=False):
        assert UNTOLD.capitalize() in line and f"not separable from {other}" in line
    assert "cases in North, =1+1, NA, 2 March 2020 to 10 April 2020" in header
    assert 'data-name="verdicts"' in header and "Missing from this report" not in header
    assert header.count('role="alert"') == len(npistan.load(first_run[0]).flags)
    rules = text.partition(f'id="{re.search("#([^>]*).>stated rules", header)[1]}"')[2][:9000]
    assert all(rule in html.unescape(rules) for _, rule in RULES)


def test_the_figure_draws_the_estimates(first_run):
    result = npistan.Analysis.load(first_run[0])
    ax = plot.checks(result)
    assert len(plot.table(ax)) == len(result.estimates()) + len(result.false_effects()) - 1
    assert ax.get_title("right") == "APPROXIMATE checks"
    pyplot.close(ax.figure)


def test_the_written_study_repeats_the_analysis_without_a_new_fit(first_run, folder, fitted):
    (folder / "study.toml").write_text("# mine")
    again = npistan.analyse(first_run[0] / "study.toml", folder, model="default")
    assert fitted == [] and (folder / "study.toml").read_text() == "# mine"
    assert npistan.study(folder / "study-used.toml").checks.folds == 2
    pd.testing.assert_frame_equal(again.verdicts(), npistan.Analysis.load(first_run[0]).verdicts())


def test_the_last_shard_writes_the_results_from_the_folder_alone(folder, fitted):
    (folder / "analysis.nc").unlink()
    for condition in ("npi-dates: 3 days earlier", "npi-dates: 3 days later"):
        (task_of(folder, condition).path / "done.json").unlink()
    for shard in (1, 2):
        assert not (folder / "analysis.nc").exists()
        npistan.resume(folder, npistan.Runner(shard=(shard, 2)))
        assert len(fitted) == shard
    assert npistan.Analysis.load(folder).complete
    assert "--array=1-9" in npistan.sbatch(folder).read_text()


def test_failed_approximations_are_refitted_up_to_a_limit(first_run, folder, fitted):
    before = npistan.Analysis.load(folder).conditions()
    failing = before.query("approximate and check in ('sensitivity', 'holdout')").index[:3]
    fail(folder, *failing)
    allowed = 1 + before.loc[: failing[0], "refitted"].sum()
    study = first_run[0] / "study.toml"
    result = npistan.analyse(study, folder, model="default", refits=int(allowed))
    assert len(fitted) == 1 and fitted[0].sampler.approximate is False
    assert fitted[0].sampler.draws  # so it neither restarts nor runs on
    assert result.conditions().loc[failing, "refitted"].tolist() == [True, False, False]
    assert not result.estimates().index.isin(failing[1:], level="condition").any()
    assert "NOT COUNTED" in repr(result) and "robust" not in result.verdicts()["verdict"].tolist()
    assert CliRunner().invoke(build(), ["resume", str(folder)]).exit_code == 3
    assert len(fitted) == 1


def test_only_the_main_fit_waits_for_all_parameters(first_run, tmp_path):
    study = npistan.study(first_run[0] / "study.toml", model="default", converge="all")
    npistan.analyse(study, tmp_path, runner=PLAN)
    names = npistan.status(tmp_path).loc["analysis"].index
    asked = {name: stored_job(task_of(tmp_path, name).path)[0].sampler.converge for name in names}
    assert asked.pop("main fit") == "all" and set(asked.values()) == {"effects"}


def test_nothing_is_judged_on_a_main_fit_that_has_not_converged(folder, fitted):
    fail(folder, "main fit")
    assert set(npistan.resume(folder)[0].verdicts()["verdict"]) == {"not judged"}
    assert fitted == []


def test_there_are_no_verdicts_without_the_main_fit(folder):
    (task_of(folder, "main fit").path / "done.json").unlink()
    result = npistan.resume(folder, PLAN)[0]
    assert "no verdicts" in repr(result)
    with pytest.raises(NpistanError, match="main fit has not finished"):
        result.verdicts()


def test_another_commands_results_are_kept(first_run, folder, fitted):
    npistan.sensitivity(first_run[0] / "study.toml", folder, first=1, approximate=True)
    before = (folder / "sensitivity.nc").read_bytes()
    result = npistan.analyse(first_run[0] / "study.toml", folder, model="default")
    assert (folder / "sensitivity.nc").read_bytes() == before
    assert any("Kept sensitivity.nc" in note for note in result.notes)


def test_the_model_is_general_and_only_the_main_fit_is_exact(caplog):
    result = npistan.analyse(npistan.study("example", model="default"), None, disease="influenza")
    table = result.conditions()
    assert result.study.model == "general" and "pass --model default" in caplog.text
    assert table.index[~table["approximate"]].tolist() == ["main fit"]
    assert {"outcomes: deaths only", "model: random-walk", "assumptions: drift"} <= set(table.index)
    assert (table["check"] == "holdout").sum() == 1


def test_one_region_has_its_last_days_held_out():
    study = tiny_study(tiny_panel({"masks": [15]}, ["North"]), approximate=False)
    table = npistan.analyse(study, None, model="default").conditions()
    assert table.query("check == 'holdout'").index.tolist() == ["holdout: last 20 days"]
    assert not table["approximate"].any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "assumes no disease. Pass --disease with one of covid-19"),
        ({"generation_interval": {"family": "gamma", "mean": 3, "sd": 1}}, "own delays.cases in"),
        ({"disease": "measles"}, "cases"),
        ({"disease": "rsv", "refits": -1}, "0 or more"),
        ({"disease": "rsv", "refits": 2, "approximate": False}, "all exact"),
        ({"disease": "rsv", "daily_draws": 0}, "daily draws"),
        ({"disease": "rsv", "labels": {"mask": "Masks"}}, "labels: 'mask'. Did you mean 'masks'"),
    ],
)
def test_what_cannot_be_analysed_is_refused_before_anything_is_written(options, words, tmp_path):
    with pytest.raises(NpistanError, match=words):
        npistan.analyse(tiny_panel(), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_study_that_init_starts_still_assumes_a_disease(tmp_path):
    tiny_panel().to_frame().to_csv(tmp_path / "table.csv", index=False)
    study = npistan.init(tmp_path / "table.csv", out=tmp_path / "study.toml")
    with pytest.raises(NpistanError, match="assumes no disease"):
        npistan.analyse(study, None)


@pytest.mark.full
def test_the_demo_finds_the_truth(tmp_path):
    result = npistan.analyse("waves", tmp_path)
    table, truth = result.verdicts(), pd.Series(result.study.truth)
    assert result.complete and not result.report.problems
    assert (table["lower95"] - 2 < truth).all() and (truth < table["upper95"] + 2).all()
    assert table["verdict"].tolist()[:5] == ["robust", "robust", LITTLE, UNTOLD, UNTOLD]
    assert "not separable from University closures" in table.at["schools", "reason"]

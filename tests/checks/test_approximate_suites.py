"""Suites of approximate fits, and which of them are refitted exactly."""

import subprocess
import sys

import pandas as pd
import pytest

import npistan
from npistan import NpistanError
from npistan._checks import suite
from npistan._checks.jobs import stored_job
from npistan._checks.sensitivity import GRIDS
from npistan._checks.work import run_job
from npistan._fit.folder.stored import read_dataset, write_dataset
from npistan._runner.folder import Task
from tests.checks.suites import PLAN, draws_summary, tiny_study

# By a condition's seed: its approximate and its exact effect. None fails.
EFFECTS = {7: (20, 20), 1: (None, 21), 2: (10, 22), 3: (15, 16), 4: (19, 19), 5: (30, 29)}


def analysis(out, **options):
    own = {str(seed): {"sampler": {"seed": seed}} for seed in range(1, 6)}
    study = tiny_study(seed=7, checks={"conditions": {"seeds": own}})
    return npistan.sensitivity(study, out, analyses=["seeds"], **options)


@pytest.fixture
def made_up_fits(monkeypatch):
    monkeypatch.setitem(GRIDS, "general", lambda study: [])

    def run(tasks, work, runner):
        for task in (task for task in tasks if not task.finished()):
            study = stored_job(task.path)[0]
            effect = EFFECTS[study.sampler.seed][not study.sampler.approximate]
            draws = dict.fromkeys(["masks", "<b>curfew"], [effect or 90.0] * 4)
            write_dataset(draws_summary(draws), task.path / "summary.nc")
            task.finish(["summary.nc"], state="done" if effect else "not converged")

    monkeypatch.setattr(suite, "run", run)


def exact(result):
    return result.conditions().query("not approximate")["label"].tolist()


def test_refits_take_the_failed_and_then_the_ends(made_up_fits, tmp_path):
    rough = analysis(tmp_path, approximate=True)
    assert "APPROXIMATE fits: 6 of 6. 1 FAILED" in repr(rough)
    assert exact(analysis(tmp_path, approximate=True, refit="failed")) == ["1"]
    result = analysis(tmp_path, approximate=True, refit="ends")
    assert exact(result) == ["default", "1", "2", "3", "5"]  # 3 is lowest once 2 is exact
    assert result.categories().iloc[0][["lowest", "highest"]].tolist() == [16, 29]
    assert exact(npistan.resume(tmp_path)[0]) == exact(npistan.Sensitivity.load(tmp_path))
    assert npistan.status(tmp_path)["approximate"].sum() == 1
    assert pd.read_csv(tmp_path / "sensitivity_scores.csv")["approximate"].all()
    effects = pd.read_csv(tmp_path / "sensitivity_effects.csv")
    assert set(effects.query("approximate")["label"]) == {"4"}

    whole = analysis(tmp_path, runner=PLAN).conditions()  # an exact run finds the refits
    assert "approximate" not in whole and whole.query("state != 'done'")["label"].tolist() == ["4"]


def test_refits_can_be_planned_once_the_approximate_fits_have_ended(made_up_fits, tmp_path):
    with pytest.raises(NpistanError, match="without --refit first"):
        analysis(tmp_path, approximate=True, refit="failed", runner=PLAN)
    analysis(tmp_path, approximate=True)
    planned = analysis(tmp_path, approximate=True, refit="ends", runner=PLAN)
    assert exact(planned) == ["default", "1", "2", "5"] and not planned.complete
    assert npistan.resume(tmp_path)[0].complete


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"refit": "failed"}, "Add --approximate"),
        ({"refit": "ends", "approximate": True}, "Only sensitivity"),
        ({"refit": "all", "approximate": True}, "failed"),
    ],
)
def test_a_refit_that_cannot_be_is_refused(study, options, words):
    with pytest.raises(NpistanError, match=words):
        npistan.validate(study, None, **options)


def test_an_approximate_holdout_is_scored_and_labelled(study, tmp_path):
    options = {"scheme": "last-days", "checks": {"last_days": 5}, "approximate": True}
    planned = npistan.validate(study, tmp_path, runner=PLAN, **options)
    task = Task.within(tmp_path, planned.conditions()["key"].item())
    task.finish(**run_job(task.path))
    result = npistan.resume(tmp_path, PLAN)[0]
    assert result.approximate and result.scores()["coverage95"].item() > 0.7
    report = npistan.report(tmp_path)
    assert not report.problems and "APPROXIMATE fits: 1 of 1" in report.path.read_text()


@pytest.mark.parametrize("approximate", [True, False])
def test_only_an_exact_sensitivity_fit_serves_as_a_holdout_too(study, tmp_path, approximate):
    options = {"runner": PLAN, "approximate": approximate}
    held = npistan.validate(study, tmp_path, **options).conditions()["key"]
    varied = npistan.sensitivity(study, tmp_path, analyses="regions", **options).conditions()
    keys = varied.query("analysis == 'regions'")["key"]
    assert len(keys) and keys.isin(held).tolist() == [not approximate] * len(keys)
    if approximate:
        run_job(path := Task.within(tmp_path, keys.iloc[0]).path)
        assert set(read_dataset(path / "summary.nc")) == {"alpha", "draws", "left_out"}


def test_regression_methods_are_not_marked(study):
    check = npistan.check_design(study, None, simulations=1, methods=["dk"], approximate=True)
    table = check.conditions()
    assert (table["approximate"] == (table["method"] != "dk")).all()


def test_status_loads_nothing_that_fits():
    code = "import sys, npistan; npistan.status; print({'scipy', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_only_the_fit_that_others_start_from_keeps_its_centre(tmp_path):
    own = {"seeds": {"other": {"sampler": {"seed": 99}}}}
    study = tiny_study(approximate=True, checks={"conditions": own})
    keys = npistan.sensitivity(study, tmp_path, analyses=["seeds"], runner=PLAN).conditions()["key"]
    paths = [Task.within(tmp_path, key).path for key in keys]
    for path in paths:
        run_job(path)
    assert ["centre" in npistan.load(path).tree.children for path in paths] == [True, False]

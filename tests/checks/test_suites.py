"""Real fits on the runner: what identifies them, and that scheduling changes no number."""

import json
import shutil

import pandas as pd
import pytest

import npistan
from npistan import NpistanError, Runner
from npistan._checks.jobs import Condition, store
from npistan._checks.work import run_job
from npistan._runner.folder import Task
from tests.checks.suites import PLAN, assert_same_numbers, run_suite, tiny_panel, tiny_study

ONE = Runner(workers=1)


def key(study):
    return npistan.sensitivity(study, None, analyses=["noise"]).conditions().at["default", "key"]


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("conditions/*/fit.nc")}


def test_a_condition_is_the_fit_of_its_study(local_run, study):
    folder, result = local_run
    stored = npistan.load(folder / "conditions" / result.conditions().at["default", "key"])
    assert "daily_draws" not in stored.tree.children
    pd.testing.assert_frame_equal(stored.effects(), npistan.fit(study, cores=1).effects())
    effects = result.effects().droplevel("model")
    medians = effects["median"]["default"]["default"]
    assert medians.to_dict() == pytest.approx(stored.effects()["median"].to_dict())
    assert list(effects.loc["leave-out"].loc["masks"].index) == ["<b>curfew"]


def test_running_again_fits_nothing(local_run):
    folder, result = local_run
    before = stamps(folder)
    assert_same_numbers(run_suite(folder, ONE), result)
    assert_same_numbers(npistan.Sensitivity.load(folder), result)
    assert stamps(folder) == before and len(before) == 3


def test_shards_of_a_moved_plan_give_the_same_numbers(local_run, tmp_path):
    run_suite(tmp_path / "planned", PLAN)
    folder = shutil.move(tmp_path / "planned", tmp_path / "moved")
    assert set(npistan.status(folder)["state"]) == {"waiting"}
    assert not npistan.resume(folder, Runner(workers=1, shard=(2, 2)))[0].complete
    npistan.resume(folder, Runner(workers=1, shard=(1, 2)))
    assert_same_numbers(npistan.Sensitivity.load(folder), local_run[1])


def test_dask_gives_the_same_numbers(local_run, tmp_path, dask_cluster):
    result = run_suite(tmp_path, Runner(scheduler=dask_cluster.scheduler_address))
    assert_same_numbers(result, local_run[1])


def test_content_identifies_a_condition(study, tmp_path):
    model = npistan.new_model(tmp_path / "copy")
    same = [{"name": "other"}, {"options": {"seed_days": 7}}, {"model": model}]
    assert {key(study.change(**change)) for change in same} == {key(study)}
    model.write_text(model.read_text().replace("normal(0, noise_sd)", "normal(0, 2 * noise_sd)"))
    others = [
        study,
        study.change(model=model),
        study.change(sampler={"seed": 2}),
        study.change(priors={"r0_mean": 2}),
        study.change(delays={"cases": {"mean": 6}}),
        tiny_study(tiny_panel(n_days=41)),
    ]
    assert len(set(map(key, others))) == len(others)


@pytest.mark.parametrize(
    ("old", "new", "is_kept"),
    [
        ("model {", "// A remark\nmodel  {", True),
        ("return x / 3;", "return x / 4;", True),  # in a function that nothing calls
        ("return x / 2;", "return x / 4;", False),  # in one that a density calls
        ("half(s)", "third(s)", False),
        ('family = "default"', 'family = "other"', False),
    ],
)
def test_fits_are_kept_if_only_unused_stan_changes(study, tmp_path, old, new, is_kept):
    own = """real half(real x) { return x / 2; }
        real third(real x) { return x / 3; }
        real narrow_lpdf(vector y, real s) { return normal_lpdf(y | 0, half(s)); }
    }
    data {"""
    model = npistan.new_model(tmp_path / "copy")
    text = model.read_text().replace("}\ndata {", own).replace("normal(0, noise_sd)", "narrow(1)")
    keys = []
    for version in (text, text.replace(old, new)):
        model.write_text(version)
        plan = npistan.sensitivity(
            study.change(model=model), tmp_path / "run", analyses=["regions"], runner=PLAN
        )
        keys.append(set(plan.conditions()["key"]))
    assert old in text and keys[0] & keys[1] == (keys[0] if is_kept else set())


def test_failed_and_unconverged_fits_are_marked(tmp_path):
    """Also: the folder keeps its own copies of the data and of an edited model."""
    tiny_panel().to_frame().to_csv(tmp_path / "data.csv", index=False)
    model = npistan.new_model(tmp_path / "mine", "no-noise")
    own = {
        "short": {"sampler": {"min_ess": 10_000}},
        "empty": {"preprocess": {"thresholds": {"cases": 1e9}}},
    }
    study = tiny_study(tmp_path / "data.csv", model=model, checks={"conditions": {"mine": own}})
    npistan.sensitivity(study, tmp_path / "run", analyses=["own"], runner=PLAN)
    model.unlink(), (tmp_path / "data.csv").unlink()
    (result,) = npistan.resume(tmp_path / "run", ONE)
    table = result.conditions()
    assert list(table["state"]) == ["done", "not converged", "failed"] and not result.complete
    assert "No positive count" in table.at["mine: empty", "message"]
    retried = npistan.load(tmp_path / "run/conditions" / table.at["mine: short", "key"])
    assert retried.posterior.sizes["draw"] == 2 * study.sampler.draws
    assert result.scores()["not_converged"].tolist() == [1]
    assert result.converged_only().scores().empty


def test_a_short_job_is_not_tried_again(tmp_path):
    study = tiny_study(model="no-noise", sampler={"min_ess": 10_000})
    task = Task.within(tmp_path, store(Condition("", study, short=True), tmp_path))
    assert run_job(task.path)["state"] == "not converged"
    assert npistan.load(task.path).posterior.sizes["draw"] == study.sampler.draws


def test_newer_and_wrong_files_are_refused(local_run, tmp_path):
    with pytest.raises(NpistanError, match="holds no Validation"):
        npistan.Validation.load(local_run[0] / "sensitivity.nc")
    with pytest.raises(NpistanError, match="holds no plan"):
        npistan.status(tmp_path)
    with pytest.raises(NpistanError, match="No fit has finished"):
        run_suite(tmp_path, PLAN).scores()
    (tmp_path / "plans/sensitivity.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(NpistanError, match="newer npistan"):
        npistan.resume(tmp_path)

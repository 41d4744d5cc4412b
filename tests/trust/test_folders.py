"""No command replaces or deletes a user's file, and no folder mixes data sets."""

import shutil
import tarfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

import npistan
from npistan import NpistanError
from npistan._checks import suite
from npistan._cli import build
from npistan._fit import fitting
from npistan._fit.folder import save_folder
from npistan._fit.folder.layout import TABLES, files_of
from npistan._output.record import RECORD, held, write_beside
from npistan._runner.folder import FINISHED
from tests.checks.suites import PLAN, tiny_panel, tiny_study

STORED = Path(__file__).parents[1] / "core/format_1/general"
OTHER = {"masks": [9, 14, 20], "bars": [20, 6, 11]}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def quick(source=None):
    return tiny_study(source, model="default", daily_draws=5)


@pytest.fixture(scope="module")
def quick_fit():
    return npistan.fit(quick(), cores=1)


@pytest.fixture
def unsampled(monkeypatch):
    """Any attempt to fit fails."""

    def fail(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(fitting, "Chains", fail)
    monkeypatch.setattr(suite, "run", fail)


@pytest.fixture
def released(tmp_path):
    """An analysis from a release that kept no record."""
    with tarfile.open(STORED / "analysis.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "analysis"


def regress(study, out):
    npistan.regress(study, methods=["dk"], cores=1).save(out)


def analyse(study, out, **options):
    return npistan.analyse(study, out, model="default", **options)


@pytest.mark.parametrize(
    ("run", "name"),
    [
        (lambda study, out: npistan.fit(study, out=out), "effects.csv"),
        (lambda study, out: npistan.fit(study, out=out), "fit.nc"),
        (analyse, "report.html"),
        (analyse, "r0.csv"),
        (analyse, "methods.md"),
        (npistan.validate, "validation_scores.csv"),
        (npistan.sensitivity, "sensitivity_effects.csv"),
        (lambda study, out: npistan.check_design(study, out, simulations=1), "design.nc"),
        (regress, "regions.csv"),
        (regress, "effects.csv"),
    ],
)
def test_a_users_file_is_refused_before_fitting(run, name, tmp_path, unsampled):
    (tmp_path / name).write_text("mine")
    with pytest.raises(NpistanError, match=f"{name} would be replaced, but npistan did not"):
        run(quick(), tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


def test_an_edited_result_is_refused_by_a_rerun_and_by_resume(quick_fit, tmp_path, unsampled):
    save_folder(quick_fit, tmp_path, False)
    npistan.validate(quick(), tmp_path, runner=PLAN)
    for name in ("effects.csv", "validation_conditions.csv"):
        with (tmp_path / name).open("a") as file:
            file.write("my note\n")
    before = contents(tmp_path)
    for rerun in (lambda: npistan.fit(quick(), out=tmp_path), lambda: npistan.resume(tmp_path)):
        with pytest.raises(NpistanError, match="you have changed it"):
            rerun()
    assert contents(tmp_path) == before


@pytest.mark.parametrize("daily_table", [True, False])
def test_an_input_stays_whatever_its_name(daily_table, tmp_path):
    tiny_panel().to_frame().to_csv(table := tmp_path / "daily.csv", index=False)
    before = table.read_bytes()
    npistan.fit(quick(table), out=tmp_path, daily_table=daily_table, cores=1)
    assert table.read_bytes() == before and (tmp_path / "fit-daily.csv").exists() == daily_table


def test_the_command_does_not_regress_onto_its_input(tmp_path):
    tiny_panel().to_frame().to_csv(table := tmp_path / "comparison.csv", index=False)
    options = ["--disease", "covid-19", "--method", "dk", "--out", str(tmp_path)]
    done = CliRunner().invoke(build(), ["regress", str(table), *options])
    assert "it is an input" in str(done.exception) and list(contents(tmp_path)) == [table.name]


def test_a_written_file_that_became_an_input_is_never_deleted(tmp_path):
    write_beside(tmp_path, {"a.csv": "1", "b.csv": "1"})
    (tmp_path / "link.csv").symlink_to("a.csv")
    with held(tmp_path, [tmp_path / "link.csv"]):
        pass
    with held(tmp_path) as record:
        record.remove(["a.csv", "b.csv"])
    assert set(contents(tmp_path)) == {"a.csv", "link.csv", RECORD}
    write_beside(tmp_path, {"a.csv": "1"})
    with pytest.raises(NpistanError, match="used it as an input"):
        write_beside(tmp_path, {"b.csv": "2", "a.csv": "2"})
    assert not (tmp_path / "b.csv").exists()


def test_a_file_that_appears_during_a_fit_costs_neither(quick_fit, tmp_path):
    (tmp_path / "effects.csv").write_text("mine")
    (tmp_path / RECORD).write_text("[damaged")
    save_folder(quick_fit, tmp_path, False)
    assert (tmp_path / "earlier/1/effects.csv").read_text() == "mine"
    assert "masks" in (tmp_path / "effects.csv").read_text()


def test_a_report_and_its_figures_replace_only_their_own(quick_fit, tmp_path, monkeypatch):
    save_folder(npistan.Fit(quick_fit.tree.drop_nodes("daily_draws")), tmp_path, False)
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(NpistanError, match="did not write it"):
        npistan.report(tmp_path)
    (tmp_path / "report.html").unlink()
    npistan.report(tmp_path, figures=True)
    mine = {f"figures/{name}" for name in ("fit-mine.csv", "fit-mine.png", "fit-effects.png")}
    for name in mine:
        (tmp_path / name).write_text("mine")
    with pytest.raises(NpistanError, match=r"fit-effects\.png would be replaced"):
        npistan.report(tmp_path, figures=True)
    monkeypatch.setattr(fitting, "Chains", None)
    with pytest.raises(TypeError):
        npistan.fit(quick(), out=tmp_path)
    assert {name for name in contents(tmp_path) if name.startswith(("fig", "report"))} == mine
    assert npistan.load(tmp_path).panel.npis == quick_fit.panel.npis


def test_results_of_the_same_data_share_a_folder_and_others_move(quick_fit, tmp_path):
    save_folder(quick_fit, tmp_path, False)
    effects = (tmp_path / "effects.csv").read_bytes()
    regress(quick(), tmp_path)
    npistan.validate(quick(), tmp_path, runner=PLAN)
    assert (tmp_path / "fit-effects.csv").read_bytes() == effects
    first = set(contents(tmp_path))
    assert {"fit.nc", "regression.nc", "validation.nc"} <= first and "earlier" not in str(first)
    npistan.sensitivity(quick(tiny_panel(OTHER)), tmp_path, analyses=["leave-out"], runner=PLAN)
    assert {path.name for path in tmp_path.glob("*.nc")} == {"sensitivity.nc"}
    assert set(npistan.status(tmp_path).index.unique("suite")) == {"sensitivity"}
    assert npistan.load(tmp_path / "earlier/1").effects().equals(quick_fit.effects())
    save_folder(quick_fit, tmp_path, False)  # as for imported draws, with no data at hand
    assert {path.name for path in tmp_path.glob("*.nc")} == {"fit.nc"}


def test_every_table_of_a_release_is_recognised(released):
    found = {name for kind in TABLES for name in files_of(released, kind)}
    found |= set(files_of(released, "regression", "regression"))
    paths = [*released.glob("*.csv"), *released.glob("regression/*.csv")]
    assert {path.relative_to(released).as_posix() for path in paths} <= found


def test_a_fit_into_a_released_analysis_leaves_no_verdict_and_loses_nothing(released):
    with (released / "effects.csv").open("a") as file:
        file.write("my note\n")
    before = contents(released)
    npistan.fit(quick(), out=released, cores=1)
    assert set(before.values()) <= set(contents(released).values())
    assert {path.name for path in released.glob("*.nc")} == {"fit.nc"}
    assert not list(released.glob("regression/*"))
    assert len(npistan.Analysis.load(released / "earlier/1").verdicts())


def test_a_fit_of_the_same_data_takes_the_verdicts_of_the_old_one_away(released):
    fit = npistan.load(released)
    save_folder(fit, released, False)
    assert not (released / "analysis.nc").exists() and (released / "earlier/1/analysis.nc").exists()
    assert (released / "regression/regression.nc").exists()


def test_a_rerun_that_fails_leaves_nothing_that_looks_current(released, unsampled):
    with pytest.raises(KeyboardInterrupt):
        analyse(quick(), released)
    assert {path.name for path in released.glob("*.*")} == {RECORD, "study.toml", "study.data.csv"}
    assert not npistan.status(released)["state"].isin(FINISHED).any()


def test_an_analysis_keeps_the_study_file_that_it_was_given(tmp_path):
    analyse(quick(), tmp_path, runner=PLAN)
    before = {name: own for name, own in contents(tmp_path).items() if name.startswith("study")}
    options = ["--model", "default", "--seed", "5", "--plan-only", "--out", str(tmp_path)]
    assert (
        not CliRunner()
        .invoke(build(), ["analyse", str(tmp_path / "study.toml"), *options])
        .exit_code
    )
    analyse(quick(tiny_panel(OTHER)), tmp_path, runner=PLAN)
    assert before.items() <= contents(tmp_path).items()
    assert npistan.study(tmp_path / "study-used.toml").panel().npis == list(OTHER)


def test_a_report_leaves_out_what_is_not_of_its_fit(released, quick_fit, tmp_path):
    npistan.Fit(quick_fit.tree.drop_nodes("daily_draws")).save(tmp_path / "fit.nc")
    shutil.copy(tmp_path / "fit.nc", released)
    path, problems = npistan.report(released)
    assert len(problems) == 5 and all("other data" in own for own in problems)
    assert '<ul class="verdicts">' not in path.read_text(encoding="utf-8")


def test_a_study_file_replaces_only_the_data_that_it_wrote_beside_it(tmp_path):
    quick().to_toml(path := tmp_path / "new/study.toml")
    quick(tiny_panel(OTHER)).to_toml(path)
    assert npistan.study(path).panel().npis == list(OTHER)
    path.with_suffix(".data.csv").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(NpistanError, match="you have changed it"):
        quick().to_toml(path)
    assert contents(tmp_path) == before

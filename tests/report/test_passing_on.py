"""A report names no folder, and gives no regression's estimate of what cannot be separated."""

import html
import shutil
from pathlib import Path

import pandas as pd
import pytest

import npistan
from npistan._checks.suite import by_model
from npistan._report.paths import without_folders
from tests.checks.suites import PLAN, tiny_panel, tiny_study


def test_a_report_names_files_without_their_folders(tmp_path):
    (home := tmp_path / "Jo's secret place").mkdir()
    tiny_panel().to_frame().to_csv(home / "table.csv", index=False)
    model = shutil.copy(npistan.models().at["no-noise", "file"], home / "mine.stan")
    study = tiny_study(home / "table.csv", model=model, daily_draws=0)
    study = study.replace(priors={"r0_mean": 1.8})
    npistan.fit(study, out=home / "out", cores=1)
    npistan.sensitivity(study, home / "out", analyses=["leave-out"], runner=PLAN)
    (home / "out/design.nc").write_text("cut short")
    text = html.unescape(npistan.report(home / "out").path.read_text(encoding="utf-8"))
    assert '"table.csv"' in text and "model mine.stan" in text and "design.nc is missing" in text
    assert "secret" not in text and tmp_path.name not in text


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("Cannot read /home/jo/a.csv: gone", "Cannot read a.csv: gone"),
        ('files = ["C:\\\\Jo Li\\\\a.csv"]', 'files = ["a.csv"]'),
        ("see C:\\Jo Li\\a.csv", "see a.csv"),
        ("bars/clubs/cafes, https://a.org/b/c, a / b / c, /** x */ // y", None),
    ],
)
def test_only_paths_are_shortened(text, wanted):
    shortened = without_folders(Path("out"), ['files = ["C:\\\\Jo Li\\\\a.csv"]'])
    assert shortened(text) == (wanted or text)


def test_models_of_one_name_are_labelled_by_the_folders_that_differ(tmp_path):
    files = [tmp_path / name / "mine.stan" for name in "ab"]
    for path in files:
        path.parent.mkdir()
        shutil.copy(npistan.models().at["default", "file"], path)
    assert list(by_model(tiny_study(), files)) == ["a/mine.stan", "b/mine.stan"]


def test_npis_that_a_regression_cannot_separate_get_no_estimate(tmp_path):
    panel = tiny_panel({"masks": [5, 12, 18], "bars": [6, 13, 19], "curfew": [25, 1, 9]})
    npistan.regress(tiny_study(panel), methods=["dk"], cores=1).save(tmp_path)
    path, problems = npistan.report(tmp_path, figures=True)
    shown = set(pd.read_csv(tmp_path / "figures/regression-methods.csv")["effect"])
    assert not problems and "all" in shown and not shown & {"masks", "bars"}
    assert "cannot separate: masks, bars" in path.read_text(encoding="utf-8")

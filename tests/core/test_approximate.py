"""An approximate fit is a ``Fit`` that says what it is, wherever its numbers go."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from typer.testing import CliRunner

import npistan
from npistan import plot
from npistan._cli import NOT_CONVERGED, build
from npistan._fit import approximate
from npistan.plot._canvas import detached
from tests.checks.suites import tiny_study


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("approximate")


@pytest.fixture(scope="module")
def rough(folder):
    return npistan.fit(tiny_study(), approximate=True, out=folder, daily_table=True)


def test_it_is_close_to_the_exact_fit(example_fit):
    fit = npistan.fit("example", approximate=True)
    assert fit.converged and not fit.flags
    assert fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"] == 1000
    gaps = (fit.effects() - example_fit.effects()).abs().max()
    assert gaps["mean"] < 1.5 and gaps[["lower95", "upper95"]].max() < 3


def test_an_exact_fit_bears_no_trace_of_it(example_fit):
    assert example_fit.approximate is False
    assert "approxima" not in f"{example_fit!r}{example_fit.tree.attrs.keys()}".lower()
    assert "approximate" not in example_fit.tree.attrs["complete_study"]


def test_printouts_and_files_are_labelled(rough, folder):
    stored = npistan.load(folder)
    assert stored.approximate and stored.converged and stored.diagnostics()["r_hat"].isna().all()
    scenario = npistan.scenario(stored, remove=["masks"], draws=5)
    for text in (stored._repr_html_(), *map(repr, (stored, scenario, npistan.interpret(stored)))):
        assert "APPROXIMATE" in text
    tables = [pd.read_csv(path) for path in folder.glob("*.csv")]
    assert len(tables) == 5 and all(table["approximate"].all() for table in tables)


@pytest.mark.parametrize("draw", [plot.effects, plot.fit, plot.convergence, plot.correlation])
def test_figures_are_labelled(rough, draw):
    with detached():
        figure = np.ravel(draw(rough))[0].figure
    assert "APPROXIMATE" in [text.get_text() for text in figure.findobj(Text)]


def test_arviz_is_told(rough):
    assert rough.to_arviz().attrs["approximate"]


def test_the_report_is_labelled(rough, folder):
    report = npistan.report(folder, figures=True)
    assert not report.problems and "Fit, approximate" in report.path.read_text()
    assert pd.read_csv(folder / "figures/fit-effects.csv")["approximate"].all()


def test_unused_settings_are_named(rough):
    assert rough.posterior.sizes["chain"] * rough.posterior.sizes["draw"] == 250  # the fewest
    notes = " ".join(rough.notes)
    assert all(word in notes for word in ("sampler.warmup", "sampler.max_rhat", "not 40"))
    assert not approximate.sampler_notes(npistan.study("example", model="renewal", draws=300))


@pytest.mark.parametrize(("min_ess", "draws"), [(20, 125), (100, 125), (400, 500), (800, 1000)])
def test_the_draws_follow_the_ess_that_is_asked_for(min_ess, draws):
    study = npistan.study("example", sampler={"chains": 2, "min_ess": min_ess})
    assert approximate.draws_per_chain(study.sampler) == draws
    assert not approximate.sampler_notes(study)


def test_a_failed_diagnostic_exits_with_3(tmp_path, monkeypatch):
    monkeypatch.setattr(approximate, "MAX_ERROR", 0.0)
    tiny_study().to_toml(tmp_path / "study.toml")
    arguments = ["fit", str(tmp_path / "study.toml"), "--approximate", "--out", str(tmp_path)]
    result = CliRunner().invoke(build(), arguments)
    assert result.exit_code == NOT_CONVERGED and "FAILED its diagnostic" in result.stdout
    assert not npistan.load(tmp_path).converged


@pytest.mark.parametrize("error", [0.51, np.inf, np.nan])
def test_a_large_or_unknown_error_fails(error):
    assert approximate.judge_error(error, "a cause").problems

import base64
import io
import os
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from typer.testing import CliRunner

import npistan
from npistan import NpistanError, plot
from npistan._cli import build
from npistan._report.comparisons import fits_chapter
from npistan._report.page import Page
from tests.report.conftest import DOLLARS, FORMULA, HTML

FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync"


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        stop = pytest.fail if os.environ.get("NPISTAN_REQUIRE_ALL") else pytest.skip
        stop("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS.split())


@pytest.fixture
def visit(browser):
    """Opens a report offline. It must load nothing else, and raise no error or dialog."""
    page, events = browser.new_context(offline=True).new_page(), []
    for event in ("pageerror", "console", "dialog"):
        page.on(event, lambda what: events.append(what))
    page.on("request", lambda r: r.is_navigation_request() or events.append(r.url))
    page.set_default_timeout(120_000)

    def go(path):
        page.goto(path.as_uri())
        return page

    yield go
    page.close()
    assert events == []


@pytest.fixture(scope="module")
def everything(tmp_path_factory, odd_study, odd_fit):
    """The report of a folder with every kind of result, all with odd names."""
    folder, one = tmp_path_factory.mktemp("everything"), npistan.Runner(workers=1)
    study = npistan.study(odd_study, max_depth=3, draws=50, daily_draws=100)
    odd_fit.save(folder / "fit.nc")
    npistan.regress(study, methods=["dk", "2wfe"], cores=1).save(folder / "regression")
    npistan.validate(study, folder / "holdouts", scheme="last-days", runner=one)
    npistan.sensitivity(study, folder, analyses=["regions"], first=2, runner=one)
    npistan.check_design(study, folder, simulations=1, runner=one)
    return npistan.report(folder, figures=True)


def short_report(fit, folder, **attrs):
    """Without the daily draws, whose figures take most of the time."""
    tree = fit.tree.drop_nodes("daily_draws")
    tree.attrs = tree.attrs | attrs
    npistan.Fit(tree).save(folder / "fit.nc")
    return npistan.report(folder)


def shown(page, name):
    text = page.locator(f"output[name={name}]").inner_text()
    return [float(number) for number in re.findall(r"-?[\d.]+", text)]


def test_every_result_gets_its_figures_and_their_tables(everything):
    assert everything.problems == () and not pyplot.get_fignums()
    files = {path.name for path in (everything.path.parent / "figures").iterdir()}
    expected = {
        "fit": "effects regional-effects combinations convergence timeline context counts-1 "
        "correlation delays parts-both",
        "validation-holdouts": "calibration predictions-1",
        "sensitivity": "conditions regions ranks parts-both",
        "regression": "methods ranking collinearity autocorrelation",
        "design": "recovery",
    }
    stems = [f"{kind}-{name}" for kind, names in expected.items() for name in names.split()]
    assert files == {f"{stem}.{suffix}" for stem in stems for suffix in ("png", "csv")}
    methods = pd.read_csv(everything.path.parent / "figures" / "regression-methods.csv")
    assert set(methods["method"]) == {"dk", "2wfe", "stan:different-effects"}


def test_no_cell_of_a_table_is_a_formula(everything):
    cells = set()
    for path in (everything.path.parent / "figures").glob("*.csv"):
        cells |= set(pd.read_csv(path, header=None, dtype=str).fillna("").to_numpy().ravel())
    assert {"'" + FORMULA, "'=C1", HTML, DOLLARS} <= cells
    assert not [cell for cell in cells if cell.startswith("=")]


def test_names_stay_text_in_the_browser(everything, visit):
    page = visit(everything.path)
    text = page.locator("main").text_content()
    for name in (HTML, DOLLARS, FORMULA, "<b>A</b>", "<i>odd</i>", "cannot show"):
        assert name in text
    assert page.locator("b, i, img:not(figure img)").count() == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("[...document.links].every(a => document.getElementById(a.hash.slice(1)))")
    source = page.locator("figure[data-name=context] img").get_attribute("src")
    drawing = ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))
    assert {HTML, DOLLARS, FORMULA} <= set(drawing.itertext())
    page.get_by_label(HTML).check()
    assert shown(page, "reduction")[0] != 0


def test_the_calculator_agrees_with_the_combinations(brauner_fit, tmp_path, visit):
    page = visit(short_report(brauner_fit, tmp_path).path)
    table = npistan.interpret(brauner_fit).combinations(r0=2.5)
    page.get_by_label("R that remains").fill("2.5")

    def agrees(name):
        for output, prefix, step in (
            ("reduction", "", 0.1),
            ("largest", "largest_r0_", 0.01),
            ("remaining", "remaining_r_", 0.01),
        ):
            row = table.loc[name, [prefix + level for level in ("median", "lower95", "upper95")]]
            np.testing.assert_allclose(shown(page, output), row.astype(float), atol=0.6 * step)
        support = page.locator("output[name=support]").inner_text()
        days = table.loc[name, "days"]
        assert (f" {days} region-days" if days else "Extrapolation") in support

    agrees("none")
    page.get_by_label("gatherings_10 (").check()
    agrees("gatherings_1000 + gatherings_100 + gatherings_10")
    page.get_by_label("gatherings_100 (").uncheck()
    page.get_by_label("schools_universities").check()
    agrees("gatherings_1000 + schools_universities")
    page.get_by_label("stay_home").check()
    agrees("gatherings_1000 + schools_universities + stay_home")
    left = 2.5 * (
        1
        - brauner_fit.effect_draws({"": brauner_fit.panel.npis[1:2] + brauner_fit.panel.npis[6:]})
        / 100
    )
    assert shown(page, "below")[0] == pytest.approx(100 * float((left < 1).mean()), abs=0.6)
    page.get_by_label("R that remains").fill("")
    assert "Enter an R0" in page.locator("output[name=remaining]").inner_text()


def test_an_unconverged_additive_fit_says_both(additive_fit, tmp_path, visit):
    page = visit(
        short_report(additive_fit, tmp_path, converged=0, verdict="NOT CONVERGED: x.").path
    )
    assert "NOT CONVERGED: x." in page.locator("header").inner_text()
    for box in page.get_by_role("checkbox").all():
        box.check()
    assert "Reduction in R0" in page.locator(".calculator").inner_text()
    assert shown(page, "reduction")[0] == pytest.approx(
        additive_fit.effects().loc["all", "median"], abs=0.06
    )


def test_figures_of_checks_draw_their_results(everything):
    folder = everything.path.parent
    validation, sensitivity = (
        npistan.Validation.load(folder / "holdouts"),
        npistan.Sensitivity.load(folder),
    )
    axes = plot.holdout(validation, "$B$")
    hollow = [line for line in axes[0].lines if line.get_markerfacecolor() == "white"]
    hidden = validation.predictions().xs("$B$", level="region")["hidden"].sum()
    assert sum(len(line.get_xdata()) for line in hollow) == hidden > 0
    scores = plot.table(plot.models(validation, sensitivity)).iloc[0]
    assert scores["Holdout loss: cases"] == -validation.scores()["log_likelihood"].iloc[0]
    assert scores["Sensitivity: regions"] == sensitivity.scores()["mean_sd"].iloc[0]
    with pytest.raises(NpistanError, match="Did you mean 'regions'"):
        plot.analysis(sensitivity, "region")
    with pytest.raises(NpistanError, match="No grid of delays"):
        plot.delay_grid(sensitivity)


def test_a_large_grid_of_delays_is_drawn_cell_by_cell(everything):
    dataset = npistan.Sensitivity.load(everything.path.parent).dataset
    grid = np.indices((2, 3, 2)).reshape(3, -1) + 1.0
    dataset = dataset.isel(condition=[0] * 13)
    labels = {
        "condition": [str(n) for n in range(13)],
        "label": ["default", *map(str, range(12))],
        "analysis": ["default"] + ["delay-grid"] * 12,
        "group": ["default"] + ["priors"] * 12,
        "counted": [False] + [True] * 12,
    }
    for name, days in zip(("generation_interval", "case_delay", "death_delay"), grid, strict=True):
        labels[name] = [np.nan, *days]
    dataset = dataset.assign_coords({name: ("condition", own) for name, own in labels.items()})
    dataset["median"] = dataset["median"] + np.r_[0, [100, 10, 1] @ grid][:, None]
    sensitivity = npistan.Sensitivity(dataset)
    cells = plot.delay_grid(sensitivity)[0, 1].collections[0].get_array()
    np.testing.assert_allclose(cells, [[211, 212], [221, 222], [231, 232]])
    for ax in (plot.analysis(sensitivity, "delay-grid"), plot.conditions(sensitivity)[0]):
        assert len(ax.collections[-1].get_offsets()) == 12 * dataset.sizes["effect"]


def test_one_unreadable_part_does_not_lose_the_others(everything, tmp_path):
    (tmp_path / "fit.nc").write_text("cut short")
    shutil.copy(everything.path.parent / "design.nc", tmp_path)
    (tmp_path / "conditions" / "one").mkdir(parents=True)
    shutil.copy(everything.path.parent / "fit.nc", tmp_path / "conditions" / "one")
    assert CliRunner().invoke(build(), ["report", str(tmp_path)]).exit_code == 4
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Missing from this report: fit.nc" in html and "damaged" in html
    assert re.findall(r'data-name="(.*?)"', html) == ["recovery"]
    (tmp_path / "fit.nc").unlink()
    assert CliRunner().invoke(build(), ["report", str(tmp_path)]).exit_code == 0


def test_a_folder_without_results_is_refused(tmp_path):
    with pytest.raises(NpistanError, match="Cannot read the folder"):
        npistan.report(tmp_path / "missing")
    with pytest.raises(NpistanError, match=r"none of analysis\.nc, fit\.nc"):
        npistan.report(tmp_path)
    (tmp_path / "fit.nc").write_text("cut short")
    with pytest.raises(NpistanError, match=r"No result .* damaged"):
        npistan.report(tmp_path)
    assert not (tmp_path / "report.html").exists()


def test_only_fits_on_one_scale_are_set_side_by_side(example_fit, additive_fit):
    page = Page({})
    fits_chapter(page, {"one": example_fit, "shares": additive_fit, "two": example_fit})
    assert sorted(page.figures) == ["fits-effects.csv", "fits-effects.png"]
    assert set(pd.read_csv(io.StringIO(page.figures["fits-effects.csv"]))["fit"]) == {"one", "two"}

"""The manual: its examples run, its links lead somewhere, and it lists the whole interface."""

import doctest
import importlib
import inspect
import logging
import pkgutil
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import npistan

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\s*)?```python\n(.*?)```", re.DOTALL)


def examples(page):
    return [code for skipped, code in BLOCK.findall(page.read_text()) if not skipped]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_examples_run(page, example_fit, tmp_path, monkeypatch, caplog):
    fit = npistan.fit

    def cached(source, **changes):
        return (
            example_fit
            if isinstance(source, str) and (source, changes) == ("example", {})
            else fit(source, **changes)
        )

    monkeypatch.setattr(npistan, "fit", cached, raising=False)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)
    pyplot.close("all")
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]
    if page.name == "diseases.md":
        effects, truth = names["fit"].effects(), names["simulation"].effects().iloc[0]
        assert names["fit"].converged and effects["sd"].max() < 4
        assert ((effects["lower95"] < truth) & (truth < effects["upper95"])).all()


def test_the_docstring_examples_run():
    modules = [m.name for m in pkgutil.walk_packages(npistan.__path__, "npistan.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in modules]
    assert sum(r.attempted for r in results) > 5 and not sum(r.failed for r in results)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_citation_is_of_this_version():
    assert f"\nversion: {npistan.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs/python.md").read_text()
    assert not [name for name in npistan.__all__ if f"`{name}`" not in text]


@pytest.mark.parametrize(
    "table", ["Study", "Data", "Preprocess", "Options", "Sampler", "Checks", "Regression", "Runner"]
)
def test_the_reference_describes_every_setting(table):
    settings = getattr(npistan, table)
    entries = re.findall(r"(?m)^(\w+(?:, \w+)*)\n {4}\S", inspect.getdoc(settings))
    assert set(settings.model_fields) == {key for entry in entries for key in entry.split(", ")}

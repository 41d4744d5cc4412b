"""Which results a report reads, and in which order it shows them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import npistan
from npistan._fit.folder import results
from npistan._report import check_chapters
from npistan._report.analysis_chapter import analysis_chapter
from npistan._report.comparisons import fits_chapter, regression_chapter
from npistan._report.fit_chapter import fit_chapter
from npistan._report.opening import opening
from npistan._report.page import Page

# By the stem of its file: what the report calls a result, and its reader.
RESULTS: dict[str, tuple[str, Callable[[Path], Any]]] = {
    "analysis": ("Evidence", npistan.Analysis.load),
    "fit": ("Fit", npistan.load),
    "validation": ("Holdouts", npistan.Validation.load),
    "sensitivity": ("Sensitivity", npistan.Sensitivity.load),
    "regression": ("Regression ensemble", npistan.Ensemble.load),
    "design": ("Design check", npistan.DesignCheck.load),
}


def write_chapters(page: Page, folder: Path, found: dict[Path, Any]) -> None:
    """``found`` holds the results by their files."""
    places = {path: "" if path.parent == folder else path.parent.name for path in found}
    fits = {places[path] or "fit.nc": own for path, own in found.items() if path.stem == "fit"}
    analyses = [own for path, own in found.items() if path.stem == "analysis" and own._has_fits]
    inseparable = [effect for own in analyses for effect in own._inseparable()]
    with page.attempt("Fits side by side"):
        fits_chapter(page, fits)
    for path in sorted(found, key=lambda own: list(RESULTS).index(own.stem)):
        kind, result = path.stem, found[path]
        is_analysed = path.with_name("analysis.nc") in found
        if kind == "sensitivity" and is_analysed and kind not in results.plans(path.parent):
            continue  # the analysis shows its own conditions
        title, place = RESULTS[kind][0], places[path] * (places[path] != kind)
        title += ", approximate" * (kind != "analysis" and getattr(result, "approximate", False))
        page.chapter(
            f"{title} ({place})" if place else title,
            f"{kind}-{place}",
            is_analysed and kind != "analysis",
        )
        with page.attempt(page.chapters[-1].title):
            match kind:
                case "analysis":
                    if result._has_fits:
                        opening(page, result, found.get(path.with_name("fit.nc")), place)
                    analysis_chapter(page, result)
                case "fit":
                    fit_chapter(page, result)
                case "validation":
                    check_chapters.validation_chapter(page, result)
                case "sensitivity":
                    check_chapters.sensitivity_chapter(page, result, path.parent)
                case "regression":
                    regression_chapter(page, result, list(fits.values()), inseparable)
                case "design":
                    check_chapters.design_chapter(page, result)

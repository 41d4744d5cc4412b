"""The order of the report."""

from typing import Any

from npistan._report.comparisons import fits_chapter, regression_chapter
from npistan._report.fit_chapter import fit_chapter
from npistan._report.page import Page


def write_chapters(page: Page, found: dict[str, dict[str, Any]]) -> None:
    """``found`` holds the results by kind and subfolder."""
    fits = found["Fit"]
    with page.attempt("Fits side by side"):
        fits_chapter(page, {place or fit.study.model: fit for place, fit in fits.items()})
    writers: dict[str, Any] = {
        "Fit": fit_chapter,
        "Regression ensemble": lambda page, own: regression_chapter(page, own, list(fits.values())),
    }
    for kind, write in writers.items():
        for place, result in found[kind].items():
            name = kind.split()[0].lower()
            page.chapter(
                f"{kind} ({place})" if place else kind,
                name if place in ("", name) else f"{name}-{place}",
            )
            with page.attempt(page.chapters[-1].title):
                write(page, result)

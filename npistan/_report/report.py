"""From a folder of results to its report."""

import os
from pathlib import Path
from typing import NamedTuple

import jinja2

import npistan
from npistan._errors import NpistanError
from npistan._fit.folder import results
from npistan._fit.folder.layout import FIGURES, REPORT
from npistan._panel.preprocess import require
from npistan._report.chapters import RESULTS, write_chapters
from npistan._report.page import Page
from npistan._report.paths import without_folders
from npistan._report.sources import find, outdated, studies

FORMATS = ("png", "pdf", "svg")


class Report(NamedTuple):
    """The ``path`` of a report, and the ``problems`` that kept parts out of it."""

    path: Path
    problems: tuple[str, ...]


def report(folder: str | os.PathLike[str], *, figures: bool | str = False) -> Report:
    """Write ``report.html``, one file that needs no network, from the results in a folder.

    Parameters
    ----------
    folder
        It and its immediate subfolders are searched for analyses, fits, regression ensembles,
        validations, sensitivity analyses and design checks.
    figures
        Also write each figure, and its table as CSV, to ``figures`` in the folder. It is
        ``"png"``, ``"pdf"`` or ``"svg"``; True means PNG.

    Returns
    -------
    Report
        A part that cannot be read or drawn is named on the page and in ``problems``.

    Notes
    -----
    Regional figures cover the first 120 regions, and tables their first 500 rows. A result of other
    data than the fit beside it is left out. So is a regression's estimate for an NPI that is not
    separable, or whose variance inflation is above 10. The calculator uses up to 4,000 draws, and
    is the only part that needs JavaScript.
    """
    folder = Path(folder)
    figure_format = figures if figures and isinstance(figures, str) else FORMATS[0]
    require("format of figures", [figure_format], FORMATS)
    paths, page, found = find(folder), Page({} if figures else None, figure_format), {}
    with results.opened(folder) as record:
        record.require([REPORT])
    for path in paths:
        with page.attempt(path.relative_to(folder).as_posix()):
            found[path] = RESULTS[path.stem][1](path)
    if not found:
        raise NpistanError(f"No result in {folder} can be read. {' '.join(page.problems)}")
    for path, why in dict(outdated(found)).items():
        page.leave_out(path.relative_to(folder).as_posix(), why)
        del found[path]
    write_chapters(page, folder, found)

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("npistan._report", ""),
        autoescape=True,
        trim_blocks=True,
        finalize=without_folders(folder, studies(found)),
    )
    html = templates.get_template("report.html").render(
        page=page, title=folder.resolve().name, version=npistan.__version__
    )
    files = {f"{FIGURES}/{name}": content for name, content in (page.figures or {}).items()}
    with results.opened(folder) as record:
        record.require(name for name, own in files.items() if not record.holds(name, own))
        stale = record.under(FIGURES) if figures else record.unrecorded(FIGURES)
        record.write({REPORT: html.encode(errors="replace"), **files}, stale)
    return Report(folder / REPORT, tuple(page.problems))

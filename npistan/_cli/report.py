"""``npistan report``."""

from pathlib import Path
from typing import Annotated

import typer

import npistan
from npistan._cli import INCOMPLETE
from npistan._cli.printing import show


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    figures: Annotated[
        bool,
        typer.Option("--figures", help="Also write each figure and its table to DIR/figures."),
    ] = False,
    figure_format: Annotated[
        str | None,
        typer.Option("--format", metavar="png|pdf|svg", help="Write the figures in this format."),
    ] = None,
) -> None:
    """Write DIR/report.html from the results in DIR. Exit code 4 means that a part is missing."""
    result = npistan.report(folder, figures=figure_format or figures)
    show(f"The report is {result.path}.", err=True)
    if result.problems:
        raise typer.Exit(INCOMPLETE)

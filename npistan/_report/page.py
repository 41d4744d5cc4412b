"""A page under construction: chapters of sections of blocks, each of which may fail alone."""

import base64
import io
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd

from npistan import plot
from npistan._errors import NpistanError
from npistan._fit.approximate import marked
from npistan._fit.folder.layout import slug
from npistan._output import csv_text
from npistan.plot._canvas import detached, shows_approximation

log = logging.getLogger("npistan")

DPI, CSS_DPI = 110, 96
MOST_ROWS = 500
Block = dict[str, Any]


@dataclass
class Chapter:
    """All that one result says. ``name`` is unique and safe as a file name.

    The sections of one that ``is_folded`` open on a click.
    """

    title: str
    name: str
    is_folded: bool = False
    opening: list[Block] = field(default_factory=list)  # its part of the first screen
    sections: dict[str, list[Block]] = field(default_factory=dict)


@dataclass
class Page:
    """``figures`` collects each figure in ``figure_format``, and its table as CSV, by file name."""

    figures: dict[str, str | bytes] | None = None
    figure_format: str = "png"
    chapters: list[Chapter] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    _written: set[str] = field(default_factory=set)
    _blocks: list[Block] = field(default_factory=list)

    def chapter(self, title: str, name: str, is_folded: bool = False) -> None:
        self._blocks = []
        name = _unused(name, {own.name for own in self.chapters})
        self.chapters.append(Chapter(title, name, is_folded))

    @contextmanager
    def opening(self) -> Iterator[None]:
        self._blocks = self.chapters[-1].opening
        with self.attempt("The findings"):
            yield

    @contextmanager
    def section(self, title: str) -> Iterator[None]:
        self._blocks = self.chapters[-1].sections.setdefault(title, [])
        with self.attempt(f"{self.chapters[-1].title}, {title}"):
            yield

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Whatever goes wrong within is listed on the page, and the rest goes on."""
        try:
            yield
        except Exception as error:
            why = error if isinstance(error, NpistanError) else f"{type(error).__name__}: {error}"
            self.leave_out(what, why)
            log.debug("The cause:", exc_info=True)
            self.add("warning", text=f"This part is missing. {why}")

    def leave_out(self, what: str, why: object) -> None:
        self.problems.append(f"{what}: {why}")
        log.warning("Left out of the report: %s", self.problems[-1])

    def add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind} | content)

    def text(self, text: str) -> None:
        self.add("text", text=text)

    def caution(self, text: str) -> None:
        """A warning that is repeated at the top of the page."""
        self.add("warning", text=text)
        self.cautions.append(f"{self.chapters[-1].title}: {text}")

    def notice(self, text: str) -> None:
        """Nothing is wrong, but the top of the page must say it too."""
        self.text(text)
        self.notices.append(f"{self.chapters[-1].title}: {text}")

    def table(self, table: pd.DataFrame, digits: int = 1, fold: str = "") -> None:
        """``fold`` is a heading behind which the table is folded away."""
        if len(table) > MOST_ROWS:
            fold = f"{fold} (the first {MOST_ROWS} of {len(table)} rows)".strip()
        table = table.head(MOST_ROWS)
        names = [name for name in table.index.names if name is not None]
        labels = table.index.to_frame().to_numpy(object)[:, : len(names)]
        rows = [
            ([_cell(v, digits) for v in label], [_cell(v, digits) for v in values])
            for label, values in zip(labels, table.astype(object).to_numpy(), strict=True)
        ]
        words = [dtype.kind not in "biuf" for dtype in table.dtypes]
        self.add(
            "table", labels=names, columns=list(table.columns), rows=rows, words=words, fold=fold
        )

    def figure(
        self,
        name: str,
        caption: str,
        draw: Callable[[], Any],
        *,
        fold: str = "",
        dense: bool = False,
    ) -> None:
        """A ``dense`` figure has too many points to be kept as a drawing."""
        chapter = self.chapters[-1]
        with self.attempt(f"{chapter.title}, figure {name}"), detached(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
            axes = draw()
            figure = np.ravel(axes)[0].figure
            kind, content = "png" if dense else "svg+xml", _saved(figure, "png" if dense else "svg")
            source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
            width = round(CSS_DPI * figure.get_figwidth())
            self.add("figure", name=name, source=source, width=width, caption=caption, fold=fold)
            if self.figures is not None:
                self._written.add(stem := _unused(f"{chapter.name}-{name}", self._written))
                table = marked(plot.table(axes), shows_approximation(axes))
                self.figures[f"{stem}.{self.figure_format}"] = _saved(figure, self.figure_format)
                self.figures[f"{stem}.csv"] = csv_text(table)


def _saved(figure: Any, kind: str) -> bytes:
    buffer = io.BytesIO()
    undated = {"CreationDate" if kind == "pdf" else "Date": None}
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "npistan", "pdf.fonttype": 42}):
        figure.savefig(buffer, format=kind, dpi=DPI, metadata=undated)
    return buffer.getvalue()


def _unused(name: str, taken: set[str]) -> str:
    first = name = slug(name)
    number = 1
    while name in taken:
        number += 1
        name = f"{first}-{number}"
    return name


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(map(str, value))
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{round(value, digits) + 0:,.{digits}f}" if abs(value) < 1e10 else f"{value:.3g}"
    return f"{value:%Y-%m-%d}" if isinstance(value, pd.Timestamp) else str(value)

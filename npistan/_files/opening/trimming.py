"""Opening a file or DataFrame as a table, without what surrounds the data."""

import re

import numpy as np
import pandas as pd

from npistan._errors import NpistanError, listing
from npistan._files.account import Source
from npistan._files.opening import formats
from npistan._files.tables.cells import cell_text, fold
from npistan._files.tables.names import unnamed
from npistan._files.tables.table import Table


def open_table(source: Source, frame: pd.DataFrame | None = None) -> Table:
    """A file or DataFrame, with tidy headers and without empty rows and columns."""
    name = source.name
    frame, separator = formats.load(source) if frame is None else (formats.numbered(frame), "")
    headers = [cell_text(header) or f"Unnamed: {i}" for i, header in enumerate(frame.columns)]
    positions = Table(source, frame.set_axis(list(map(str, range(len(headers)))), axis=1))
    empty = np.ones(len(frame), dtype=bool)
    for column, header in zip(positions.headers, headers, strict=True):
        # Cells to the right of the table, under no header, are remarks.
        if empty.any() and (column == "0" or not header.startswith("Unnamed: ")):
            empty &= positions.blank(column)
    if empty.all():
        raise NpistanError(f"{name} has no rows of data under its header. Check the export.")
    kept: dict[str, int] = {}
    for i, header in enumerate(headers):
        if unnamed(header) and positions.blank(str(i)).all():
            continue
        twin = kept.setdefault(fold(header), i)
        if twin != i and (positions.text(str(twin)) != positions.text(str(i))).any():
            raise NpistanError(
                f"{name} has two different columns named {header!r} (columns {twin + 1} and "
                f"{i + 1}). Rename or remove one."
            )
    frame = frame.set_axis(headers, axis=1)
    if len(kept) < len(headers):
        frame = frame.iloc[:, list(kept.values())]
    return _without_footer(Table(source, frame, separator).where(~empty))


def _without_footer(table: Table) -> Table:
    """Drop a row of totals, and lines of prose, below the data."""
    keep = np.ones(len(table.frame), dtype=bool)
    for row in range(len(keep) - 1, max(0, len(keep) - 20), -1):
        texts = {h: cell_text(c) for h, c in table.frame.iloc[row].dropna().items()}
        cells = {str(header): text for header, text in texts.items() if text}
        prose = len(cells) == 1 and any(re.search(r"^[#*]|:|\w \w+ \w", t) for t in cells.values())
        # A region named Total has a row for every day, or else is the sum of a wide table.
        total = any(
            re.fullmatch(r"(grand )?(totals?|sum):?", text, re.IGNORECASE)
            and (table.text(header) == text).sum() == 1
            for header, text in cells.items()
        )
        if not (prose or total):
            break
        keep[row] = False
        shown = listing(cells.values(), 3)
        table.note(f"skipped row {table.frame.index[row]} below the data: {shown}.")
    return table.where(keep)

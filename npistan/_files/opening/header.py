"""Finding the header among titles, comments and remarks."""

import re
from collections.abc import Sequence
from typing import Any

from npistan._errors import NpistanError, listing
from npistan._files.account import Source
from npistan._files.tables import names
from npistan._files.tables.cells import fold
from npistan._files.values.dates import is_date

Row = Sequence[Any]


def filled(row: Row) -> list[str]:
    return [text for cell in row if (text := str(cell).strip())]


def is_comment(row: Row) -> bool:
    return bool(row) and str(row[0]).startswith("#") and str(row[0]).strip() != "#"


def header_row(source: Source, rows: Sequence[Row]) -> int:
    """The row that names the columns: by its words if they are known, or else by its width."""
    cells = [[] if is_comment(row) else filled(row) for row in rows]
    if not any(cells):
        raise NpistanError(f"{source.name} is empty. It needs a header row and rows of data.")
    header = _by_words(source, cells)
    header = _by_width(cells) if header is None else header
    if titles := [found[0] for row in rows[:header] if (found := filled(row))]:
        source.note(f"skipped above the header: {listing(map(repr, titles), 3)}.")
    return header


def _has_number(cells: list[str]) -> bool:
    return any(re.fullmatch(r"[-+]?\d[\d\s.,:/TZ+-]*", cell) for cell in cells)


def _by_words(source: Source, rows: list[list[str]]) -> int | None:
    """The row with the most known headers, of those that have data beneath them."""
    known, best, most = names.known_headers(source.options), None, 0
    places = [i for i, cells in enumerate(rows) if cells]
    for n, i in enumerate(places):
        cells, below = rows[i], [rows[j] for j in places[n + 1 : n + 3]]
        score = sum(fold(cell).replace("_", "") in known for cell in cells[:100])
        if not score or len(cells) < 2 or not any(re.search(r"\d", "".join(row)) for row in below):
            continue
        if _has_number(cells):  # A wide table's dates, or else a row of data.
            dates = [len(row) > 2 and all(map(is_date, row[-2:])) for row in (cells, below[0])]
            wide = dates == [True, False] and len(below[0]) > 2
            score = 2 * (wide and best is None)
        elif score == 1:
            score = int(fold(cells[0]) in names.ROLES["date"] and is_date(below[0][0]))
        if score > most:
            best, most = i, score
        if most > 1 and _has_number(below[0]) and len(below[0]) > 2:
            break
    return best


def _by_width(rows: list[list[str]]) -> int:
    """The first row that is about as full as the table, and is not a label with its value."""
    widths = [min(len(c), 1) if c and c[0].endswith(":") and len(c) < 3 else len(c) for c in rows]
    # Remarks beside a few rows do not make the table wider.
    usual = sorted(width for width in widths if width)[-1 - sum(map(bool, widths)) // 4]
    full = [i for i, width in enumerate(widths) if width >= usual - 1 and width > 1]
    header = full[0] if full else widths.index(max(widths))
    # A title with a comma in it is as wide as a narrow table, but then a wider header follows.
    for below in full[1:]:
        if any(re.match(r"[-+]?\d", cell) for cell in rows[below]):
            if widths[below] >= usual:
                break
        elif widths[below] > widths[header]:
            header = below
    return header

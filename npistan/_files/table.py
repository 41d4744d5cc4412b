"""A table as it was saved, whose columns can be read as text, numbers or dates."""

import dataclasses
import datetime as dt
import os
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npistan._errors import NpistanError, unknown
from npistan._files import dates, formats, limits
from npistan._files.numbers import BLANKS, OTHER, decimal_marks, parse_number
from npistan._files.options import Data
from npistan._output import FORMULA_STARTS


def fold(name: str) -> str:
    """A name without the differences that people do not mean: case, spaces and underscores."""
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def cell_text(cell: object) -> str:
    """A cell as trimmed text, without the apostrophe that guards it against spreadsheets."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    if isinstance(cell, dt.date):
        return cell.isoformat()[:10]
    text = unicodedata.normalize("NFC", str(cell)).strip().strip("\ufeff\u200b")
    guarded = text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS)
    return text[1:] if guarded else text


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under a header. The frame's index is the row in the file, for messages.

    Each distinct cell of a column is parsed once, so the work per row is one lookup.
    """

    name: str
    frame: pd.DataFrame
    options: Data
    notes: list[str]
    separator: str = ""
    usual_order: str | None = None  # Of day and month, for dates that do not show it.

    @property
    def headers(self) -> list[str]:
        return list(self.frame.columns)

    def find(self, *names: str) -> str | None:
        """The header that matches the earliest of these names."""
        folded = {fold(header): header for header in self.headers}
        for name in names:
            if name in self.frame.columns:
                return name
            if fold(name) in folded:
                return folded[fold(name)]
        return None

    def need(self, *names: str) -> str:
        if (header := self.find(*names)) is None:
            raise unknown(f"column of {self.name}", names[0], self.headers)
        return header

    def holding(self, frame: pd.DataFrame) -> "Table":
        return dataclasses.replace(self, frame=frame)

    def where(self, rows: np.ndarray) -> "Table":
        return self if rows.all() else self.holding(self.frame[rows])

    def note(self, text: str) -> None:
        self.notes.append(f"{self.name}: {text}")

    def error(self, rows: np.ndarray, column: str, problem: str) -> NpistanError:
        """An error about the first of the marked rows."""
        row = int(rows.argmax())
        cell = self.frame[column].iloc[row]
        shown = repr(cell_text(cell)[:60]) if pd.notna(cell) and cell_text(cell) else "empty"
        return NpistanError(
            f"{self.name}, row {self.frame.index[row]}: {column} is {shown}, {problem}"
        )

    def cells(self, column: str) -> tuple[np.ndarray, list[Any]]:
        """For each row, an index into the distinct cells of a column."""
        try:
            codes, distinct = pd.factorize(self.frame[column])
        except TypeError:  # Lists or other unhashable cells.
            codes, distinct = pd.factorize(self.frame[column].astype(str))
        cells = list(distinct.tolist())
        if (codes < 0).any():
            codes, cells = np.where(codes < 0, len(cells), codes), [*cells, ""]
        return codes, cells

    def labels(self, column: str) -> tuple[np.ndarray, list[str]]:
        """For each row, an index into the distinct texts, which are in order of appearance."""
        codes, cells = self.cells(column)
        merged, texts = pd.factorize(np.array([cell_text(cell) for cell in cells], dtype=object))
        return merged[codes], list(texts)

    def text(self, column: str) -> np.ndarray:
        codes, texts = self.labels(column)
        return np.array(texts, dtype=object)[codes]

    def blank(self, column: str) -> np.ndarray:
        codes, cells = self.cells(column)
        return np.array([isinstance(c, str) and not c.strip() for c in cells], dtype=bool)[codes]

    def try_numbers(self, column: str, *, count: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The values, NaN where blank; and the rows that hold something else."""
        series = self.frame[column]
        if series.dtype.kind in "iuf":
            values = series.to_numpy(dtype=float, na_value=np.nan)
            return np.where(np.isinf(values), np.nan, values), np.isinf(values)
        codes, cells = self.cells(column)
        decimal = self.options.decimal or self._decimal(column, codes, cells, count)
        parsed = [parse_number(cell, decimal, truth=not count) for cell in cells]
        bad = np.array([value is None for value in parsed], dtype=bool)
        return np.array(parsed, dtype=float)[codes] + 0.0, bad[codes]

    def numbers(self, column: str, *, count: bool = False) -> np.ndarray:
        """The values, NaN where blank. A ``count`` is expected to be whole and is never TRUE."""
        values, bad = self.try_numbers(column, count=count)
        if bad.any():
            raise self.error(
                bad, column, "which is not a number. Correct it, or leave it empty if unknown."
            )
        if count and (huge := np.abs(values) > 1e15).any():
            raise self.error(huge, column, "which is too large for a count. Correct it.")
        return values

    def _decimal(self, column: str, codes: np.ndarray, cells: list[Any], count: bool) -> str:
        usual = "," if self.separator == ";" else "."
        proven, doubtful = decimal_marks(cells)
        if doubtful is not None and not proven:
            for other in self.headers:
                proven |= decimal_marks(self.cells(other)[1][:1000])[0]
        if len(proven) == 1:
            return proven.pop()
        if doubtful is None or ("," not in doubtful and "." in proven and usual == "."):
            return usual
        if count and OTHER[usual] in doubtful:
            self.note(
                f"read {OTHER[usual]!r} in {column} as a thousands separator, as in {doubtful!r}. "
                "If it is the decimal mark, set the option decimal."
            )
        elif count or OTHER[usual] in doubtful:
            raise self.error(
                codes == cells.index(doubtful),
                column,
                "where the mark could separate decimals or thousands. "
                "Set the option decimal to '.' or ','.",
            )
        return usual

    def days(self, *columns: str, optional: bool = False) -> np.ndarray:
        """Columns by rows: days since 1970, all in one spelling; NaN if optional and blank."""
        found = [self.cells(column) for column in columns]
        cells = list(dict.fromkeys(cell for _, distinct in found for cell in distinct))
        if optional:
            cells = [cell for cell in cells if cell_text(cell).lower() not in BLANKS]
        hopeless = next((c for c in cells if not dates.is_date(c)), None)
        first, *others = (
            dates.readings(cells, self.options.date_order) if hopeless is None else [[None]]
        )
        if others and self.usual_order:
            first, others = dates.readings(cells, self.usual_order)[0], []
        day_of = dict(zip(cells if hopeless is None else [hopeless], first, strict=True))

        def refusal(cell: object, problem: str) -> NpistanError:
            i = next(i for i, (_, distinct) in enumerate(found) if cell in distinct)
            return self.error(found[i][0] == found[i][1].index(cell), columns[i], problem)

        if hopeless is not None:
            raise refusal(
                hopeless,
                f"which is not a date from {limits.YEARS[0]} to {limits.YEARS[-1]}. "
                "Write it like 2020-03-31.",
            )
        if None in first:
            raise refusal(
                cells[first.index(None)],
                "which does not fit the order of day and month that the dates are read in. "
                "Correct it, or check the option date_order.",
            )
        if others:
            raise refusal(
                next(c for c, a, b in zip(cells, first, others[0], strict=True) if a != b),
                "and day and month cannot be told apart in any date. Set the option date_order "
                "(--date-order) to dmy for day first or mdy for month first.",
            )
        known = np.array(first, dtype=float)
        if len(known) and np.ptp(known) >= limits.MAX_DAYS:
            raise refusal(
                cells[int(np.abs(known - np.median(known)).argmax())],
                f"so the dates span {np.ptp(known) + 1:,.0f} days; the limit is "
                f"{limits.MAX_DAYS:,}. Correct the year.",
            )
        return np.array(
            [np.array([day_of.get(c) for c in cs], dtype=float)[codes] for codes, cs in found]
        )


def open_table(source: str | pd.DataFrame, options: Data, notes: list[str]) -> Table:
    """A file or DataFrame, with tidy headers and without empty rows and columns."""
    if isinstance(source, pd.DataFrame):
        name, frame, separator = "The DataFrame", formats.numbered(source), ""
    else:
        name, (frame, separator) = source, formats.load(source, options, notes)
    headers = [cell_text(header) or f"Unnamed: {i}" for i, header in enumerate(frame.columns)]
    positions = Table(
        name, frame.set_axis(list(map(str, range(len(headers)))), axis=1), options, []
    )
    empty = np.ones(len(frame), dtype=bool)
    for column in positions.headers:
        if empty.any():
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
    return Table(name, frame, options, notes, separator).where(~empty)


def unnamed(header: str) -> bool:
    """Whether a header is what pandas, R or a spreadsheet gives to a column of row numbers."""
    return bool(re.fullmatch(r"unnamed:_\d+|index|level_0|\.\.\.1|x|#|row", fold(header)))


def read_table(
    path: str | os.PathLike[str],
    *,
    numbers: Iterable[str] = (),
    days: Iterable[str] = (),
    **options: Any,
) -> pd.DataFrame:
    """Any supported file as a DataFrame of text, indexed by the row in the file.

    The columns named in ``numbers`` and ``days`` must exist, take that spelling, and come as
    floats and dates. ``options`` are ``encoding``, ``sheet``, ``decimal`` and ``date_order``.
    What had to be guessed is in ``attrs["notes"]``.
    """
    table = open_table(os.fspath(path), Data(**options), [])
    parsed: dict[str, tuple[str, Any]] = {}
    for name in numbers:
        parsed[table.need(name)] = name, table.numbers(table.need(name))
    for name in days:
        parsed[table.need(name)] = name, pd.to_datetime(table.days(table.need(name))[0], unit="D")
    columns = dict(parsed.get(h) or (h, table.text(h)) for h in table.headers)
    frame = pd.DataFrame(columns, index=table.frame.index)
    frame.attrs["notes"] = table.notes
    return frame

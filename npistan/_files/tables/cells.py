"""The cells of a table as they were saved, read as text, numbers or dates."""

import datetime as dt
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from npistan._errors import NpistanError, listing
from npistan._files import limits
from npistan._files.account import Source
from npistan._files.values import dates
from npistan._files.values.numbers import BLANKS, OTHER, decimal_marks, parse_number
from npistan._output import FORMULA_STARTS
from npistan._study.data import Data


def fold(name: str) -> str:
    """A name without the differences that people do not mean: case, spaces and underscores."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def run_together(name: str) -> str:
    return fold(name).replace("_", "")


def cell_text(cell: object) -> str:
    """A cell as trimmed text, without the apostrophe that guards it against spreadsheets."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    if isinstance(cell, dt.date):
        return cell.isoformat()[:10]
    text = unicodedata.normalize("NFC", str(cell)).strip().strip("\ufeff\u200b")
    guarded = text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS)
    return text[1:] if guarded else text


@dataclass(frozen=True)
class Layout:
    """What a publisher's files mean without saying so. A user's own table has the defaults."""

    name: str = ""
    date_order: str | None = None  # For dates that do not show it.
    totals: bool | None = None  # Whether its counts are running totals.
    from_zero: bool = False  # Whether the first total counts as that day's.
    theirs: str | None = None  # A pattern for the publisher's columns, none of which is an NPI.
    code: str | None = None  # The column of country codes.
    part: str | None = None  # The column of places, whose sums are the regions.
    tracker: bool = False  # Of policies: its counts are copies, and its blanks mean no news.


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells under a header. The frame's index is the row in the file, for messages.

    Each distinct cell of a column is parsed once, so the work per row is one lookup.
    """

    source: Source
    frame: pd.DataFrame
    separator: str = ""
    layout: Layout = Layout()
    origin: Mapping[str, str] = field(default_factory=dict)  # Headers of renamed columns.

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def options(self) -> Data:
        return self.source.options

    @property
    def period(self) -> int | None:
        """The option ``period``, if it is a number of days."""
        return self.options.period if isinstance(self.options.period, int) else None

    @property
    def headers(self) -> list[str]:
        return list(self.frame.columns)

    def header(self, column: str) -> str:
        """What the file calls a column."""
        return self.origin.get(column, column)

    def note(self, text: str) -> None:
        self.source.note(text)

    def use(self, option: str, entry: str | None = None) -> None:
        self.source.use(option, entry)

    def error(self, rows: np.ndarray, column: str, problem: str) -> NpistanError:
        """An error about the first of the marked rows."""
        row = int(rows.argmax())
        cell = self.frame[column].iloc[row]
        shown = repr(cell_text(cell)[:60]) if pd.notna(cell) and cell_text(cell) else "empty"
        return NpistanError(
            f"{self.name}, row {self.frame.index[row]}: {self.header(column)} is {shown}, {problem}"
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
            bad = np.isinf(values)
        else:
            codes, cells = self.cells(column)
            decimal = self._declared_mark(cells) or self._decimal(column, codes, cells, count)
            parsed = [parse_number(cell, decimal, truth=not count) for cell in cells]
            values = np.array(parsed, dtype=float)[codes] + 0.0
            bad = np.array([value is None for value in parsed], dtype=bool)[codes]
        coded = self.coded(column)
        return np.where(bad | coded, np.nan, values), bad & ~coded

    def coded(self, column: str) -> np.ndarray:
        """The rows that hold one of the codes in the option ``missing``."""
        rows = np.zeros(len(self.frame), dtype=bool)
        if self.options.missing:
            codes, texts = self.labels(column)
            keys = np.array([_code_key(text) for text in texts], dtype=object)
            for code in self.options.missing:
                if (hits := keys == _code_key(code)).any():
                    self.use("missing", code)
                    rows |= hits[codes]
        return rows

    def numbers(self, column: str, *, count: bool = False) -> np.ndarray:
        """The values, NaN where blank. A ``count`` is expected to be whole and is never TRUE."""
        values, bad = self.try_numbers(column, count=count)
        if bad.any():
            raise self.error(
                bad,
                column,
                "which is not a number. Correct it; or, if it stands for an unknown value, leave "
                "it empty or name it in the option missing.",
            )
        if count and (huge := np.abs(values) > 1e15).any():
            raise self.error(huge, column, "which is too large for a count. Correct it.")
        return values

    def _declared_mark(self, cells: list[Any]) -> str | None:
        """The option ``decimal``. Given for all files, it spares a column that proves the other."""
        if (mark := self.options.decimal) is None:
            return None
        proven, doubtful = decimal_marks(cells)
        if proven == {OTHER[mark]} and not self.source.has_own("decimal"):
            self.note(f"some numbers can only have {OTHER[mark]!r} as their decimal mark; read so.")
            return OTHER[mark]
        if proven != {mark} and (proven or doubtful):
            self.use("decimal")
        return mark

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
                "Set the option decimal to '.' or ','; in the option per_file, if files differ.",
            )
        return usual

    def check_span(self, column: str, days: np.ndarray) -> None:
        """Refuse a column whose days between ``start`` and ``end`` are too many for a panel."""
        start, end = self.options.start, self.options.end
        days = np.maximum(days, dates.day_number(start)) if start else days
        days = np.minimum(days, dates.day_number(end)) if end else days
        known = np.unique(days[~np.isnan(days)])
        if len(known) and np.ptp(known) >= limits.MAX_DAYS:
            raise self.error(
                days == known[np.abs(known - np.median(known)).argmax()],
                column,
                f"so the dates span {np.ptp(known) + 1:,.0f} days; the limit is "
                f"{limits.MAX_DAYS:,}. Correct the year, or choose fewer days with the options "
                "start and end.",
            )

    def days(self, *columns: str, optional: bool = False) -> np.ndarray:
        """Columns by rows: days since 1970, all in one spelling; NaN if optional and blank."""
        found = [self.cells(column) for column in columns]
        cells = list(dict.fromkeys(cell for _, distinct in found for cell in distinct))
        if optional:
            coded = {text for c in columns for text in self.text(c)[self.coded(c)]}
            cells = [
                c for c in cells if (t := cell_text(c)).lower() not in BLANKS and t not in coded
            ]
        declared = self.options.date_order is not None
        hopeless = next((c for c in cells if not dates.is_date(c)), None)
        first, *others = (
            dates.readings(cells, self.options.date_order) if hopeless is None else [[None]]
        )
        if self.layout.date_order and hopeless is None and not self.source.has_own("date_order"):
            usual = dates.readings(cells, self.layout.date_order)[0]
            # An order that is meant for another file would scatter the publisher's days.
            closer = None not in usual and (
                None in first or dates.extent(usual) < dates.extent([*first])
            )
            if others or (self.options.date_order and closer):
                first, others, declared = usual, [], False
        if declared and hopeless is None and dates.readings(cells, None) != [first]:
            self.use("date_order")
        day_of = dict(zip(cells if hopeless is None else [hopeless], first, strict=True))

        def refusal(cell: object, problem: str) -> NpistanError:
            i = next(i for i, (_, distinct) in enumerate(found) if cell in distinct)
            return self.error(found[i][0] == found[i][1].index(cell), columns[i], problem)

        if hopeless is not None:
            alike = [cell_text(c) or "empty cells" for c in cells if not dates.is_date(c)][1:]
            option = "missing" if optional else "exclude"
            raise refusal(
                hopeless,
                f"which is not a date from {limits.YEARS[0]} to {limits.YEARS[-1]}. "
                f"Write it like 2020-03-31, or name it in the option {option}."
                + f" The same holds for {listing(alike)}."
                * bool(alike),
            )
        if None in first:
            raise refusal(
                cells[first.index(None)],
                "which does not fit the order of day and month that the dates are read in. "
                "Correct it, or check the option date_order, which per_file can set for one file.",
            )
        if others:
            raise refusal(
                next(c for c, a, b in zip(cells, first, others[0], strict=True) if a != b),
                "and day and month cannot be told apart in any date. Set the option date_order "
                "(--date-order) to dmy for day first or mdy for month first; in the option "
                "per_file, if files differ.",
            )
        if timed := next(filter(dates.has_time, cells), None):
            self.note(f"dates have times of day; read {timed} as {dates.iso(day_of[timed] or 0)}.")
        return np.array(
            [np.array([day_of.get(c) for c in cs], dtype=float)[codes] for codes, cs in found]
        )


def _code_key(text: str) -> str:
    return re.sub(r"(?<=\d)[.,]0{1,2}$", "", run_together(text).replace("−", "-"))

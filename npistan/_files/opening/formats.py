"""From a CSV, TSV, Excel or Parquet file to a grid of cells, none of them interpreted yet."""

import csv
import io
import itertools
import re
import zipfile
from typing import Any

import pandas as pd

from npistan._errors import NpistanError, listing, unknown
from npistan._files import limits
from npistan._files.account import Source
from npistan._files.opening.header import filled, header_row, is_comment
from npistan._files.opening.text import as_utf8, file_bytes

SEPARATORS = ",;\t|"
HEAD_ROWS = 60
NOT_A_TABLE = re.compile(r'\s*(<!doctype|<html|<\?xml|\[?\s*\{\s*"|version https://git-lfs)', re.I)


def load(source: Source) -> tuple[pd.DataFrame, str]:
    """The cells under the header, indexed by their row in the file; and the separator, if any."""
    path = source.name
    if path.lower().endswith(".toml"):
        raise NpistanError(
            f"{path} is a study file, not a table. Give it alone to npistan data or npistan fit; "
            "in Python, use npistan.study(...).panel()."
        )
    content = file_bytes(path)
    if content.startswith(b"PAR1"):
        return _parquet(path, content), ""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(source, content), ""
    content = as_utf8(source, content)
    return _delimited(source, content.replace(b"\r\r\n", b"\n"))


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with any meaningful index as columns, and its rows numbered from 1."""
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        repeated = all(name in frame.columns for name in frame.index.names)
        frame = frame.reset_index(drop=repeated, allow_duplicates=True)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _head(text: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the number of lines up to the end of each."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in itertools.islice(reader, HEAD_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # An endless cell: the rows before it are enough, and the full parse reports it.
    return rows, ends


def _separator(text: str) -> str:
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]

    def regularity(separator: str) -> tuple[int, int]:
        widths = [len(row) for row in _head(text, separator)[0] if len(row) > 1]
        return max(((widths.count(width), width) for width in widths), default=(0, 0))

    return max(SEPARATORS, key=regularity)


def _delimited(source: Source, content: bytes) -> tuple[pd.DataFrame, str]:
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    path = source.name
    text = content[:2_000_000].decode(errors="ignore")
    if NOT_A_TABLE.match(text):
        raise NpistanError(
            f"{path} is not a table: it starts with {text.lstrip()[:30]!r}. "
            "Download the raw file, or save it as CSV, TSV, Excel or Parquet."
        )
    separator = _separator(text)
    rows, ends = _head(text, separator)
    header = header_row(source, rows)
    names = rows[header]
    if len(names) > limits.MAX_COLUMNS:
        raise NpistanError(
            f"{path} has {len(names):,} columns; the limit is {limits.MAX_COLUMNS:,}. Split it."
        )
    first = next((row for row in rows[header + 1 :] if len(filled(row)) > 1), names)
    if not filled(first[len(names) :]) and not filled(names[len(first) :]):
        names = (names + [""] * len(first))[: len(first)]  # Separators at the ends of lines.
    offset = len("".join(itertools.islice(io.StringIO(text, newline=""), ends[header])).encode())
    if not content[offset : offset + 10_000].strip() and len(content) < offset + 10_000:
        return pd.DataFrame(columns=names), separator
    if f'{separator} "' in text and f'{separator}"' not in text:  # A space after each separator.
        content = content[:offset] + content[offset:].replace(
            f'{separator} "'.encode(), f'{separator}"'.encode()
        )

    skipped: list[int] = []
    ragged: list[Any] = []

    def irregular(row: Any) -> str:
        cells = next(iter(_head(row.text, separator)[0]), [])
        if is_comment(cells) or not filled(cells):
            skipped.append(row.number - 1)
        elif len(cells) == 1 and len(ragged) < 20 and row.text.count('"') % 2 == 0:
            skipped.append(row.number - 1)
            ragged.append(row)
        else:
            ragged[:] = [*ragged[:1], row]
            return "error"
        return "skip"

    def refusal(row: Any) -> NpistanError:
        return NpistanError(
            f"{path}, row {header + 1 + row.number}: {row.actual_columns} cells, but the header "
            f"has {len(names)}: {row.text[:80]!r}. Look for a missing cell, an unquoted "
            f"{separator!r}, a stray quote or a file that was cut short."
        )

    keys = [str(i) for i in range(len(names))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[offset:]),
            arrow_csv.ReadOptions(column_names=keys, use_threads=False, block_size=1 << 24),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=irregular,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.dictionary(pa.int32(), pa.string()))
            ),
        )
    except pa.ArrowException as error:
        if ragged:
            raise refusal(ragged[-1]) from error
        raise NpistanError(f"{path} cannot be parsed ({error}). Check its quotes.") from error
    frame = table.to_pandas(use_threads=False).set_axis(names, axis=1)
    frame.index = pd.RangeIndex(len(frame) + len(skipped)).delete(skipped) + header + 2
    for row in ragged:
        # One cell alone is a footnote only below the data, and if it is not a row cut short.
        below = frame.loc[header + 1 + row.number :]
        cut_short = " " not in row.text.strip() and not content.endswith((b"\n", b"\r"))
        if cut_short or any(filled(cells) for cells in below.itertuples(index=False)):
            raise refusal(row)
        source.note(f"skipped below the table: {row.text[:60]!r}.")
    return frame, separator


def _workbook(source: Source, content: bytes) -> pd.DataFrame:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    path, sheet = source.name, source.options.sheet
    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                limits.check_bytes(path, sum(entry.file_size for entry in archive.infolist()))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        if sheet is not None and len(book.sheet_names) > 1:
            if sheet not in book.sheet_names:
                raise unknown(f"sheet of {path}", sheet, book.sheet_names)
            names = [sheet]
            source.use("sheet")
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        tables = [name for name, cells in sheets.items() if cells.width > 1 and cells.height > 1]
        if len(tables) > 1:
            raise NpistanError(
                f"{path} has several sheets: {listing(tables)}. Name one with the option sheet."
            )
        rows = sheets[tables[0]].to_python(skip_empty_area=False) if tables else []
    except (CalamineError, zipfile.BadZipFile) as error:
        raise NpistanError(
            f"{path} cannot be opened as a workbook ({error}). "
            "Unpack it if it is a zip archive, or save it again."
        ) from error
    header = header_row(source, rows[:HEAD_ROWS])
    index = pd.RangeIndex(header + 2, len(rows) + 1)
    frame = pd.DataFrame(rows[header + 1 :], index, range(len(rows[header])), dtype=object)
    return frame.set_axis(pd.Index(rows[header], dtype=object), axis=1)


def _parquet(path: str, content: bytes) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        limits.check_bytes(path, 4 * file.metadata.num_rows * file.metadata.num_columns)
        return numbered(file.read(use_threads=False).to_pandas())
    except (pa.ArrowException, OSError) as error:
        raise NpistanError(f"{path} is a damaged Parquet file ({error}). Get it again.") from error

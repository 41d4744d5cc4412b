"""Numbers as people write them: decimal commas, thousands separators, TRUE and yes."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

BLANKS = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "–", "—", ".", ".."}
TRUTH = dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "falsch", "faux"), 0.0
)
# What agencies write for a count that is withheld or unknown.
CODES = [-int(digit * n) for digit in "987" for n in range(2, 7)] + [-98, -998, -9998]
OTHER = {".": ",", ",": "."}
_SPACES = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_SPELLING = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in OTHER.items()
}


def parse_number(cell: object, decimal: str, truth: bool = False) -> float | None:
    """A cell's value: NaN if it is blank, and None if it is not a finite number."""
    if isinstance(cell, bool | np.bool_):
        return float(cell) if truth else None
    if isinstance(cell, numbers.Real):
        return None if math.isinf(cell) else float(cell)
    text = str(cell).strip().lower()
    if text in BLANKS:
        return math.nan
    if truth and text in TRUTH:
        return TRUTH[text]
    scale = 1
    if not (text.isascii() and text.isdigit()):
        if text.endswith("%"):
            text, scale = text[:-1].rstrip(), 100
        text = unicodedata.normalize("NFKC", text).replace("−", "-").removeprefix("'")
        text = _SPACES.sub("", text)
        if not _SPELLING[decimal].fullmatch(text):
            return None
    value = float(text.replace(OTHER[decimal], "").replace(",", ".")) / scale
    return value if math.isfinite(value) else None


def decimal_marks(cells: Iterable[object]) -> tuple[set[str], str | None]:
    """The decimal marks that some cell proves, and a cell that could be read with either."""
    proven: set[str] = set()
    doubtful = None
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in proven)):
            fits = [mark for mark in OTHER if parse_number(cell, mark) is not None]
            if len(fits) == 1:
                proven.add(fits[0])
            elif fits and cell.strip() not in BLANKS:
                doubtful = doubtful or cell
    return proven, doubtful

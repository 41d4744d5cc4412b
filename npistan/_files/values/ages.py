"""Bands of age, as agencies and R write them."""

import math
import re

_BANDS = (  # A pattern, and what to add to its upper end to get the last age within it.
    (r"(?P<low>\d+)(?:-|–|to|_)(?P<high>\d+)", 0),
    (r"\[(?P<low>\d+),(?P<high>\d+)\]", 0),
    (r"\[(?P<low>\d+),(?P<high>\d+)\)", -1),
    (r"(?:<|under)(?P<high>\d+)", -1),
    (r"(?P<low>\d+)(?:\+|plus|andover)", 0),
    (r"(?:>=|≥)(?P<low>\d+)", 0),
    (r"\[(?P<low>\d+),inf[)\]]", 0),
)


def age_band(name: str) -> tuple[float, float] | None:
    """The first and last age of ``5-14``, ``[5,15)``, ``<5`` or ``65+``."""
    text = re.sub(r"\s|^aged?s?|(years?|yrs?|y)$", "", name.lower())
    for pattern, offset in _BANDS:
        if found := re.fullmatch(pattern, text):
            ends = found.groupdict()
            return float(ends.get("low", 0)), float(ends.get("high", math.inf)) + offset
    return None

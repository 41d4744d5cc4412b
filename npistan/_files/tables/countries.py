"""Matching regions across sources, whose names and codes for a country differ."""

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence

from npistan._files.tables.cells import fold

# Names and codes in the public sources that ISO 3166 does not list.
ALIASES = {
    "BES": ("Bonaire Sint Eustatius and Saba",),
    "BRN": ("Brunei",),
    "CIV": ("Ivory Coast",),
    "COD": ("Congo (Kinshasa)", "Democratic Republic of Congo", "DR Congo"),
    "COG": ("Congo (Brazzaville)",),
    "CPV": ("Cape Verde",),
    "FLK": ("Falkland Islands",),
    "FRO": ("Faeroe Islands",),
    "FSM": ("Micronesia", "Micronesia (country)"),
    "GBR": ("UK", "Great Britain"),
    "GRC": ("EL",),
    "KOR": ("Korea, South", "Republic of Korea"),
    "MAC": ("Macau",),
    "MAF": ("St Martin", "Saint Martin"),
    "MKD": ("Macedonia",),
    "MMR": ("Burma",),
    "PRK": ("Korea, North",),
    "PSE": ("Palestine", "West Bank and Gaza", "occupied Palestinian territory"),
    "RUS": ("Russia",),
    "SHN": ("Saint Helena",),
    "SWZ": ("Swaziland",),
    "SXM": ("Sint Maarten",),
    "TLS": ("Timor", "East Timor"),
    "TUR": ("Turkey",),
    "VAT": ("Holy See", "Vatican"),
    "VIR": ("United States Virgin Islands",),
    "XKX": ("Kosovo", "XK", "XKX", "RKS", "OWID_KOS"),
}


def _key(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name.casefold().replace("&", " and "))
    words = re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))
    return "".join(word for word in words if word != "the")


@functools.cache
def _codes() -> dict[str, str]:
    import pycountry

    fields = ("alpha_2", "alpha_3", "name", "official_name", "common_name")
    codes = {
        _key(name): country.alpha_3
        for country in pycountry.countries
        for field in fields
        if (name := getattr(country, field, None))
    }
    return codes | {_key(name): code for code, names in ALIASES.items() for name in names}


def country(name: str, given: Mapping[str, str]) -> str | None:
    """The ISO code of a region. A source that gives it the code ``-`` says that it has none."""
    if given.get(name) == "-":
        return None
    return _codes().get(_key(given.get(name, ""))) or _codes().get(_key(name))


def match(
    wanted: Sequence[str],
    wanted_codes: Mapping[str, str],
    offered: Sequence[str],
    offered_codes: Mapping[str, str],
) -> list[int]:
    """For each wanted region its place among those offered, or -1.

    Names match exactly, then regardless of case and spaces, then as numbers or countries. No
    region is matched twice, and a key that several regions share matches none.
    """
    result = [-1] * len(wanted)
    for key in (lambda name, _: name, lambda name, _: fold(name), _number, country):
        taken = set(result)
        if -1 not in taken or len(taken) > len(offered):
            break
        left = _unique({i: key(n, wanted_codes) for i, n in enumerate(wanted) if result[i] < 0})
        right = _unique({i: key(n, offered_codes) for i, n in enumerate(offered) if i not in taken})
        for shared in left.keys() & right.keys():
            result[left[shared]] = right[shared]
    return result


def _number(name: str, _: Mapping[str, str]) -> str | None:
    """A code without the zeros that spreadsheets add and drop: 01001 and 1001.0 are one."""
    code = re.fullmatch(r"0*(\d+)(?:\.0)?", name)
    return code[1] if code else None


def _unique(keys: Mapping[int, str | None]) -> dict[str, int]:
    places: dict[str | None, list[int]] = {}
    for place, key in keys.items():
        places.setdefault(key, []).append(place)
    return {key: found[0] for key, found in places.items() if key and len(found) == 1}

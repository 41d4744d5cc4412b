"""Tables whose headers name regions: ``TX_cases``, or one NPI with a column for each region."""

import itertools
import re
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from npistan._errors import listing
from npistan._files.limits import check_grid
from npistan._files.tables import names
from npistan._files.tables.block import Block
from npistan._files.tables.countries import match
from npistan._files.tables.table import Table, is_aside
from npistan._files.timing import calendar, lengths

Parts = Mapping[str, tuple[str, str]]  # By header, its region and its variable.
_JOINT = r"[\s_.:,/(\[-]+"
_KIND = rf"(?:(?:new|daily|weekly|total|cum|cumulative){_JOINT})?"
# Words for a part of a count, which is not a place.
_NO_PLACE = re.compile(
    r"\b(probable|possible|(fe)?males?|(wo)?men|imported|local|ages?d?|child\w*|adults?|pcr|"
    r"antigen|(un)?vaccinated|a?symptomatic|severe|mild|active|type|per|rate|avg|mean|days?)\b"
)


def value_columns(table: Table, date: str) -> list[str]:
    """The columns that do not give the time."""
    parts = map(table.find, (*calendar.YEAR_HEADERS, "month", "week", "season"))
    time = {date, *parts, lengths.LAST, *table.spent}
    time.update(column for pair in lengths.edge_pairs(table) for column in pair)
    return [h for h in table.headers if not (h in time or names.unnamed(h) or is_aside(h))]


def counts_in_headers(table: Table, headers: list[str]) -> Parts:
    """Headers such as ``TX_cases``, if they have two-letter codes or ``outcomes`` is set."""
    options, parts = table.options, {}
    for outcome in options.outcomes or names.SYNONYMS:
        spellings = sorted(names.SYNONYMS.get(outcome, (outcome,)), key=len, reverse=True)
        word = "|".join(re.escape(s).replace("_", "[ _]") for s in spellings)
        counted = rf"(?P<name>{_KIND}(?:{word}))"
        for pattern in (
            rf"(?P<place>.+?){_JOINT}{counted}[)\]]?",
            rf"{counted}{_JOINT}(?P<place>.+?)[)\]]?",
        ):
            for header in headers:
                found = re.fullmatch(pattern, header, re.IGNORECASE)
                if found and header not in parts:
                    place = header if header in options.rename else found["place"]
                    parts[header] = place, names.words(found["name"]).replace("weekly ", "")
    places = {place for place, _ in parts.values()}
    bare = [place for place in places if place not in options.rename]
    if any(names.is_measure(place) or _NO_PLACE.search(names.words(place)) for place in bare):
        return {}
    codes = [place for place in places if place.lower() != "total"]
    coded = len(codes) > 1 and all(re.fullmatch(r"[A-Z]{2}", place) for place in codes)
    # A column total_cases beside TX_cases is their sum; any other column of counts is the count.
    plain = set(names.outcome_columns(table).values())
    if len(places) < 2 or plain - set(parts) or not (coded or (options.outcomes and not plain)):
        return {}
    for header, place in itertools.product(set(headers) - set(parts), sorted(places, key=len)):
        own = re.escape(place)
        if found := re.fullmatch(rf"{own}{_JOINT}(.+)|(.+?){_JOINT}{own}", header):
            parts[header] = place, found[1] or found[2]
    return {header: parts[header] for header in headers if header in parts}


def regions_in_headers(table: Table, headers: list[str], counts: Block) -> Parts:
    """Headers that are the regions of the counts, alone or beside a name, as in ``TX_masks``."""
    regions = counts.areas

    def known(places: Collection[str]) -> bool:
        renamed = [table.options.rename.get(place, place) for place in places]
        found = sum(row >= 0 for row in match(renamed, {}, regions, counts.countries))
        return found >= max(1, min(2, len(places), len(regions)))

    if regions == [names.EVERYWHERE]:
        return {}
    if known(headers):
        name = "value" if names.role(table, "variable") else sole_variable(table, counts)
        return {h: (h, name) for h in headers if h != names.role(table, "variable")}
    # The region is at one end of the header, and either it or the name is a single word.
    splits = (r"(.+?)[\s_.:-]+(.+)", r"(.+)[\s_.:-]+(.+?)")
    for split, order in ((split, order) for split in splits for order in (1, -1)):
        found = {h: m.groups()[::order] for h in headers if (m := re.fullmatch(split, h))}
        places = list(dict.fromkeys(place for place, _ in found.values()))
        if len(places) > 1 and known(places):
            rows = match(places, {}, regions, counts.countries)
            variables = {name for place, name in found.values() if rows[places.index(place)] >= 0}
            return {h: (place, name) for h, (place, name) in found.items() if name in variables}
    return {}


def sole_variable(table: Table, counts: Block) -> str:
    """The name of what a wide table of NPIs or side data holds: as declared, or the file's."""
    options, taken = table.options, (*counts.npis, *counts.extra)
    stem = Path(table.name).name.partition(".")[0] if table.source.is_file else "intervention"
    declared = {n.partition(">=")[0] for n in (*options.npis, *options.levels, *options.covariates)}
    free = declared - {name.partition(">=")[0] for name in taken}
    if "side" in table.source.parts:
        return stem
    stem = f"{stem} in force" if names.never_npi(stem) else stem
    return free.pop() if len(free) == 1 else stem


def unpivoted(table: Table, parts: Parts) -> Table:
    """With a row for each region in the headers. The other columns hold for every region."""
    columns: dict[str, dict[str, str]] = {}
    for header, (region, name) in parts.items():
        columns.setdefault(region, {})[header] = name
    variables = list(dict.fromkeys(name for _, name in parts.values()))
    table.note(f"read each column as the {' or '.join(variables)} of one region: {listing(parts)}.")
    table = table.aside(h for h in map(table.find, variables) if h and h not in parts)
    others = [header for header in table.headers if header not in parts]
    check_grid(table.name, len(columns), 1, len(table.frame) * (len(others) + len(variables)))
    frames = [
        table.frame[[*others, *own]].rename(columns=own).assign(region=region)
        for region, own in columns.items()
    ]
    return table.with_(frame=pd.concat(frames), origin={**table.origin, "region": "the headers"})

"""Which column is which: the headers that are recognised without being named."""

import re
from collections.abc import Sequence
from pathlib import Path

from npistan._errors import NpistanError, listing, unknown
from npistan._files.table import Table, fold

ROLES = {
    "region": (
        *("region", "region_name", "location", "area", "area_name", "areaname", "district"),
        *("county", "state", "province", "country", "country_name", "region_code", "region_id"),
        *("fips", "state_id", "country_code", "iso_code"),
    ),
    "date": (
        *("date", "datum", "report_date", "date_reported", "week_ending", "week_end"),
        *("week_starting", "week_start", "week_beginning", "week_commencing", "day", "week"),
    ),
    "npi": ("npi", "intervention", "measure", "policy"),
    "start": ("start", "start_date", "date_start", "from", "begin"),
    "end": ("end", "end_date", "date_end", "to", "until"),
    "variable": ("variable", "outcome", "indicator", "metric", "npi", "intervention"),
    "value": ("value", "count", "level", "share", "active"),
}
WEEK_STARTS = ("week_starting", "week_start", "week_beginning", "week_commencing")
EVERYWHERE = "all"
BY_REGION = ("group", "population", "ifr")
RESERVED = (*BY_REGION, "region", "date", "outcome", "npi", "counts", "span", "active")
_SYNONYMS = {
    "cases": ("cases", "confirmed", "confirmed_cases"),
    "deaths": ("deaths",),
    "admissions": ("admissions", "hospital_admissions", "hospitalisations", "hospitalizations"),
}
# Columns that describe a place, a day or the counts, whatever their values.
_NOT_NPIS = re.compile(
    r"id|lat|latitude|lon|long|longitude|year|month|weekday|weekend|pop|density|recovered|tests"
    r"|(.*_)?(population|cases|deaths|admissions|incidence|positivity|rate|id)|population_.*"
)


def never_npi(header: str) -> bool:
    known = (
        *ROLES["region"],
        *ROLES["date"],
        *RESERVED,
        *(n for s in _SYNONYMS.values() for n in s),
    )
    return fold(header) in known or bool(_NOT_NPIS.fullmatch(fold(header)))


def role(table: Table, name: str) -> str | None:
    """The column that has a role, such as ``region``."""
    return table.find(*ROLES[name])


def outcome_columns(table: Table) -> dict[str, tuple[str, bool]]:
    """For each outcome in a table, its column and whether the header says that it is a total."""
    found = {}
    for outcome in table.options.outcomes or _SYNONYMS:
        names = _SYNONYMS.get(outcome, (outcome,))
        new = table.find(*(f"{start}{name}" for start in ("", "new_", "daily_") for name in names))
        total = table.find(
            *(f"{start}_{name}" for start in ("cumulative", "cum", "total") for name in names)
        )
        if total and (not new or table.options.cumulative):
            found[outcome] = total, True
        elif new:
            found[outcome] = new, False
    if not table.options.outcomes and len(found) > 1:
        found.pop("admissions", None)
    return found


def sole_outcome(table: Table) -> str | None:
    """What a wide table counts: from its file name, or else the one outcome asked for."""
    asked = table.options.outcomes
    stem = fold(Path(table.name).name)
    named = [
        outcome
        for outcome in dict.fromkeys((*asked, *_SYNONYMS))
        if any(fold(name) in stem for name in _SYNONYMS.get(outcome, (outcome,)))
    ]
    if len(named) == 1:
        return named[0]
    return asked[0] if len(asked) == 1 else None


def no_outcome(table: Table) -> NpistanError:
    return NpistanError(
        f"{table.name} is a wide table, and does not say what it counts. Put cases or deaths in "
        "the file's name, or name one outcome with the option outcomes."
    )


def missing(table: Table, name: str) -> NpistanError:
    return NpistanError(
        f"{table.name} has no {name} column; its headers are {listing(table.headers, 12)}. Name "
        f"it with the option columns (--column {name}=HEADER), or add a header row."
    )


def renamed(tables: Sequence[Table]) -> list[Table]:
    """The tables with the option ``columns`` applied wherever its headers occur."""
    result = list(tables)
    for header in tables[0].options.columns.values():
        if not any(table.find(header) for table in tables):
            raise unknown("column", header, dict.fromkeys(h for t in tables for h in t.headers))
        if sum(fold(other) == fold(header) for other in tables[0].options.columns.values()) > 1:
            raise NpistanError(f"The option columns uses {header!r} twice. Give it one name.")
    for i, table in enumerate(tables):
        new = {table.find(header): name for name, header in table.options.columns.items()}
        new.pop(None, None)
        displaced = [h for name in new.values() if (h := table.find(name)) and h not in new]
        if displaced:
            table.note(f"left out {listing(displaced)}, as the option columns names another.")
        result[i] = table.holding(table.frame.drop(columns=displaced).rename(columns=new))
    return result


def shared_region(tables: Sequence[Table]) -> tuple[str, ...]:
    """The headers to try for the region, led by one that all the tables have."""
    common = [name for name in ROLES["region"] if all(table.find(name) for table in tables)]
    return ("region", *common, *ROLES["region"])

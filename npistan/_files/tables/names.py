"""Which column is which: the headers that are recognised without being named."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from npistan._errors import NpistanError, listing
from npistan._files.account import several
from npistan._files.tables.cells import fold
from npistan._files.tables.table import Table, is_aside
from npistan._panel.panel import BY_REGION
from npistan._study.data import Data

ROLES = {
    "region": (
        *("region", "region_name", "location", "area", "area_name", "areaname", "district"),
        *("county", "state", "province", "country", "country_name", "region_code", "region_id"),
        *("fips", "state_id", "country_code", "iso_code"),
    ),
    "date": (
        *("date", "datum", "report_date", "date_reported", "week_ending", "week_end"),
        *("week_starting", "week_start", "week_beginning", "week_commencing", "day", "week"),
        *("week_ending_date", "week_end_date", "week_start_date", "year_week", "iso_week"),
        *("mmwr_week", "epi_week", "year_month", "month_year", "month"),
    ),
    "npi": ("npi", "intervention", "measure", "policy"),
    "start": ("start", "start_date", "date_start", "from", "begin"),
    "end": ("end", "end_date", "date_end", "to", "until", "last_day"),
    "variable": ("variable", "outcome", "indicator", "metric", "npi", "intervention"),
    "value": ("value", "count", "level", "share", "active"),
}
EVERYWHERE = "all"
REST = "*"  # In the option ignore: every column that would become an NPI by its values alone.
RESERVED = (*BY_REGION, "region", "date", "outcome", "npi", "counts", "span", "active")
SYNONYMS = {
    "cases": ("cases", "confirmed", "confirmed_cases"),
    "deaths": ("deaths",),
    "admissions": ("admissions", "hospital_admissions", "hospitalisations", "hospitalizations"),
}
# Columns that describe a place, a day or the counts, whatever their values.
_NOT_NPIS = re.compile(
    r"id|lat|latitude|lon|long|longitude|year|month|weekday|weekend|pop|density|recovered|tests"
    r"|(.*_)?(population|cases|deaths|admissions|incidence|positivity|rate|id)|population_.*"
    r"|sex|gender|age|age_group|imported|timeframe_.*"
)
_WEEK = re.compile(r"week|woche|semaine|semana|settimana|veck|\b(wk|kw|uge|uke|w c|w e)\b")
_WEEKDAY = re.compile(r"week ?day|day of (the )?week|wochentag|weekend$")
_MEASURE = re.compile(
    r"\b(cases?|deaths|^dead$|died|deceased|fatal\w*|positiv\w*|negativ\w*|confirmed|infect\w*|"
    r"tests|tested|recover\w*|hospitali[sz]\w*|admissions|admitted|icu|discharged|suspected|"
    r"fälle|faelle|todesfälle|casos|muertes|fallecidos|óbitos|décès|decessi|deceduti)\b"
)
_TOTAL = r"(all|totals?|totale?|both|overall|persons|any|alle|(ins)?gesamt|tous|todos|00?\+)"
_AREAS = (
    {"city", "town", "municipality", "ward", "parish"},
    {"district", "county", "kreis"},
    {"state", "province", "bundesland", "canton"},
    {"country", "nation"},
)


def never_npi(header: str) -> bool:
    known = (
        *ROLES["region"],
        *ROLES["date"],
        *RESERVED,
        *(n for s in SYNONYMS.values() for n in s),
    )
    return is_aside(header) or fold(header) in known or bool(_NOT_NPIS.fullmatch(fold(header)))


def is_total(label: str) -> bool:
    """Whether a group's name says that it is everyone: ``Total`` or ``all ages``."""
    whole = r"([_-]?(ages?|âges|(age_?)?groups?|sexes|population))?"
    return bool(re.fullmatch(_TOTAL + whole, fold(label)))


def may_be_total(label: str) -> bool:
    """Whether it begins as such a name does, like ``all adults``."""
    return bool(re.fullmatch(_TOTAL + r"(_(?!other).*)?", fold(label)))


def has_role(header: str) -> bool:
    return any(fold(header) in known for known in ROLES.values())


def role(table: Table, name: str) -> str | None:
    """The column that has a role, such as ``region``."""
    return table.find(*ROLES[name])


def words(header: str) -> str:
    """A header as words in lower case: ``weekStart_date`` gives ``week start date``."""
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)).lower().strip()


def says_week(header: str) -> bool:
    return bool(_WEEK.search(words(header))) and not _WEEKDAY.search(words(header))


def says_month(header: str) -> bool:
    return bool(re.search(r"month\b|\b(monat|mois|mes|mês|mese|maand)\b", words(header)))


def says_percent(header: str) -> bool:
    return "%" in header or bool(re.search(r"\b(per ?cent(age)?|pct|prozent)\b", words(header)))


def is_measure(header: str) -> bool:
    """Whether a header names something counted, as no region's name does."""
    return bool(_MEASURE.search(words(header)))


def _spellings(outcome: str, marks: Sequence[str]) -> list[str]:
    stems = SYNONYMS.get(outcome, (outcome,))
    return [f"{m}_{s}" for m in marks for s in stems] + [f"{s}_{m}" for m in marks for s in stems]


def total_column(table: Table, outcome: str) -> str | None:
    return table.find(*_spellings(outcome, ("cumulative", "cum", "total")))


def says_total(table: Table, outcome: str, column: str) -> bool | None:
    """Whether the layout or header says that counts are totals, or new; None if it is silent."""
    if table.layout.totals is not None and column == outcome and outcome not in table.mapped:
        return table.layout.totals
    header = words(table.header(column))
    totals = {name.replace("_", "") for name in _spellings(outcome, ("total", "cum"))}
    if re.search(r"\b(cum|cumul\w*|kumul\w*)\b", header) or header.replace(" ", "") in totals:
        return True
    return False if re.search(r"\b(new|daily)", header) else None


def outcome_columns(table: Table) -> dict[str, str]:
    """For each outcome in a table, its column."""
    found, options = {}, table.options
    for outcome in options.outcomes or dict.fromkeys((*SYNONYMS, options.count_rows or "cases")):
        plain = table.find(*SYNONYMS.get(outcome, (outcome,)))
        new = table.find(*_spellings(outcome, ("new", "daily")))
        total = total_column(table, outcome)
        if plain == outcome and outcome in table.origin:  # Named by the user or the layout.
            found[outcome] = plain
        elif table.layout.name and not (table.layout.part or options.outcomes):
            continue
        elif options.cumulative or outcome in options.totals:
            found[outcome] = total or plain or new or ""
        elif plain and new and _exceeds(table, plain, new):
            found[outcome] = new
        else:
            found[outcome] = plain or new or total or ""
    found = {outcome: column for outcome, column in found.items() if column}
    asked = (options.count_rows, *options.outcomes, *options.columns)
    if len(found) > 1 and "admissions" not in asked:
        found.pop("admissions", None)
    return found


def _exceeds(table: Table, plain: str, new: str) -> bool:
    """Whether a column is nearly always at least the new counts, as their total is."""
    totals, counts = (table.try_numbers(column, count=True)[0] for column in (plain, new))
    return bool((totals > counts).sum() > 10 * (totals < counts).sum())


def with_usual(table: Table, **headers: Sequence[str]) -> Table:
    """With a publisher's columns under the names that the user has not given to others."""
    found = {
        name: table.find(*usual) for name, usual in headers.items() if name not in table.mapped
    }
    return table.named({c: name for name, c in found.items() if c and c not in table.mapped})


def larger_areas(table: Table, region: str) -> list[str]:
    """The columns of areas that contain the regions, as states contain counties."""

    def size(column: str) -> int | None:
        header = set(words(table.header(column)).split())
        return next((i for i, kinds in enumerate(_AREAS) if header & kinds), None)

    if (own := size(region)) is None or region in table.built or table.layout.name:
        return []
    return [column for column in table.headers if (size(column) or 0) > own]


def joining_advice(table: Table, region: str, larger: str) -> str:
    flags = " ".join(f'--column "region={table.header(column)}"' for column in (region, larger))
    return f"To keep them apart, build the region from both with the option columns ({flags})."


def note_roles(table: Table, roles: Mapping[str, Mapping[str, str]]) -> None:
    """Say which column took which role, in groups of name and column; and which are left out."""

    def shown(name: str, column: str) -> str:
        header = table.header(column)
        plain = fold(header) == fold(name) and name not in table.mapped
        return name if plain else f"{name} from {header}"

    if table.group:
        title, keys = next(iter(roles.items()))
        roles = {**roles, title: {**keys, "group": table.group}}
    groups = [
        f"{title}: " * bool(title) + listing((shown(*pair) for pair in group.items()), 200)
        for title, group in roles.items()
        if group
    ]
    start = f"recognised as {table.layout.name}; " * bool(table.layout.name)
    table.note(f"{start}read {'; '.join(groups)}.")
    taken = {*table.spent, *(c for group in roles.values() for c in group.values())}
    rest = [h for c in table.headers if c not in taken and not unnamed(h := table.header(c))]
    if rest:
        # A publisher's own columns come last, and only a few of them.
        theirs = [
            h for h in rest if table.layout.theirs and re.search(table.layout.theirs, fold(h))
        ]
        others = [header for header in rest if header not in theirs]
        left_out = listing([*others, *theirs], min(len(others), 100) + 12)
        table.note(f"left out, and not read as NPIs: {left_out}.")
    if idle := [
        name for name in sorted(table.mapped) if name in table.headers and name not in taken
    ]:
        table.note(
            f"the option columns names {listing(idle)}, but that gives no role. Add it to the "
            "option outcomes, npis, levels, covariates or keep."
        )


def unnamed(header: str) -> bool:
    """Whether a header is what pandas, R or a spreadsheet gives to a column of row numbers."""
    return bool(re.fullmatch(r"unnamed:_\d+|index|level_0|\.\.\.1|x|#|row", fold(header)))


def known_headers(options: Data) -> set[str]:
    """Headers that have a meaning, without their spaces."""
    outcomes = (*SYNONYMS, *options.outcomes)
    known = [
        *(name for role in ROLES.values() for name in role),
        *(name for o in outcomes for name in SYNONYMS.get(o, (o,))),
        *(name for o in outcomes for name in _spellings(o, ("new", "total", "cumulative"))),
        *(header for headers in options.columns.values() for header in several(headers)),
        *(*BY_REGION, *options.select, *options.npis, "country/region", "province/state"),
    ]
    return {fold(name).replace("_", "") for name in known}


def sole_outcome(table: Table) -> str | None:
    """What a wide table counts: from its file name, or else the one outcome asked for."""
    asked = table.options.outcomes
    stem = fold(Path(table.name).name)
    named = [
        outcome
        for outcome in dict.fromkeys((*asked, *SYNONYMS))
        if any(fold(name) in stem for name in SYNONYMS.get(outcome, (outcome,)))
    ]
    if len(named) == 1 and not table.source.has_own("outcomes"):
        return named[0]
    return asked[0] if len(asked) == 1 else None


def no_outcome(table: Table) -> NpistanError:
    return NpistanError(
        f"{table.name} is a wide table, and does not say what it counts. Put cases or deaths in "
        "the file's name, or name one outcome with the option outcomes, or for this file alone "
        "with the option per_file."
    )


def headers(table: Table) -> str:
    return listing(map(table.header, table.headers), 30)


def missing(table: Table, name: str) -> NpistanError:
    return NpistanError(
        f"{table.name} has no {name} column; its headers are {headers(table)}. Name "
        f"it with the option columns (--column {name}=HEADER), or add a header row."
    )


def shared_region(tables: Sequence[Table]) -> tuple[str, ...]:
    """The headers to try for the region, led by one that all the tables have."""
    common = [name for name in ROLES["region"] if all(table.find(name) for table in tables)]
    return ("region", *common, *ROLES["region"])

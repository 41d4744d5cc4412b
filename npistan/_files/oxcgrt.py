"""The Oxford COVID-19 Government Response Tracker (OxCGRT), in all its vintages."""

import re

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.block import Block, Grid
from npistan._files.counts import as_new_counts
from npistan._files.table import Table, fold
from npistan._files.tidy import nested, read_declared, read_levels

# Code, name here, and how the header's wording starts. Codes changed between vintages.
INDICATORS = (
    ("C1", "school_closing", "school_closing"),
    ("C2", "workplace_closing", "workplace_closing"),
    ("C3", "public_events", "cancel_public_events"),
    ("C4", "gatherings", "restrictions_on_gatherings"),
    ("C5", "public_transport", "close_public_transport"),
    ("C6", "stay_at_home", "stay_at_home"),
    ("C7", "internal_movement", "restrictions_on_internal_movement"),
    ("C8", "international_travel", "international_travel_controls"),
    ("E1", "income_support", "income_support"),
    ("E2", "debt_relief", "debt"),
    ("H1", "information_campaigns", "public_information_campaigns"),
    ("H2", "testing", "testing_"),
    ("H3", "contact_tracing", "contact_tracing"),
    ("H6", "facial_coverings", "facial_coverings"),
    ("H7", "vaccination", "vaccination_policy"),
    ("H8", "elderly_protection", "protection_of_elderly"),
)
DEFAULT = ("C1", "C2", "C3", "C4", "C5", "C6", "C7", "C8", "H6")
NOT_ABOUT_SCOPE = ("E1", "H7")  # Their flags say who is covered and who pays.
# The policy for the majority, under its names in the final and earlier files; else for everyone.
SUFFIXES = ("m", "ev", "", "e")
_HEADER = re.compile(r"([cehs]\d+)([a-z]*)_(.+)")


def indicator_columns(table: Table) -> dict[str, tuple[str, str | None]]:
    """For each indicator in a table, by its present code: its column and that of its flag."""
    parsed = [(h, m) for h in table.headers if (m := _HEADER.fullmatch(fold(h.replace(".", " "))))]
    found = {}
    for code, _, wording in INDICATORS:
        for suffix in reversed(SUFFIXES):
            for header, m in parsed:
                if m[2] == suffix and m[3].startswith(wording):
                    flag = table.find(f"{m[1]}{suffix}_Flag", f"{m[1]}_IsGeneral")
                    found[code] = header, None if code in NOT_ABOUT_SCOPE else flag
    return found


def own_name(npi: str) -> str:
    """``C1>=2`` as ``school_closing>=2``; other names as they are."""
    stem, sign, level = npi.partition(">=")
    names = {code.lower(): name for code, name, _ in INDICATORS}
    return names[fold(stem)] + sign + level.strip() if fold(stem) in names else npi


def read_oxcgrt(table: Table, counts: bool) -> Block:
    """Nested indicators for each policy, and the tracker's own counts if ``counts``."""
    table, national = _jurisdictions(table)
    grid = Grid(table, "region", table.need("Date"))
    block, options = grid.block, table.options
    block.layout = "oxcgrt"
    codes = grid.by_region(table.text(table.need("CountryCode")))[0]
    block.countries = {n: c if national else "-" for n, c in zip(block.regions, codes, strict=True)}
    asked = {fold(own_name(npi).partition(">=")[0]) for npi in options.npis}
    columns, targeted = indicator_columns(table), 0
    for code, name, _ in INDICATORS:
        if code not in columns or not (name in asked if asked else code in DEFAULT):
            continue
        column, flag = columns[code]
        levels = read_levels(table, column)
        if flag is not None and options.scope == "general":
            local = (table.numbers(flag) == 0) & (levels > 0)
            levels, targeted = np.where(local, 0, levels), targeted + int(local.sum())
        block.npis |= nested(grid, name, grid.spread(name, levels))
    if targeted:
        table.note(
            f"{targeted} values are for targeted measures (flag 0) and count as not in force. "
            "Set the option scope to any to count them."
        )
    read_declared(grid)
    for outcome, header in (("cases", "ConfirmedCases"), ("deaths", "ConfirmedDeaths")):
        if counts and (total := table.find(header)):
            block.counts[outcome] = grid.spread(outcome, table.numbers(total, count=True))
    return as_new_counts(block, options, table.notes, list(block.counts))


def _jurisdictions(table: Table) -> tuple[Table, bool]:
    """The rows of countries or else of states, with a ``region`` column; and which it is."""
    nation = table.text(table.need("CountryName"))
    state, city, kind = (
        table.text(column) if (column := table.find(name)) else np.full(len(nation), "", object)
        for name in ("RegionName", "CityName", "Jurisdiction")
    )
    national = not table.options.subnational and bool((state == "").any())
    rows = ((state == "") == national) & (city == "")
    # TOTAL is all that applies to residents; WIDE and GOV are what one tier of government did.
    for tier in ("TOTAL", "WIDE"):
        if (best := rows & np.isin(kind, (f"NAT_{tier}", f"STATE_{tier}"))).any():
            rows = best
            break
    if not rows.any():
        raise NpistanError(f"{table.name} has no rows of states. Leave out the option subnational.")
    if not rows.all():
        others = dict.fromkeys(
            np.where(city != "", city, np.where(state != "", state, nation))[~rows]
        )
        table.note(
            f"read the rows of {'countries' if national else 'states'}, and left out other "
            f"jurisdictions: {listing(others)} (option subnational)."
        )
    regions = nation if national else state
    if not national:
        pairs = [name for name, _ in set(zip(state[rows], nation[rows], strict=True))]
        shared = np.isin(state, [name for name in pairs if pairs.count(name) > 1])
        regions = np.where(shared, state + ", " + nation, state)
    return table.holding(table.frame.assign(region=regions)).where(rows), national

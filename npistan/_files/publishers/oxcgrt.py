"""The Oxford COVID-19 Government Response Tracker (OxCGRT), in all its vintages."""

import re

import numpy as np

from npistan._errors import NpistanError, listing, unknown
from npistan._files.roles.npis import read_levels
from npistan._files.tables import names
from npistan._files.tables.cells import Layout, fold
from npistan._files.tables.table import Table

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
SUFFIXES = ("m", "ev", "", "e", "nv")
TIERS = {
    "NAT_GOV": "only what the national government ordered",
    "STATE_GOV": "only what the state's government ordered",
    "STATE_WIDE": "only what the state and its local governments ordered",
}
_HEADER = re.compile(r"([cehs]\d+)([a-z]*)_(.+)")


def _indicator(header: str) -> tuple[str, str, str] | None:
    """The present code of the indicator that a header names, its code there, and its suffix."""
    if match := _HEADER.fullmatch(fold(re.sub(r"[.:]", " ", header))):
        for code, _, wording in INDICATORS:
            if match[3].startswith(wording):
                return code, match[1], match[2]
    return None


def own_name(npi: str) -> str:
    """``C1>=2`` as ``school_closing>=2``; other names as they are."""
    stem, sign, level = npi.partition(">=")
    names = {code.lower(): name for code, name, _ in INDICATORS}
    return names[fold(stem)] + sign + level.strip() if fold(stem) in names else npi


def _wanted(table: Table) -> dict[str, str]:
    """The indicators to read, by code."""
    asked = {fold(own_name(npi).partition(">=")[0]) for npi in table.options.npis}
    return {c: name for c, name, _ in INDICATORS if (name in asked if asked else c in DEFAULT)}


def daily(table: Table) -> Table:
    """A column of levels for each policy, under its name here."""
    found: dict[str, dict[str, tuple[str, str | None]]] = {}
    for header in table.headers:
        if parts := _indicator(header):
            code, old, whom = parts
            flag = table.find(f"{old}{whom}_Flag", f"{old}_IsGeneral")
            found.setdefault(code, {})[whom] = header, None if code in NOT_ABOUT_SCOPE else flag
    if not found:
        return table
    table = names.with_usual(
        _jurisdictions(table), cases=("ConfirmedCases",), deaths=("ConfirmedDeaths",)
    )
    read, targeted, split = [], 0, 0
    for code, name in _wanted(table).items():
        columns = found.get(code, {})
        if (suffix := next((s for s in SUFFIXES if s in columns), None)) is None:
            continue
        levels, local = _levels(table, *columns[suffix])
        spent = set(filter(None, columns[suffix]))
        if suffix in ("e", "nv"):  # Raw files leave E blank where vaccination makes a difference.
            status = table.find("MajorityVaccinated")
            vaccinated = table.text(status) == "V" if status else np.zeros_like(local)
            blank = np.isnan(levels) | (vaccinated & (suffix == "nv"))
            for group, rows in (("nv", blank & ~vaccinated), ("v", blank & vaccinated)):
                if group in columns:
                    own, own_local = _levels(table, *columns[group])
                    levels, local = np.where(rows, own, levels), np.where(rows, own_local, local)
                    split += int((rows & ~np.isnan(own)).sum())
        targeted += int(local.sum())
        table = table.with_(spent=table.spent | spent)
        table = table.adding(name, _in_scope(table, levels, local), columns[suffix][0])
        read.append(name)
    _note_targeted(table, targeted)
    if split:
        whose = "majority" if table.find("MajorityVaccinated") else "unvaccinated"
        table.note(f"{split} values depend on vaccination; took the policy for the {whose}.")
    levels_too = dict.fromkeys((*read, *table.options.levels))
    return table.declaring(levels=tuple(levels_too)).with_(layout=_layout(table))


def changes(table: Table) -> Table:
    """The file with one row for each change of a policy, as a list."""
    table = _jurisdictions(table)
    kind, value = table.need_saved("PolicyType"), table.need_saved("PolicyValue")
    wanted, (codes, texts) = _wanted(table), table.labels(kind)
    parsed = [_indicator(text) for text in texts]
    labels = [wanted.get(p[0], "") if p and p[2] in SUFFIXES[:-1] else "" for p in parsed]
    if others := [text for text, label in zip(texts, labels, strict=True) if not label]:
        table.note(f"left out the rows of {listing(others)} (option npis).")
    scoped = np.array([p is not None and p[0] not in NOT_ABOUT_SCOPE for p in parsed])[codes]
    rows = (np.array(labels)[codes] != "") & ~table.blank(value)
    if not rows.any():
        raise unknown(f"{table.header(kind)} of {table.name}", listing(wanted), texts)
    table = table.relabelled(kind, dict(zip(texts, labels, strict=True))).where(rows)
    flag = table.find("Flag")
    levels, local = _levels(table, value, flag)
    local &= scoped[rows]
    _note_targeted(table, int(local.sum()))
    table = table.holding(table.frame.assign(**{value: _in_scope(table, levels, local)}))
    table = table.named({kind: "npi", value: "value", table.need_saved("Date"): "start"})
    table = table.declaring(levels=(*table.options.levels, *table.labels("npi")[1]))
    return table.with_(layout=_layout(table), spent=table.spent | {flag or "npi"})


def _layout(table: Table) -> Layout:
    code = None if "region" in table.mapped else "country code"
    theirs = r"^[cehmsv]\d|index|vaccinated|^confirmed"
    return Layout("OxCGRT", totals=True, theirs=theirs, code=code, tracker=True)


def _levels(table: Table, column: str, flag: str | None) -> tuple[np.ndarray, np.ndarray]:
    """A column's levels, and the rows in which the measure is targeted."""
    levels = read_levels(table, column)
    return levels, (levels > 0) & (table.numbers(flag) == 0 if flag else False)


def _in_scope(table: Table, levels: np.ndarray, local: np.ndarray) -> np.ndarray:
    return np.where(local, 0, levels) if table.options.scope == "general" else levels


def _note_targeted(table: Table, n_values: int) -> None:
    if n_values and table.options.scope == "general":
        table.note(
            f"{n_values} values are for targeted measures (flag 0) and count as not in force. "
            "Set the option scope to any to count them."
        )
    elif n_values:
        table.use("scope")


def _jurisdictions(table: Table) -> Table:
    """The rows of countries or else of states, with columns of regions and country codes."""
    nation = table.text(table.need_saved("CountryName"))
    state, city, kind = (
        table.text(column) if (column := table.saved(name)) else np.full(len(nation), "", object)
        for name in ("RegionName", "CityName", "Jurisdiction")
    )
    by_state = "region" in table.mapped and fold(table.header("region")).startswith("region")
    national = not (table.options.subnational or by_state) and bool((state == "").any())
    if table.options.subnational and (state == "").any():
        table.use("subnational")
    rows = ((state == "") == national) & (city == "")
    # TOTAL is all that applies to residents; WIDE and GOV are what one tier of government did.
    for tier in ("TOTAL", "WIDE"):
        if (best := rows & np.isin(kind, (f"NAT_{tier}", f"STATE_{tier}"))).any():
            rows = best
            break
    if not rows.any():
        raise NpistanError(f"{table.name} has no rows of states. Leave out the option subnational.")
    if not rows.all():
        place = np.where(city != "", city, np.where(state != "", state, nation))
        others = dict.fromkeys(np.where(kind != "", place + " (" + kind + ")", place)[~rows])
        table.note(
            f"read the rows of {'countries' if national else 'states'}, and left out other "
            f"jurisdictions: {listing(others)} (option subnational)."
        )
    for tier in sorted(set(kind[rows]) & TIERS.keys()):
        table.note(
            f"its rows are {tier}, which hold {TIERS[tier]}, not all that applied to residents. "
            "For that, use a file with NAT_TOTAL or STATE_TOTAL rows."
        )
    regions = nation if national else state
    if not national:
        pairs = [name for name, _ in set(zip(state[rows], nation[rows], strict=True))]
        shared = np.isin(state, [name for name in pairs if pairs.count(name) > 1])
        regions = np.where(shared, state + ", " + nation, state)
    codes = table.text(table.need_saved("CountryCode")) if national else "-"
    table = table.adding("country code", codes, "country code")
    if "region" not in table.mapped:
        table = table.adding("region", regions, "CountryName" if national else "RegionName")
    keys = ("CountryName", "CountryCode", "RegionName", "Jurisdiction", "country code")
    spent = {column for key in keys if (column := table.saved(key))}
    return table.with_(spent=table.spent | spent).where(rows)

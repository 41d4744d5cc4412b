"""The counts of JHU CSSE, ECDC, Our World in Data and WHO, and the COVIDNPIs layout."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files import names
from npistan._files.block import Block, Grid, region_labels
from npistan._files.counts import as_new_counts
from npistan._files.oxcgrt import indicator_columns, read_oxcgrt
from npistan._files.shapes import date_headers, melted
from npistan._files.table import Table, fold
from npistan._files.tidy import read_columns, read_declared

Reader = Callable[[Table, bool], Block]
# JHU lists these under China; every other source has them as countries.
TERRITORIES = ("Hong Kong", "Macau")


def recognise(table: Table) -> tuple[str, Reader] | None:
    """The name and reader of the source whose header this is."""
    for name, reader, headers in SOURCES:
        if reader is read_oxcgrt and not indicator_columns(table):
            continue
        if all(table.find(*header.split("|")) for header in headers):
            return name, reader
    return None


def _usually(table: Table, order: str) -> Table:
    """The table with its publisher's order of day and month, for dates that do not show it."""
    return dataclasses.replace(table, usual_order=order)


def _with_regions(table: Table, regions: np.ndarray) -> Table:
    return table.holding(table.frame.assign(region=regions))


def _without(table: Table, rows: np.ndarray, region: str, what: str) -> Table:
    if rows.all():
        raise NpistanError(f"{table.name} has only {what}. Use a file with countries.")
    if rows.any():
        table.note(f"left out {what}: {listing(dict.fromkeys(table.text(region)[rows]), 20)}.")
    return table.where(~rows)


def _new_counts(
    table: Table, region: str, code: str | None, date: str, columns: Mapping[str, str]
) -> Block:
    """A long table of new counts by country."""
    grid = Grid(table, region, date)
    block = grid.block
    block.layout, block.revised = "public", True
    for outcome in table.options.outcomes or columns:
        if column := table.find(columns.get(outcome, outcome), outcome):
            values = table.numbers(column, count=True)
            block.counts[outcome] = grid.spread(outcome, values, count=True)
    if code is not None:
        block.countries = dict(zip(block.regions, grid.by_region(table.text(code))[0], strict=True))
    read_declared(grid)
    return as_new_counts(block, table.options, table.notes)


def _ecdc(table: Table, counts: bool) -> Block:
    table = _usually(table, "dmy")
    region = table.need("countriesAndTerritories", "Countries and territories")
    codes, labels = table.labels(region)
    table = _with_regions(table, np.array([n.replace("_", " ") for n in labels], object)[codes])
    population = {
        h: "population" for h in table.headers if fold(h).startswith(("popdata", "pop_data"))
    }
    table = table.holding(table.frame.rename(columns=population))
    weekly = "_weekly" if table.find("cases_weekly") else ""
    columns = {"cases": f"cases{weekly}", "deaths": f"deaths{weekly}"}
    return _new_counts(table, "region", table.need("geoId"), table.need("dateRep"), columns)


def _owid(table: Table, counts: bool) -> Block:
    region, code = table.need("location", "country"), table.find("iso_code", "code")
    aggregate = np.isin(table.text(region), ("World", "International"))
    if code is not None:
        codes, labels = table.labels(code)
        # Kosovo and Northern Cyprus have codes of OWID's own, as continents and unions do.
        own = [not c or (c.startswith("OWID_") and c[5:] not in ("KOS", "CYN")) for c in labels]
        aggregate |= np.array(own)[codes]
    table = _without(table, aggregate, region, "aggregates")
    columns = {"cases": "new_cases", "deaths": "new_deaths"}
    return _new_counts(table, region, code, table.need("date"), columns)


def _who(table: Table, counts: bool) -> Block:
    region = table.need("Country")
    table = _without(table, table.text(region) == "Other", region, "rows of no country")
    columns = {"cases": "New_cases", "deaths": "New_deaths"}
    date = table.need("Date_reported")
    return _new_counts(table, region, table.need("Country_code"), date, columns)


def _jhu(table: Table, counts: bool) -> Block:
    table = _usually(table, "mdy")
    if (outcome := names.sole_outcome(table)) is None:
        raise names.no_outcome(table)
    if not (headers := date_headers(table)):
        raise NpistanError(
            f"{table.name} has no column for each day. Use JHU's time series files, not its "
            "daily reports."
        )
    if county := table.find("Combined_Key"):
        places = regions = table.text(county)
        parts = np.ones(len(regions), dtype=bool)
    else:
        places, regions, parts = _jhu_regions(table)
    keep = ["region", *filter(None, [table.find("Population")])]
    long = melted(_with_regions(table, places), headers, "date", outcome, keep)
    grid = Grid(long, "region", "date")
    totals = grid.spread(outcome, long.numbers(outcome, count=True))
    read_declared(grid)
    region_of = dict(zip(places, regions, strict=True))
    members: dict[str, list[int]] = {}
    for row, place in enumerate(grid.block.regions):
        if region_of[place]:
            members.setdefault(region_of[place], []).append(row)
    block = grid.block.only([rows[0] for rows in members.values()])
    block.regions, block.layout = list(members), "public"
    block.counts[outcome] = np.array([totals[rows].sum(axis=0) for rows in members.values()])
    block.countries = dict.fromkeys(regions[parts], "-")
    return as_new_counts(block, table.options, table.notes, [outcome])


def _jhu_regions(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row: a name of its own, its region (or none), and whether that is a province."""
    codes, nations = region_labels(table, table.need("Country/Region", "Country.Region"))
    nation = np.array(nations, dtype=object)[codes]
    province = table.text(table.need("Province/State", "Province.State"))
    mainland = (province == "") | (province == nation)
    territory = ~mainland & (np.isin(nation, nation[mainland]) | np.isin(province, TERRITORIES))
    part = ~mainland & ~territory
    places = np.where(mainland, nation, province + ", " + nation)
    if table.options.subnational:
        if not part.any():
            raise NpistanError(f"{table.name} has no provinces. Leave out the option subnational.")
        shared = (province[:, None] == province[part]).sum(axis=1) > 1
        table.note(f"read the provinces of {listing(dict.fromkeys(nation[part]))} and no others.")
        return places, np.where(part, np.where(shared, places, province), ""), part
    if part.any():
        table.note(f"summed the provinces of {listing(dict.fromkeys(nation[part]))}.")
    if territory.any():
        table.note(
            "territories are regions of their own, not added to their countries: "
            f"{listing(province[territory])}."
        )
    return places, np.where(territory, province, nation), np.zeros_like(part)


def _covidnpis(table: Table, counts: bool) -> Block:
    region, date = table.need("Country Code"), table.need("Date")
    declared = {table.find(name) for name in (*table.options.covariates, *table.options.keep)}
    mobility = [h for h in table.headers if fold(h).startswith("mobility") and h not in declared]
    options = table.options.replace(covariates=(*table.options.covariates, *mobility))
    grid = Grid(dataclasses.replace(table, options=options), region, date)
    block = grid.block
    block.layout, block.revised = "public", True
    columns = {"cases": table.need("Confirmed"), "deaths": table.need("Deaths")}
    for outcome, column in columns.items():
        if counts:
            totals = grid.spread(outcome, table.numbers(column, count=True), count=True)
            block.counts[outcome] = np.diff(totals, prepend=0)
            block.span[outcome] = np.ones(totals.shape, dtype=np.int32)
    if counts:
        table.note("took differences of the cumulative totals; the first day has the first total.")
    unused = {table.need("Region Name"), table.need("Active")}
    read_columns(grid, {region, date, *columns.values(), *unused})
    if table.options.npis:
        asked = {table.find(name) for name in table.options.npis}
        block.npis = {n: v for n, v in block.npis.items() if n in asked or n not in mobility}
    return block


SOURCES: list[tuple[str, Reader, tuple[str, ...]]] = [
    ("JHU CSSE", _jhu, ("Province/State|Province.State", "Country/Region|Country.Region")),
    ("JHU CSSE", _jhu, ("Province_State", "Country_Region", "Combined_Key")),
    ("OxCGRT", read_oxcgrt, ("CountryName", "CountryCode", "Date")),
    ("ECDC", _ecdc, ("dateRep", "geoId", "countriesAndTerritories|Countries and territories")),
    (
        "Our World in Data",
        _owid,
        ("location|country", "date", "new_cases", "total_cases", "total_cases_per_million"),
    ),
    ("WHO", _who, ("Date_reported", "Country_code", "Country", "New_cases|New_deaths")),
    (
        "COVIDNPIs",
        _covidnpis,
        ("Country Code", "Date", "Region Name", "Confirmed", "Active", "Deaths"),
    ),
]

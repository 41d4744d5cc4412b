"""The layouts of public sources. Each only names columns and regions; all are then read alike."""

from collections.abc import Callable

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.publishers import oxcgrt
from npistan._files.roles.grid import region_labels
from npistan._files.roles.shapes import date_headers
from npistan._files.tables import names
from npistan._files.tables.cells import Layout, fold
from npistan._files.tables.table import Table

# JHU lists these under China; every other source has them as countries.
TERRITORIES = ("Hong Kong", "Macau")


def recognised(table: Table) -> Table:
    """The table with its source's layout applied, if its headers are those of one."""
    for preset, headers in SOURCES:
        if all(table.saved(*header.split("|")) for header in headers):
            return preset(table)
    return table


def _without(table: Table, rows: np.ndarray, region: str, what: str) -> Table:
    if rows.all():
        raise NpistanError(f"{table.name} has only {what}. Use a file with other regions.")
    if rows.any():
        table.note(f"left out {what}: {listing(dict.fromkeys(table.text(region)[rows]), 20)}.")
    return table.where(~rows)


def _ecdc(table: Table) -> Table:
    population = [h for h in table.headers if fold(h).startswith(("popdata", "pop_data"))]
    table = names.with_usual(
        table,
        region=("countriesAndTerritories", "Countries and territories"),
        date=("dateRep",),
        cases=("cases_weekly", "cases"),
        deaths=("deaths_weekly", "deaths"),
        population=population,
    )
    code = None
    if "region" not in table.mapped:
        spaced = {name: name.replace("_", " ") for name in table.labels("region")[1]}
        table, code = table.relabelled("region", spaced), table.saved("geoId")
    theirs = r"^(day|month|year|cumulative|notification)"
    return table.with_(layout=Layout("ECDC", "dmy", totals=False, theirs=theirs, code=code))


def _owid(table: Table) -> Table:
    place, code = table.need_saved("location", "country"), table.saved("iso_code", "code")
    aggregate = np.isin(table.text(place), ("World", "International"))
    if code is not None:
        codes, labels = table.labels(code)
        # Kosovo and Northern Cyprus have codes of OWID's own, as continents and unions do.
        own = [not c or (c.startswith("OWID_") and c[5:] not in ("KOS", "CYN")) for c in labels]
        aggregate |= np.array(own)[codes]
    table = names.with_usual(
        _without(table, aggregate, place, "aggregates"),
        region=("location", "country"),
        cases=("new_cases",),
        deaths=("new_deaths",),
    )
    theirs = r"^(new|total|weekly|people|icu|hosp|excess|tests)_|_(per|rate|index)"
    code = None if "region" in table.mapped else code
    return table.with_(layout=Layout("Our World in Data", totals=False, theirs=theirs, code=code))


def _who(table: Table) -> Table:
    place = table.need_saved("Country")
    table = names.with_usual(
        _without(table, table.text(place) == "Other", place, "rows of no country"),
        region=("Country",),
        date=("Date_reported",),
        cases=("New_cases",),
        deaths=("New_deaths",),
    )
    code = None if "region" in table.mapped else table.saved("Country_code")
    return table.with_(layout=Layout("WHO", totals=False, theirs=r"^(new|cumul)", code=code))


def _jhu(table: Table) -> Table:
    if not date_headers(table):
        if "date" in table.mapped:
            return table
        raise NpistanError(
            f"{table.name} has no column for each day. Use JHU's time series files, not its "
            "daily reports; or name a column of dates with the option columns."
        )
    if county := table.saved("Combined_Key"):
        header = table.need_saved("Province_State") if table.options.subnational else county
        places, regions = table.text(county), table.text(header)
        parts = np.ones(len(regions), dtype=bool)
    else:
        header = table.need_saved("Country/Region", "Country.Region")
        places, regions, parts = _jhu_regions(table, header)
    if "region" in table.mapped:
        header, parts = "region", np.full(len(places), bool(county))
        regions = np.array([name.removesuffix(".0") for name in table.text(header)], dtype=object)
        if county and table.saved("Admin2") == "region":
            state = table.text(table.need_saved("Province_State"))
            if len(set(zip(regions, state, strict=True))) > len(set(regions)):
                advice = names.joining_advice(table, header, table.need_saved("Province_State"))
                raise NpistanError(
                    f"{table.name}: counties of several states have one name. {advice}"
                )
    elif table.options.subnational:
        table.use("subnational")
    if (county or header == "region") and len(set(regions)) < len(set(places)):
        table.note(f"summed the places of each {table.header(header)}.")
    spent = {header, table.saved("Province/State", "Province.State") or header}
    table = table.with_(spent=table.spent | spent | {"place", "country code"})
    table = table.adding("region", regions, table.header(header)).adding("place", places, "place")
    table = table.adding("country code", np.where(parts, "-", ""), "country code")
    if header == "region":
        table = _without(table, regions == "", "place", f"rows without {table.header(header)}")
    else:
        table = table.where(regions != "")
    layout = Layout("JHU CSSE", "mdy", totals=True, theirs=".", code="country code", part="place")
    return table.with_(layout=layout)


def _jhu_regions(table: Table, country: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row: a name of its own, its region (or none), and whether that is a province."""
    codes, nations = region_labels(table, country)
    nation = np.array(nations, dtype=object)[codes]
    province = table.text(table.need_saved("Province/State", "Province.State"))
    mainland = (province == "") | (province == nation)
    territory = ~mainland & (np.isin(nation, nation[mainland]) | np.isin(province, TERRITORIES))
    part = ~mainland & ~territory
    places = np.where(mainland, nation, province + ", " + nation)
    if "region" in table.mapped:
        return places, places, part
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


def _covidnpis(table: Table) -> Table:
    table = names.with_usual(
        table, region=("Country Code",), cases=("Confirmed",), deaths=("Deaths",)
    )
    options = table.options
    declared = {table.find(name) for name in (*options.covariates, *options.keep)}
    asked = {table.find(name) for name in options.npis}
    mobility = [
        header
        for header in table.headers
        if fold(header).startswith("mobility")
        and header not in declared
        and (header in asked or not asked)
    ]
    table = table.aside(filter(None, [table.find("Active")]))
    table = table.declaring(covariates=(*options.covariates, *mobility))
    return table.with_(layout=Layout("COVIDNPIs", totals=True, from_zero=True))


SOURCES: list[tuple[Callable[[Table], Table], tuple[str, ...]]] = [
    (_jhu, ("Province/State|Province.State", "Country/Region|Country.Region")),
    (_jhu, ("Province_State", "Country_Region", "Combined_Key")),
    (oxcgrt.changes, ("CountryName", "CountryCode", "Date", "PolicyType", "PolicyValue")),
    (oxcgrt.daily, ("CountryName", "CountryCode", "Date")),
    (_ecdc, ("dateRep", "geoId", "countriesAndTerritories|Countries and territories")),
    (_owid, ("location|country", "date", "new_cases", "total_cases", "total_cases_per_million")),
    (_who, ("Date_reported", "Country_code", "Country", "New_cases|New_deaths")),
    (_covidnpis, ("Country Code", "Date", "Region Name", "Confirmed", "Active", "Deaths")),
]

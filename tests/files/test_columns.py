"""Regions in headers, outcomes in several columns, rates, and side data of earlier years."""

import pandas as pd
import pytest

from npistan._files.read import read
from tests.files.helpers import NAN, equal, noted, refusal, run, same, series

COUNTS = pd.concat([series([5, 3, 8], "TX"), series([2, 9, 4], "New York")])
DATES = COUNTS["date"].unique()


def wide(columns):
    return pd.DataFrame({"date": DATES, **columns})


@pytest.mark.parametrize("header", ["{}_{}", "{1}_{0}", "{} new {}", "{1} ({0})"])
def test_headers_of_region_and_outcome(header):
    columns = {"TX": [5, 3, 8], "New York": [2, 9, 4]}
    table = wide({header.format(r, o): v for r, v in columns.items() for o in ("cases", "deaths")})
    assert "option outcomes" in refusal(table)
    same(read(table, outcomes=["cases", "deaths"]), read(COUNTS.assign(deaths=COUNTS["cases"])))


def test_two_letter_codes_are_regions_and_kinds_of_cases_are_not():
    panel = read(wide({"TX_total_cases": [0, 3, 8], "NM_total_cases": [0, 1, 1]}))
    assert panel.regions == ["TX", "NM"]
    equal(panel.counts[0], [[0, 3, 5], [0, 1, 0]])
    states = {"TX_cases": [9, 3, 8], "NM_cases": [4, 1, 1], "total_cases": [13, 4, 9]}
    panel = read(wide(states | {"TX_masks": [0, 1, 1], "NM_masks": [0, 0, 1]}))
    assert (panel.regions, panel.npis) == (["TX", "NM"], ["masks"])
    equal(panel.active[:, :, 0], [[0, 1, 1], [0, 0, 1]])
    kinds = wide({"male_cases": [5, 3, 8], "female_cases": [2, 9, 4]})
    assert "add_columns" in refusal(kinds, outcomes="cases")


def test_npis_with_a_column_for_each_region(write):
    wanted = read(COUNTS.assign(holidays=[0, 1, 1, 0, 0, 1]))
    table = wide({"TX": [0, 1, 1], "new york": [0, 0, 1], "Ohio": 1})
    same(read(COUNTS, write(table.to_csv(index=False), "holidays.csv")), wanted)
    same(read(COUNTS, table, npis="holidays"), wanted)
    same(read(COUNTS, table.assign(npi="holidays")), wanted)
    by_day = table.set_index("date").T.rename_axis("region")
    same(read(COUNTS, write(by_day.to_csv(), "holidays.csv")), wanted)
    same(read(COUNTS, wide({"TX_holidays": [0, 1, 1], "New York_holidays": [0, 0, 1]})), wanted)
    assert read(COUNTS, wide({"school_closure": 1, "work_closure": 0})).npis[1] == "work_closure"
    side = write(table.to_csv(index=False), "tests.csv")
    equal(read(COUNTS, side=side).dataset["tests"], [[0, 1, 1], [0, 0, 1]])


def test_an_outcome_that_is_the_sum_of_columns():
    table = wide({"A": [50, NAN, 8], "B": [2, 9, -99], "all": [52, NAN, NAN]})
    assert "--add-columns cases" in refusal(table, columns={"cases": ["A", "B"]})
    panel = read(table, columns={"cases": ["A", "B"]}, add_columns="cases")
    equal(panel.counts[0, 0], [52, NAN, NAN])
    noted(panel, "a part of cases is unknown", "rows 2, 3")
    message = refusal(table, columns={"cases": ["A", "B", "all"]}, add_columns="cases")
    assert "all already holds" in message


def test_rates_become_counts_by_the_population_of_their_year():
    rates = series([1.5, 2.25], start="2019-12-31")
    years = pd.DataFrame({"region": "A", "year": [2019, 2020], "population": [2e5, 4e5]})
    per = {"rates": {"cases": 100_000}}
    equal(read(rates, side=years, **per).counts[0, 0], [3, 9])
    equal(read(rates.assign(population=[2e5, 4e5]), **per).counts[0, 0], [3, 9])
    assert "no table has a column population" in refusal(rates, **per)
    two = pd.concat([rates, rates.assign(region="B")])
    assert "no population for B" in refusal(two, side=years, **per)
    assert "cannot be summed" in refusal(
        pd.concat([rates] * 2), side=years, duplicates="sum", **per
    )
    for header in ("cases_per_100k", "Inzidenz"):
        named = rates.rename(columns={"cases": header})
        assert "--rate cases=" in refusal(named, columns={"cases": header})


def test_side_values_from_before_the_first_count():
    side = pd.DataFrame(
        {
            "region": "A",
            "date": ["1950-06-30", "1981-06-30", "2020-02-01", "2020-03-04", "2050-06-30"],
            "population": [100, 900, NAN, NAN, 2000],
            "vaccinated_share": [NAN, NAN, 0.4, 0.5, NAN],
            "tests": [NAN, NAN, 70, 20, NAN],
        }
    )
    dataset = read(series([5, 3, 8]), side=side).dataset
    equal(dataset["population"], [900])
    equal(dataset["vaccinated_share"], [[0.4, NAN, 0.5]])
    equal(dataset["tests"], [[NAN, NAN, 20]])
    assert "1970" not in refusal(series([5, 3, 8]), side=side[["region", "population"]])


def test_a_side_table_of_many_years():
    years = pd.DataFrame({"region": "A", "Year": range(1960, 2051)})
    side = years.assign(population=years["Year"] * 10, density=years["Year"] - 2000)
    dataset = read(series([5, 3, 8], start="2019-12-31"), side=side).dataset
    equal(dataset["population"], [20190])
    equal(dataset["density"], [[19, 20, 20]])


def test_a_population_that_changes_is_that_of_the_days_in_use():
    table = series([5, 3, 8], population=[100, 200, 300])[::-1]
    equal(read(table, start="2020-03-03").dataset["population"], [200])


def test_a_months_tests_are_shared_among_its_days():
    months = pd.DataFrame({"date": ["2023-01-01", "2023-02-01", "2023-03-01"]})
    panel = read(months.assign(cases=[4, 9, 2]), side=months.assign(tests=[31, 56, 93]))
    equal(panel.dataset["tests"][0], [1] * 31 + [2] * 28 + [3] * 31)


def test_naming_the_column_of_admissions_selects_them():
    table = COUNTS.assign(hosp=1)
    assert read(table, columns={"admissions": "hosp"}).outcomes == ["cases", "admissions"]


def test_the_command_takes_a_study_file(write):
    counts = write(COUNTS.to_csv(index=False))
    study = write('[data]\nfiles = ["table.csv"]\nregions = ["TX"]\n', "study.toml")
    wanted = run("data", counts, "--regions", "TX", "--end", "2020-03-03").stdout
    assert run("data", study, "--end", "2020-03-03").stdout == wanted
    assert len(wanted.splitlines()) == 3
    assert "is a study file" in refusal(study)

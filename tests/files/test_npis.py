"""The forms in which NPIs come, and their join with the counts."""

import pandas as pd
import pytest

from npistan._files.read import read
from tests.files.helpers import NAN, equal, noted, refusal, series

COUNTS = pd.concat([series([3, 1, 4, 1]), series([5, 9, 2, 6], "B")])


def policies(region="A", start="2020-03-02", **columns):
    days = len(next(iter(columns.values())))
    return series([0] * days, region, start, **columns).drop(columns="cases")


def test_other_columns_never_become_npis():
    table = series(
        [3, 1],
        masks=[0, 1],
        population=9,
        ifr=0.01,
        group="N",
        over_65=0.2,
        remark="x",
        rain=[7.5, 30],
        lat=[0, 1],
        death_rate=[0, 0.5],
    )
    panel = read(table)
    assert panel.npis == ["masks"]
    assert [panel.dataset[name].item() for name in ("population", "ifr", "group")] == [9, 0.01, "N"]
    noted(panel, "not read as NPIs: over_65, remark, rain, lat, death_rate")
    declared = read(table, covariates=["rain"], keep=["death_rate"])
    assert (declared.npis, declared.covariates) == (["masks", "rain"], ("rain",))
    equal(declared.dataset["death_rate"], [[0, 0.5]])
    assert "Did you mean 'rain'" in refusal(table, covariates=["rian"])


@pytest.mark.parametrize("wrong", [2, -1, "maybe"])
def test_a_slip_in_an_npi_stops(wrong):
    table = series([3, 1, 4], masks=[0, 1, wrong], curfew=[0, 0, 1])
    assert "row 3: masks is" in refusal(table)
    assert read(table, npis="curfew").npis == ["curfew"]


def test_levels_expand_into_nested_indicators():
    table = series([3, 1, 4], school=[0, 3, 1])
    panel = read(table, levels=["school"])
    assert panel.npis == ["school>=1", "school>=2", "school>=3"]
    equal(panel.active[0], [[0, 0, 0], [1, 1, 1], [1, 0, 0]])
    assert read(table, levels="school", npis="school>=2").npis == ["school>=2"]
    assert "whole number" in refusal(table.assign(school=0.5), levels="school")
    assert "Did you mean" in refusal(table, levels="school", npis="school>=4")


def test_list_of_spells(write):
    path = write("""
        region,npi,start,end
        A,masks,2020-03-03,2020-03-03
        A,Masks,2020-03-05,
        A,curfew,2020-01-01,2020-03-02
    """)
    panel = read(COUNTS, path)
    assert panel.npis == ["masks", "curfew"]
    equal(panel.active[0].T, [[0, 1, 0, 1], [1, 0, 0, 0]])
    equal(panel.active[1], 0)
    noted(panel, "no NPI in force: B")


def test_list_with_levels_and_shares(write):
    path = write("""
        region,npi,start,level
        A,school,2020-03-03,1
        A,school,2020-03-05,2
        B,masks,2020-03-04,0.5
    """)
    panel = read(COUNTS, path, levels="school")
    assert panel.npis == ["school>=1", "school>=2", "masks"]
    equal(panel.active[0].T, [[0, 1, 1, 1], [0, 0, 0, 1], [0, 0, 0, 0]])
    equal(panel.active[1, :, 2], [0, 0, 0.5, 0.5])
    assert "row 3: level is '2'" in refusal(COUNTS, path)


def test_misspelt_region_in_a_list_is_not_taken_as_free_of_npis(write):
    panel = read(COUNTS, write("region,npi,start\nA,masks,2020-03-03\nBe,masks,2020-03-03\n"))
    assert panel.regions == ["A"]
    noted(panel, "having no counts: Be")
    noted(panel, "left out: B")


def test_bad_lists(write):
    head = "region,npi,start,end\n"
    assert "before its start" in refusal(COUNTS, write(head + "A,x,2020-03-04,2020-03-03\n"))
    assert "Fill in the start" in refusal(COUNTS, write(head + "A,x,,2020-03-03\n"))
    assert "No region of" in refusal(COUNTS, write(head + "Z,x,2020-03-03,\n"))


def test_columns_of_start_dates(write):
    panel = read(COUNTS, write("region,masks,curfew\nA,2020-03-04,\nB,2020-03-02,2020-03-05\n"))
    equal(panel.active[:, :, 0], [[0, 0, 1, 1], [1, 1, 1, 1]])
    equal(panel.active[:, :, 1], [[0, 0, 0, 0], [0, 0, 0, 1]])


def test_blank_npis_follow_the_policy():
    table = series([3, 1, 4], masks=[1, NAN, 0])
    assert "masks has no value for A on 2020-03-03" in refusal(table)
    equal(read(table, npi_gaps="carry").active.ravel(), [1, 1, 0])
    equal(read(table, npi_gaps="zero").active.ravel(), [1, 0, 0])
    absent = read(table.drop(index=1))
    equal(absent.active.ravel(), [1, 1, 0])
    noted(absent, "A on 2020-03-03", "last value holds")
    assert "A on 2020-03-03" in refusal(table.drop(index=1), npi_gaps="stop")


def test_different_date_ranges():
    table = policies(start="2020-03-03", masks=[1, 1])
    panel = read(COUNTS, table)
    equal(panel.counts[0], [[1, 4]])
    noted(panel, "Kept 2020-03-03 to 2020-03-04")
    equal(read(COUNTS, table, npi_gaps="zero").active[:, :, 0], [[0, 1, 1, 0], [0] * 4])
    assert "share some days" in refusal(COUNTS, policies(start="2021-01-01", masks=[0, 1]))


def test_rows_only_where_a_policy_changes(write):
    panel = read(
        COUNTS, write("region,date,masks\nA,2020-01-01,1\nA,2020-03-04,0\nB,2020-01-01,0\n")
    )
    equal(panel.active[:, :, 0], [[1, 1, 0, 0], [0] * 4])
    late = write("region,date,masks\nA,2020-01-01,1\nB,2020-03-04,1\n")
    assert "B from 2020-03-02 to 2020-03-03" in refusal(COUNTS, late)


def test_one_table_of_npis_for_all_regions():
    panel = read(COUNTS, policies(masks=[0, 0, 1, 1]).drop(columns="region"))
    equal(panel.active[:, :, 0], [[0, 0, 1, 1]] * 2)


def test_countries_join_by_name_or_code():
    names = {"Czechia": "Czech Republic", "Korea, South": "KOR", "NA": "Namibia", "UK": "GB"}
    counts = pd.concat(series([1], name) for name in [*names, "Korea, North"])
    table = pd.concat(policies(name, masks=[i / 4]) for i, name in enumerate(names.values()))
    panel = read(counts, table.iloc[::-1])
    assert panel.regions == list(names)
    equal(panel.active.ravel(), [0, 0.25, 0.5, 0.75])
    noted(panel, "left out: Korea, North")


def test_join_on_the_column_that_both_tables_have():
    counts = series([1, 2], "Hamburg", state_id=2).rename(columns={"region": "state"})
    panel = read(counts, policies("2", masks=[0, 1]).rename(columns={"region": "state_id"}))
    assert (panel.regions, panel.npis) == (["2"], ["masks"])

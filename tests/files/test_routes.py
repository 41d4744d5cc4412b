"""Choosing rows and columns, and the advice that leads there."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from npistan import Data, NpistanError
from npistan._files.read import read
from tests.files.helpers import NAN, equal, noted, refusal, run, same, series

PLAIN = series([11, 15, 13])


def by_group(total, header="band"):
    groups = {"young": [7, 9, 5], "old": [4, 6, 8], total: [11, 15, 13]}
    return pd.concat(series(cases, **{header: name}) for name, cases in groups.items())


def following(message, path):
    """The counts that the first flags in a message give."""
    flags = shlex.split(re.search(r"\((--[^);]*)", message)[1])
    return [line.split(",", 2)[2] for line in run("data", path, *flags).stdout.splitlines()[1:]]


@pytest.mark.parametrize("total", ["All ages", "00+", "Kaikki", ""])
def test_a_total_among_its_parts_is_never_summed(total, write):
    path = write(by_group(total).to_csv(index=False))
    assert "sum" not in refusal(path).split("more")[-1].replace(str(path), "")
    for options in ({}, {"duplicates": "sum"}):
        assert following(refusal(path, **options), path) == ["11", "15", "13"]
    assert "cannot be summed" in refusal(path, duplicates="sum", ignore="band")
    same(read(path, exclude={"band": total}, duplicates="sum"), read(PLAIN))


def test_selection_is_checked():
    table = by_group("all")
    equal(read(table, select={"Band": ["OLD", "young"]}, duplicates="sum").counts, [[[11, 15, 13]]])
    assert "Did you mean 'old'" in refusal(table, select={"band": ["olde", "young"]})
    assert "Did you mean 'band'" in refusal(table, select={"bnad": "old"})
    assert "no row" in refusal(table, select={"band": "old"}, exclude={"region": "A"})
    assert "Did you mean 'band'" in refusal(table, ignore="bnad")


def test_a_wide_table_by_group(write):
    path = write("region,sex,2020-03-02,2020-03-03\nA,f,1,2\nA,m,3,5\n", "cases.csv")
    assert "sex (f, m)" in refusal(path)
    equal(read(path, select={"sex": "m"}).counts, [[[3, 5]]])
    equal(read(path, duplicates="sum").counts, [[[4, 7]]])


@pytest.mark.parametrize("policy", ["stop", "first", "sum"])
def test_places_of_one_name_are_never_merged(policy, write):
    parts = [series([n, 2], "Kent", province=name) for n, name in ((1, "N"), (3, "S"))]
    path = write(pd.concat(parts).rename(columns={"region": "district"}).to_csv(index=False))
    flags = shlex.split(re.search(r"\((--[^)]*)", refusal(path, duplicates=policy))[1])
    assert '"Kent, S",2020-03-02,3' in run("data", path, *flags).stdout


def test_a_column_that_tells_summed_rows_apart_is_no_npi():
    parts = [
        series([n, 2], vaccinated=k, masks=[0, 1], population=n * 10) for k, n in ((0, 1), (1, 3))
    ]
    panel = read(pd.concat(parts), duplicates="sum")
    assert panel.npis == ["masks"] and panel.dataset["population"].item() == 40
    assert read(series([1, 2], masks=[0, 1], flag=[0, 1]), ignore="flag").npis == ["masks"]
    assert read(series([1, 2], icu=[0, 2], flag=[0, 1]), ignore="*").npis == []


def test_line_lists():
    days = ["2020-03-02", "2020-03-02", "", "2020-03-04", "unknown"]
    table = pd.DataFrame({"id": [1, 2, 3, 4, 4], "date": days, "pregnant": [0, 1, 0, 0, 1]})
    assert "count_rows" in refusal(table)
    assert "option missing" in refusal(table, count_rows="deaths")
    panel = read(table, count_rows="deaths", missing="unknown")
    equal(panel.counts, [[[2, 0, 1]]])
    assert (panel.outcomes, panel.npis) == (["deaths"], [])
    noted(panel, "left out 2 rows that have no date")
    weeks = pd.DataFrame({"week": ["2020-W10", "2020-W10", "2020-W12"]})
    equal(read(weeks, count_rows="cases").counts[0, 0, 6::7], [2, 0, 1])
    assert "not one case" in refusal(PLAIN, count_rows="cases")
    assert "count_rows" in refusal(series([1, 1, 1]).iloc[[0, 0, 1, 2, 2, 2]])


@pytest.mark.parametrize("code", [-99, -999, -9999, -88])
def test_usual_codes_are_unknown_counts(code):
    panel = read(series([12, code, 8]))
    equal(panel.counts, [[[12, NAN, 8]]])
    noted(panel, str(code), "hidden value")


def test_other_codes_are_named_and_revisions_kept():
    equal(read(series([900, -99, 800, -3])).counts, [[[900, -99, 800, -3]]])
    equal(read(series([0, -1, 7]), cumulative=True).counts, [[[0, NAN, 7]]])
    noted(read(series([9, -1, -1, 7, -1])), "If -1 is a code")
    assert "option missing" in refusal(series([12, "<5", -1]))
    equal(read(series([12, "<5", -1]), missing=["<5", -1]).counts, [[[12, NAN, NAN]]])
    wards = pd.concat([series([9, 8], ward="N"), series([6, -1], ward="S")])
    noted(read(wards, duplicates="sum"), "include negative values (-1)")
    equal(read(wards, duplicates="sum", missing=-1).counts, [[[15, NAN]]])
    equal(read(wards, duplicates="sum", exclude={"cases": -1}).counts, [[[15, 8]]])


def test_totals_beside_new_counts(write):
    new = np.random.default_rng(1).poisson(20, 20)
    path = write(series(new, deaths=np.arange(20) * 2).to_csv(index=False))
    for options in ({}, {"cumulative": True}):
        assert following(refusal(path, **options), path)[1:] == [f"{n},2" for n in new[1:]]
    short = series([0, 4, 13, 15, 22], increase=[0, 4, 9, 2, 7])
    assert "rises by increase" in refusal(short)
    named = series([0, 4, 13]).rename(columns={"cases": "cumCases"})
    equal(read(named, columns={"cases": "cumCases"}).counts, [[[0, 4, 9]]])


def test_a_region_under_two_names():
    table = pd.concat([series([1, 2], "Old"), series([3], "New", "2020-03-04"), PLAIN])
    noted(read(table), "'Old' ends on 2020-03-03 and 'New' begins")
    noted(read(table, regions="Old"), "'New' begins")
    padded = pd.concat([series([4, 5, 0, 0], "Kiel"), series([0, 0, 6, 4], "City of Kiel")])
    noted(read(padded), "'City of Kiel' begins on 2020-03-04")
    equal(read(table, rename={"Old": "New"}).counts, [[[1, 2, 3], [11, 15, 13]]])
    table = pd.concat([series([7, 9, 5], "N"), series([40, 6, 8], "S"), series([47, 15, 13], "Z")])
    noted(read(table), "Left out Z, which is the sum of the other regions")


def test_scales(write):
    table = series([1, 2, 3], shut=[0, 40, 100])
    assert "option scale" in refusal(table, npis="shut")
    equal(read(table, scale={"shut": 100}).active.ravel(), [0, 0.4, 1])
    assert "share already" in refusal(table.assign(shut="5%"), scale={"shut": 100})
    listed = write("region,npi,start,value\nA,shut,2020-03-03,3\nA,masks,2020-03-04,1\n")
    equal(read(PLAIN, listed, scale={"shut": 4}).active[0].T, [[0, 0.75, 0.75], [0, 0, 1]])
    assert read(PLAIN, listed, npis="shut>=2").npis == ["shut>=2"]
    side = table.drop(columns="cases").rename(columns={"shut": "variant_share"})
    panel = read(PLAIN, side=side, scale={"variant_share": 100})
    equal(panel.dataset["variant_share"], [[0, 0.4, 1]])


def test_a_list_of_changes(write):
    path = write("""
        region,date,policy type,policy level
        A,2020-03-03,school,2
        A,2020-03-02,shops,1
        A,2020-03-04,school,1
    """)
    assert "different policy type" in refusal(PLAIN, path, levels="policy level")
    columns = {"npi": "policy type", "value": "policy level", "start": "date"}
    panel = read(PLAIN, path, columns=columns, levels="policy level")
    assert panel.npis == ["school>=1", "school>=2", "shops>=1"]
    equal(panel.active[0].T, [[0, 1, 1], [0, 1, 0], [1, 1, 1]])


def test_the_ends_of_measures_are_not_lost(write):
    path = write("region,npi,start,Aufhebung,updated\nA,x,2020-03-02,2020-03-03,2020-09-09\n")
    assert "end=Aufhebung" in refusal(PLAIN, path)
    equal(read(PLAIN, path, columns={"end": "Aufhebung"}).active.ravel(), [1, 1, 0])
    equal(read(PLAIN, path, ignore="Aufhebung").active.ravel(), [1, 1, 1])
    paired = read(PLAIN, write("region,x_start,x_end,y\nA,2020-03-02,2020-03-03,2020-03-04\n"))
    assert paired.npis == ["x", "y"]
    equal(paired.active[0].T, [[1, 1, 0], [0, 0, 1]])


def test_each_file_has_its_own_options(write):
    cases = write("Ort;Tag;n\nŁódź;02/03/2020;4\n".encode("cp1250"), "a.csv")
    deaths = write("Ort,Tag,n\nŁódź,03/01/2020,0\nŁódź,03/02/2020,1\n", "b c.csv")
    flags = ["--column", "region=Ort", "--column", "date=Tag", "--date-order", "dmy"]
    flags += ["--per-file", "a.csv --column cases=n --encoding cp1250"]
    flags += ["--per-file", "b c.csv --column 'deaths=n' --date-order=mdy --cumulative"]
    assert run("data", cases, deaths, *flags).stdout.splitlines()[-1] == "Łódź,2020-03-02,4,1"
    assert "Did you mean 'a.csv'" in refusal(cases, per_file={"aa.csv": {"period": 1}})
    with pytest.raises(NpistanError, match="option for one file 'start'"):
        Data(per_file={"a.csv": {"start": "2020-01-01"}})
    for wrong in ("a.csv", "a.csv --colum x=y", "a.csv --period", "a.csv --sheet 'x"):
        with pytest.raises(NpistanError, match="--per-file"):
            run("data", cases, "--per-file", wrong)


def test_two_sheets_of_one_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "report.xlsx") as book:
        for sheet, n in (("Ill", 9), ("Dead", 2)):
            pd.DataFrame({"date": ["2020-03-02"], "A": n}).to_excel(book, sheet_name=sheet)
    own = {1: {"sheet": "Ill", "outcomes": "cases"}, 2: {"sheet": "Dead", "outcomes": "deaths"}}
    equal(read([path, path], per_file=own).counts.ravel(), [9, 2])


@pytest.mark.parametrize(
    "above",
    [
        "Region,North,\nDate,2020-04-30,\n",
        "Report,2020,weekly,final,v2\n\n",
        "Extracted,30/04/2020,12:00\nRows,3,\n",
        "Cases by region and date,,\n,,Laboratory confirmed\n",
    ],
)
def test_the_header_is_found_below_any_preamble(above, write):
    same(read(write(above + PLAIN.to_csv(index=False))), read(PLAIN))
    wide = "region,2020-03-02,2020-03-03,2020-03-04\nA,11,15,13\n"
    same(read(write(above + wide, "cases.csv")), read(PLAIN))


def test_remarks_beside_the_table(write):
    text = "Ort,Tag,n,,,\nA,2020-03-02,11,,a,b\nA,2020-03-03,15,,c,d\nA,2020-03-04,13,,,\n,,,,e,f\n"
    same(read(write(text), columns={"region": "Ort", "date": "Tag", "cases": "n"}), read(PLAIN))


def test_measures_are_not_taken_for_regions(write):
    path = write("date,positives,fatalities\n2020-03-02,9,0\n")
    assert "--column cases=HEADER" in refusal(path, outcomes="cases")


def test_different_things_are_not_summed():
    table = pd.concat([series([9, 8], type="confirmed"), series([1, 0], type="deaths")])
    assert "different things" in refusal(table, duplicates="sum")
    stacked = read(table, columns={"variable": "type", "value": "cases"})
    equal(stacked.counts, [[[9, 8]], [[1, 0]]])


def test_an_option_for_one_file_does_not_spoil_another(write):
    head = "Province/State,Country/Region,3/1/20,3/2/20,3/3/20\n"
    counts = write(head + ",A,0,2,5\n", "confirmed.csv")
    listed = write("region,npi,start\nA,masks,02/03/2020\n")
    equal(read(counts, listed, date_order="dmy").active.ravel(), [0, 1, 1])
    counts = write("region;date;cases\nA;2020-03-02;1,250\n", "a.csv")
    panel = read(counts, write("region,date,masks\nA,2020-03-02,0.250\n"), decimal=",")
    assert (panel.counts.item(), panel.active.item()) == (1.25, 0.25)


def test_a_column_that_is_not_read_cannot_stop_the_reading():
    assert read(series([1, 2], visits=["9,100", "8,800"])).npis == []

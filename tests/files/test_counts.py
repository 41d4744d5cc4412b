"""Missing, zero and reported-later counts, and the shapes in which counts come."""

import numpy as np
import pandas as pd
import pytest

from npistan._files.read import read
from tests.files.helpers import NAN, equal, noted, refusal, same, series


def test_negative_and_fractional_counts_are_kept_and_named():
    panel = read(series([4, -2, 1.5]))
    equal(panel.counts[0, 0], [4, -2, 1.5])
    noted(panel, "negative for A on 2020-03-03 (-2)")
    noted(panel, "not whole numbers for A on 2020-03-04")
    assert not panel.revised


@pytest.mark.parametrize(
    ("policy", "counts", "span"),
    [
        ("missing", [NAN, 1, NAN, NAN, 0], 1),
        ("zero", [NAN, 1, 0, 0, 0], 1),
        ("later", [NAN, 1, NAN, NAN, 0], 3),
    ],
)
def test_gaps(policy, counts, span):
    panel = read(series([NAN, 1, NAN, 5, 0, 2]).drop(index=3), gaps=policy)
    equal(panel.counts[0, 0], [*counts, 2])
    assert panel.span[0, 0, 4] == span
    noted(panel, "A from 2020-03-04 to 2020-03-05")


def test_gaps_can_stop():
    assert "A on 2020-03-03" in refusal(series([1, NAN, 2]), gaps="stop")


def test_weekend_catch_up():
    table = series([9, 0, 7, 8, 6, 0, NAN] * 4 + [30, 5, 5, 5, 5, 4, 0])
    noted(read(table), "sat, sun", "catch_up")
    panel = read(table, catch_up=["sat", "sun"])
    equal(panel.counts[0, 0, :9], [9, 0, 7, 8, 6, NAN, NAN, 9, 0])
    equal(panel.span[0, 0, :9], [1, 1, 1, 1, 1, 1, 1, 3, 1])
    equal(panel.counts[0, 0, -2:], [4, NAN])


def test_cumulative_counts():
    panel = read(
        pd.concat([series([0, 2, NAN, 9, 8]), series([50, 51, 53, 53, 60], "B")]), cumulative=True
    )
    equal(panel.counts[0], [[0, 2, NAN, 7, -1], [NAN, 1, 2, 0, 7]])
    equal(panel.span[0, 0], [1, 1, 1, 2, 1])
    assert panel.revised
    noted(panel, "first total", "B on 2020-03-02 (50)")
    equal(read(series([0, 2, 5]).rename(columns={"cases": "Total cases"})).counts[0, 0], [0, 2, 3])


def test_totals_passed_as_daily_counts():
    daily = np.random.default_rng(1).poisson(20, 30)
    message = refusal(series(daily.cumsum()))
    assert "A from 2020-03-02 to 2020-03-31" in message and "--cumulative" in message
    equal(read(series(daily.cumsum()), cumulative=False).counts[0, 0], daily.cumsum())
    mixed = pd.concat([series(daily), series(daily.cumsum(), "B"), series(daily, "C")])
    assert "look cumulative for B" in refusal(mixed)


@pytest.mark.parametrize(("policy", "value"), [("first", 2), ("last", 5), ("sum", 7)])
def test_duplicates(policy, value):
    table = pd.concat([series([1, 2], masks=1), series([5], start="2020-03-03", masks=1)])
    message = refusal(table)
    assert "A on 2020-03-03" in message and "2 in row 2, 5 in row 3" in message
    panel = read(table, duplicates=policy)
    equal(panel.counts[0, 0], [1, value])
    equal(panel.active[0, :, 0], [1, 1])
    noted(panel, "A on 2020-03-03")


def test_repeated_rows_count_once():
    panel = read(pd.concat([series([1, 2])] * 2))
    equal(panel.counts[0, 0], [1, 2])
    noted(panel, "counted once")


@pytest.mark.parametrize(
    ("header", "options", "first"),
    [
        ("date", {}, "2020-02-25"),
        ("date", {"dated": "start"}, "2020-03-02"),
        ("Week start", {}, "2020-03-02"),
    ],
)
def test_weekly_counts_and_their_npis(header, options, first):
    table = series([10, 30, 20], step=7, masks=[0, 1, 0]).rename(columns={"date": header})
    panel = read(table, **options)
    assert (panel.dates[0], len(panel.dates)) == (pd.Timestamp(first), 21)
    equal(panel.counts[0, 0, 6::7], [10, 30, 20])
    equal(panel.span[0, 0, 6::7], 7)
    equal(panel.active[0, :, 0], np.repeat([0, 1, 0], 7))
    same(read(panel.to_frame()), panel)


def test_iso_weeks_and_a_missing_week(write):
    path = write("region,week,cases\nA,2020-W10,5\nA,2020-W11,6\nA,2020-W13,4\n")
    assert read(path).dates[0] == pd.Timestamp("2020-03-02")
    equal(read(path).counts[0, 0, 6::7], [5, 6, NAN, 4])
    equal(read(path, gaps="later").span[0, 0, 6::7], [7, 7, 1, 14])
    zero = read(path, gaps="zero")
    equal(zero.counts[0, 0, 6::7], [5, 6, 0, 4])
    assert zero.span[0, 0][~np.isnan(zero.counts[0, 0])].sum() == 28


def test_weekly_counts_in_daily_rows():
    table = series(([NAN] * 6 + [70]) * 4, masks=[0] * 10 + [1] * 18)
    panel = read(table)
    equal(panel.span[0, 0, 6::7], 7)
    equal(panel.active[0, :, 0], table["masks"])
    assert len(panel.dates) == 28
    assert read(table, period=1).span.max() == 1


def test_other_periods_must_be_declared():
    table = series([5, 4, 6], step=10)
    assert "option period" in refusal(table)
    equal(read(table, period=10).span[0, 0, 9::10], 10)
    assert "less than 14 days" in refusal(table, period=14)


def test_uneven_periods(write):
    path = write("region,date,cases\nA,2020-01-31,5\nA,2020-02-28,7\nA,2020-03-31,6\n")
    panel = read(path, gaps="later")
    equal(panel.counts[0, 0, [0, 28, 60]], [NAN, 7, 6])
    equal(panel.span[0, 0, [28, 60]], [28, 32])
    noted(panel, "unknown time", "A on 2020-01-31 (5)")


def test_spans_stay_inside_the_panel_and_apart():
    panel = read(series([6, 1], cases_days=[3, 1]))
    equal(panel.counts[0, 0], [NAN, NAN, 6, 1])
    cut = read(series([6, 1], cases_days=[3, 1]), start="2020-03-01")
    equal(cut.counts[0, 0], [NAN, NAN, 1])
    noted(cut, "include days before 2020-03-01")
    assert "A on 2020-03-03" in refusal(series([6, 1], cases_days=[1, 2]))


def test_other_outcomes_and_mapped_columns(write):
    path = write("Kreis,Tag,Fälle,icu,region\nA,2020-03-01,3,1,North\n")
    columns = {"region": "kreis", "date": "Tag", "cases": "Fälle", "group": "region"}
    panel = read(path, columns=columns, outcomes=["icu", "cases"])
    assert (panel.regions, panel.outcomes) == (["A"], ["icu", "cases"])
    equal(panel.counts.ravel(), [1, 3])
    assert panel.dataset["group"].item() == "North"
    assert "Did you mean 'Kreis'" in refusal(path, columns={"region": "Kries"})
    assert "in outcomes" in refusal(path, columns=columns, outcomes=["cases", "deaths"])
    assert read(series([1]).rename(columns={"cases": "admissions"})).outcomes == ["admissions"]


def test_wide_and_stacked_tables(write):
    long = read(pd.concat([series([1, 2]), series([3, NAN], "B")]))
    by_day = "place,2020-03-02,2020-03-03\nA,1,2\nB,3,\n"
    same(read(write(by_day, "cases.csv")), long)
    same(read(write("date,A,B\n2020-03-02,1,3\n2020-03-03,2,\n"), outcomes="cases"), long)
    stacked = long.to_frame().melt(["region", "date"])
    same(read(stacked), long)
    assert "does not say what it counts" in refusal(write(by_day))
    assert "20200" in refusal(write(by_day.replace("2020-03-03", "20200-03-03"), "cases.csv"))


def test_several_files_join(write):
    cases = write("region,date,cases\nA,2020-03-01,1\nB,2020-03-01,2\n", "a.csv")
    deaths = write("region,date,deaths\nb,2020-03-02,3\n", "b.csv")
    panel = read([deaths, cases])
    assert (panel.outcomes, panel.regions) == (["cases", "deaths"], ["b", "A"])
    equal(panel.counts[:, 0], [[2, NAN], [NAN, 3]])
    noted(panel, "Only in", "a.csv: A")
    revised = write("region,date,cases\nA,2020-03-01,9\n", "c.csv")
    assert "A on 2020-03-01" in refusal([cases, revised])
    equal(read([cases, revised], duplicates="last").counts[0, :, 0], [9, 2])


def test_selection():
    table = pd.concat([series([1, 2, 3], "Italy"), series([4, 5, 6], "Spain")])
    panel = read(table, regions=["ESP"], start="2020-03-03", end="2020-03-03")
    assert (panel.regions, panel.counts.item()) == (["Spain"], 5)
    assert "Did you mean 'Italy'" in refusal(table, regions=["Itly"])
    assert "leave no day" in refusal(table, start="2021-01-01")

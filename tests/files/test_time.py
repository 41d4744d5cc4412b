"""Rows that are weeks, reports that slow down, and days on which they stall."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from npistan._files.read import read
from npistan._files.values.weeks import Week
from tests.files.helpers import NAN, equal, noted, refusal, same, series

DAILY = [21, 18, 24, 19, 22, 17, 20, 23, 18, 21]


def weekly(header, weeks):
    return pd.DataFrame({"region": "A", header: weeks, "cases": [5, 9, 4][: len(weeks)]})


@given(st.dates(dt.date(1900, 1, 1), dt.date(2100, 1, 1)))
def test_week_numbers_follow_their_definitions(day):
    year, number, weekday = day.isocalendar()
    assert Week(year, number, True).first_day("iso") == day - dt.timedelta(weekday - 1)
    sunday = day - dt.timedelta(weekday % 7)
    wednesday = (sunday + dt.timedelta(3)).timetuple()  # A week is of the year of most of its days.
    assert Week(wednesday.tm_year, (wednesday.tm_yday + 6) // 7, True).first_day("mmwr") == sunday


@pytest.mark.parametrize(
    "spelling", ["2015-W{:02}", "2015W{}", "2015-{:02}", "2015{:02}", "2015/{}", "KW {} 2015"]
)
def test_week_spellings_in_both_calendars(spelling):
    weeks = [spelling.format(n) for n in (2, 3, 4)]
    for header, options, last in [
        ("year_week", {}, "2015-01-25"),
        ("MMWR week", {}, "2015-01-31"),
        ("epiweek", {}, "2015-01-31"),
        ("date", {"weeks": "mmwr"}, "2015-01-31"),
    ]:
        panel = read(weekly(header, weeks), **options)
        assert panel.dates[-1] == pd.Timestamp(last)
        equal(panel.span[0, 0, 6::7], 7)


def test_what_could_be_months_or_a_missing_week_is_refused():
    assert "option weeks" in refusal(weekly("date", ["2020-01", "2020-02", "2020-03"]))
    assert read(weekly("date", [202012, 202013])).dates[-1] == pd.Timestamp("2020-03-29")
    assert "no such week" in refusal(weekly("iso_week", ["2014-52", "2014-53"]))


def test_dates_in_several_columns():
    table = weekly("week", [51, 52, 1]).assign(year=[2015, 2015, 2016])
    assert "option weeks" in refusal(table)
    assert read(table, weeks="mmwr").dates[-1] == pd.Timestamp("2016-01-09")
    other = table.rename(columns={"week": "v", "year": "år"})
    same(read(other, columns={"date": ["v", "år"]}, weeks="iso"), read(table, weeks="iso"))
    same(read(weekly("day", [2, 3, 4]).assign(month=3, year=2020)), read(series([5, 9, 4])))


def test_weeks_as_the_headers_of_a_wide_table(write):
    panel = read(write("region,2020-12,2020-13,2020-14\nA,5,9,4\n", "cases.csv"))
    same(panel, read(weekly("week", ["2020-W12", "2020-W13", "2020-W14"])))


@pytest.mark.parametrize("header", ["Week beginning", "weekStartDate", "Week of", "W/C"])
def test_a_header_keeps_its_meaning_when_it_is_named(header):
    panel = read(weekly(header, ["2020-03-02"]), columns={"date": header})
    equal(panel.counts[0, 0], [NAN] * 6 + [5])
    assert panel.dates[0] == pd.Timestamp("2020-03-02")


def test_a_week_that_moves_or_overlaps():
    moved = read(weekly("week_ending", ["2020-03-08", "2020-03-15", "2020-03-21"]))
    equal(moved.span[~np.isnan(moved.counts)], [7, 7, 6])
    assert "overlapping" in refusal(series([5, 9, 4]).rename(columns={"date": "week_ending"}))


@pytest.mark.parametrize("between", [NAN, 0, "absent"])
@pytest.mark.parametrize("order", [1, -1])
def test_daily_reports_beside_weekly_ones(between, order):
    sums = [141, 133, 150, 128]
    parts = [DAILY, [n for total in sums for n in (*[0 if between == 0 else NAN] * 6, total)]]
    table = series([n for part in parts[::order] for n in part])
    panel = read(table.dropna() if between == "absent" else table)
    equal(panel.counts[panel.span == 7], sums)
    equal(panel.counts[(panel.span == 1) & ~np.isnan(panel.counts)], DAILY)
    noted(panel, "not reported daily throughout", "for A on")
    same(read(panel.to_frame()), panel)
    assert read(table, period=1).span.max() == 1


def test_totals_that_come_to_be_updated_weekly():
    panel = read(series(np.cumsum([0, *DAILY, *([0] * 6 + [140]) * 3, 0])), cumulative=True)
    equal(panel.counts[0, 0, 11:], [*([NAN] * 6 + [140]) * 3, NAN])
    equal(panel.span[0, 0, 17::7], 7)


def test_reports_twice_a_week():
    panel = read(series(DAILY + [NAN, NAN, 61, NAN, NAN, NAN, 83] * 3))
    equal(panel.span[0, 0][panel.counts[0, 0] > 50], [3, 4] * 3)


def test_single_days_a_week_apart_are_not_sums():
    panel = read(series(DAILY + ([NAN] * 6 + [20]) * 3))
    assert panel.span.max() == 1
    noted(panel, "gaps for A")


def test_the_npis_of_a_weekly_row_hold_for_its_week_in_a_daily_table():
    table = series(DAILY + ([NAN] * 6 + [140]) * 3, masks=[0] * 23 + [1] * 8).dropna()
    equal(read(table).active[0, :, 0], [0] * 17 + [1] * 14)


@pytest.mark.parametrize("header", ["date", "week", "week_ending", "week_start"])
def test_weekly_npis_read_alike_from_one_file_and_from_two(header):
    table = series([40, 85, 70, 52], step=7, masks=[1, 0, 1, 0]).rename(columns={"date": header})
    same(read(table.drop(columns="masks"), table.drop(columns="cases")), read(table))


def test_weekly_totals_and_lengths_dated_at_their_starts():
    totals = series([0, 8, 20], step=7, masks=[0, 1, 0]).rename(columns={"date": "week_start"})
    panel = read(totals, cumulative=True)
    equal(panel.counts[0, 0, 6::7], [0, 8, 12])
    equal(panel.active[0, :, 0], np.repeat([0, 1, 0], 7))
    panel = read(series([6, 4], step=3, cases_days=[3, 2]), dated="start")
    equal(panel.counts[0, 0], [NAN, NAN, 6, NAN, 4])


@pytest.mark.parametrize("n_days", [1, 3, 10])
def test_stalled_days_are_named_and_can_be_caught_up(n_days):
    table = series([*DAILY, *[0] * n_days, 20 * n_days + 20, *DAILY])
    noted(read(table), "stalled", "2020-03-12")
    days = [day.date() for day in table["date"][10 : 10 + n_days]]
    for catch_up in ("stalled", days):
        panel = read(table, catch_up=catch_up)
        equal(panel.counts[0, 0, 10 : 10 + n_days], NAN)
        assert panel.span[0, 0, 10 + n_days] == n_days + 1


def test_a_stalled_week_a_stall_of_small_regions_and_a_copied_report():
    weeks = series([300, 320, 0, 650, 310], step=7)
    equal(read(weeks, catch_up="stalled").span[0, 0, 6::7], [7, 7, 1, 14, 7])
    small = [series([5, 7, 6, 0, 13, 6, 4], name) for name in "ABCD"]
    noted(read(pd.concat(small)), "No region has any on 2020-03-05")
    assert len(read(small[0]).notes) == 1
    copied = [series(np.array([21, 30, 24, 24, 33, 27, 22]) + k, str(k)) for k in range(3)]
    noted(read(pd.concat(copied)), "repeat those of the day before", "2020-03-05")


def test_few_deaths_follow_the_weeks_of_the_cases():
    weeks = {"cases": [141, 133, 150], "deaths": [2, 0, 1]}
    columns = {k: DAILY + [n for total in v for n in (*[0] * 6, total)] for k, v in weeks.items()}
    panel = read(series(**columns))
    equal(panel.counts[panel.span == 7].reshape(2, 3), list(weeks.values()))


def test_small_counts_on_one_weekday_are_named_and_kept():
    panel = read(series([1, 2, 1, *([0] * 6 + [4]) * 4, 1, 2]))
    assert panel.span.max() == 1
    noted(panel, "only once a week", "A on 2020-03-11")

"""A row's count and its NPIs cover the same days, however the rows are spaced and dated."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from npistan._files.read import read
from tests.files.helpers import NAN, equal, noted, refusal, same, series

DAY = pd.Timedelta(days=1)
STEPS = {"daily": "D", "weekly": "W-MON", "fortnightly": "2W-MON", "monthly": "MS"}


def routes(spacing, first, last):
    """Each way to say which days the rows cover: their columns of time, and the options."""
    days = (last - first).days + 1
    period = "month" if spacing == "monthly" else days[0]
    found = [
        ({"start_date": first, "end_date": last}, {}),
        ({"date": first, "end_date": last}, {}),
        ({"a": first, "b": last}, {"columns": {"date": ["b", "a"]}}),
        ({"a": first, "b": last}, {"columns": {"start": "a", "end": "b"}}),
        ({"date": first.strftime("%Y-%m-%d to ") + last.strftime("%Y-%m-%d")}, {}),
        ({"date": last, "cases_days": days}, {}),
        ({"date": first, "cases_days": days}, {"dated": "start"}),
    ]
    for options in ({"period": period}, {"gaps": "later"}, *[{}] * (spacing != "fortnightly")):
        found += [({"date": last}, options), ({"date": first}, options | {"dated": "start"})]
    if spacing == "weekly":
        found += [({"week": first.strftime("%G-W%V")}, {}), ({"week_start": first}, {})]
    if spacing == "monthly":
        found += [
            ({"date": first}, {}),
            ({"month": first.strftime("%Y-%m")}, {}),
            ({"date": first.strftime("%b %Y")}, {}),
            ({"date": first.strftime("%Y%m")}, {"period": "month"}),
            ({"date": first + 14 * DAY}, {"period": "month"}),
            ({"year": first.year, "month": first.month}, {}),
            ({"year": first.year, "month": first.strftime("%B")}, {}),
        ]
    return found


@pytest.mark.parametrize("spacing", STEPS)
@pytest.mark.parametrize("form", ["together", "apart", "totals"])
@settings(max_examples=2, deadline=None, phases=[Phase.generate])
@given(
    st.dates(dt.date(1990, 1, 1), dt.date(2030, 1, 1)),
    st.lists(st.tuples(st.integers(1, 400), st.integers(0, 1)), min_size=4, max_size=7),
)
def test_every_route_puts_counts_and_npis_on_the_same_days(spacing, form, start, rows):
    edges = pd.date_range(start, periods=len(rows) + 1, freq=STEPS[spacing])
    first, last = edges[:-1], edges[1:] - DAY
    cases, masks = np.array(rows).T
    cases[0] *= form != "totals"
    days = (last - first).days + 1
    for time, options in routes(spacing, first, last):
        counts = {"total_cases": cases.cumsum()} if form == "totals" else {"cases": cases}
        table = pd.DataFrame({"region": "A", **time, **counts, "masks": masks})
        # A total has no length, and one on the first of a month is by default up to that day.
        unsaid = spacing == "monthly" and not options and time.get("date") is first
        if form == "totals" and ("cases_days" in time or unsaid):
            continue
        if form == "apart":
            npis = table.drop(columns=["cases", "cases_days"], errors="ignore")
            panel = read(table.drop(columns="masks"), npis, **options)
        else:
            panel = read(table, **options)
        found = panel.to_frame().set_index("date")
        known = slice(form == "totals", None)  # The first total covers an unknown time.
        route = str((list(time), options))
        assert found["cases"].dropna().index.equals(last), route
        equal(found["cases"].dropna().to_numpy(int), cases)
        equal(panel.span[~np.isnan(panel.counts)][known], days[known])
        wanted = pd.Series(masks.repeat(days), pd.date_range(first[0], last[-1]))
        wanted = wanted[first[known][0] :]
        assert found["masks"].reindex(wanted.index).tolist() == wanted.tolist(), route


@pytest.mark.parametrize("options", [{"gaps": "later"}, {"catch_up": ["sat", "sun"]}])
def test_days_that_are_reported_later_have_the_npis_of_that_report(options):
    table = series([5, 7, 6, 4, 8, NAN, NAN, 19, 6], masks=[0] * 7 + [1] * 2).dropna()
    equal(read(table, **options).active[0, :, 0], [0] * 5 + [1] * 4)
    equal(read(table).active[0, :, 0], [0] * 7 + [1] * 2)


def test_an_absent_month_is_a_gap_and_quarters_are_read():
    months = pd.DataFrame({"date": ["2023-01-01", "2023-02-01", "2023-04-01"], "cases": [4, 9, 2]})
    panel = read(months)
    equal(panel.span[~np.isnan(panel.counts)], [31, 28, 30])
    noted(panel, "gaps for all from 2023-03-01 to 2023-03-31")
    panel = read(months.assign(date=["2023-03-31", "2023-06-30", "2023-09-30"]))
    equal(panel.span[~np.isnan(panel.counts)], [90, 91, 92])


def test_months_as_headers_and_in_a_line_list(write):
    long = read(write("region,month,cases\nA,2022-11,2\nA,2022-12,0\nA,2023-01,1\n"))
    same(read(write("region,2022-11,2022-12,2023-01\nA,2,0,1\n", "cases.csv")), long)
    by_year = write("region,year,Jan,Nov,Dec\nA,2022,,2,0\nA,2023,1,,\n", "cases.csv")
    same(read(by_year, start="2022-11-01", end="2023-01-31"), long)
    listed = write("region,month\nA,2022-11\nA,2023-01\nA,2022-11\nA,\n")
    same(read(listed, count_rows="cases"), long)


def test_days_without_a_year_are_not_months():
    table = pd.DataFrame({"date": ["Mar-20", "Mar-21", "Mar-22"], "cases": [4, 9, 2]})
    assert "not a date" in refusal(table)
    assert read(table.assign(date=["Mar-20", "Apr-20", "May-20"])).span.max() == 31


def test_changes_of_npis_on_the_last_of_a_month_hold_from_then_on():
    changes = pd.DataFrame({"date": ["2020-02-29", "2020-03-31", "2020-04-30"], "masks": [0, 1, 0]})
    equal(read(series([3, 1, 2], start="2020-03-30"), changes).active[0, :, 0], [0, 1, 1])


def test_rows_with_first_and_last_days(write):
    head = "region,from,to,cases\n"
    touching = read(write(head + "A,2020-03-02,2020-03-09,5\nA,2020-03-09,2020-03-16,9\n"))
    same(touching, read(series([5, 9], start="2020-03-08", step=7)))
    within = write(head + "A,2020-03-02,2020-03-08,5\nA,2020-03-01,2020-03-31,9\n")
    assert "another row covers too" in refusal(within)
    assert "before the row's first day" in refusal(write(head + "A,2020-03-02,2020-03-01,5\n"))
    rules = write("from,to,masks\n2020-03-02,2020-03-03,1\n2020-03-05,2020-03-05,1\n")
    assert "masks has no value for A on 2020-03-04" in refusal(series([3, 1, 2, 1]), rules)


@pytest.mark.parametrize("opening", [27, 35, 40])
@pytest.mark.parametrize(("order", "label"), [(1, "{}/{:.2}"), (-1, "Season {}-20{}")])
def test_weeks_of_whole_seasons(opening, order, label):
    mondays = pd.date_range(dt.date.fromisocalendar(2019, opening, 1), periods=110, freq="7D")
    year, week = (mondays.isocalendar()[part].to_numpy(int) for part in ("year", "week"))
    seasons = [label.format(y, str(y + 1)[2:]) for y in year - (week < opening)]
    table = pd.DataFrame({"region": "A", "season": seasons, "week": week, "cases": week % 7})
    wanted = read(series(week % 7, start=mondays[0] + 6 * DAY, step=7))
    same(read(table[::order], weeks="iso"), wanted)
    assert "Sort the rows by time" in refusal(table.sort_values("week"), weeks="iso")


def test_a_season_with_a_summer_break_needs_no_order():
    table = pd.DataFrame({"season": "2022/23", "week": [1, 20, 21, 36, 40, 52], "cases": 1})
    panel = read(table, weeks="iso")
    assert (str(panel.dates[0].date()), str(panel.dates[-1].date())) == ("2022-09-05", "2023-05-28")


def test_a_window_of_an_archive_of_forty_years(write):
    cases = np.random.default_rng(1).poisson(50, 2100)
    archive = series(cases, start="1984-01-01", step=7)
    changes = pd.DataFrame({"date": ["1950-01-04", "1970-01-02", "2019-02-04"], "masks": [0, 1, 0]})
    window = {"start": "2018-12-31", "end": "2019-03-03"}
    short = archive[archive["date"].between(*window.values())]
    wanted = read(short.assign(masks=[1] * 5 + [0] * 4))
    assert "options start and end" in refusal(archive)
    assert "runs from 1984-01-01 to" in refusal(archive, start="2030-01-01")
    same(read(archive, changes, **window), wanted)
    same(read(archive.assign(cases=cases.cumsum()), changes, cumulative=True, **window), wanted)
    files = [write(archive[i : i + 700].to_csv(), f"{i}.csv") for i in (0, 700, 1400)]
    listed = write(
        "region,npi,start,end\nA,masks,1960-01-01,1961-01-01\nA,masks,1970-01-02,2019-02-03\n"
    )
    same(read(files, listed, **window), wanted)
    assert read(archive, start="2018-12-31").dates[-1] == archive["date"].max()

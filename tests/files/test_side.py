"""The side table, whose columns never become NPIs."""

import pandas as pd
import pytest

from npistan._files.read import read
from tests.files.helpers import NAN, equal, noted, refusal, series

COUNTS = pd.concat([series([5, 3, 8], name, masks=[0, 1, 1]) for name in "AB"])


def beside(**columns):
    return COUNTS[["region", "date"]].assign(**columns)


def test_columns_become_variables_by_region_or_by_day_and_never_npis():
    side = beside(population=[90] * 3 + [70] * 3, tests=[4, NAN, -1, 0, 2, 3], jabs=[0, 0, 0.5] * 2)
    side = side.assign(open=[0, 1, 1] * 2, remark="none given").iloc[:-1]
    panel = read(COUNTS, side=side, columns={"vaccinated_share": "jabs"})
    assert panel.npis == ["masks"]
    equal(panel.dataset["population"], [90, 70])
    equal(panel.dataset["tests"], [[4, NAN, -1], [0, 2, NAN]])
    equal(panel.dataset["vaccinated_share"], [[0, 0, 0.5], [0, 0, NAN]])
    equal(panel.dataset["open"], [[0, 1, 1], [0, 1, NAN]])
    noted(panel, "vaccinated_share from jabs", "no effect: open")
    noted(panel, "left out", "remark")
    noted(panel, "tests are negative for A on 2020-03-04")


def test_a_table_by_region_keeps_the_regions_that_it_lacks(write):
    panel = read(COUNTS, side=write("region,Population,latitude\nb,70,-33.5\nAa,90,4\n"))
    equal(panel.dataset["population"], [NAN, 70])
    equal(panel.dataset["latitude"], [NAN, -33.5])
    noted(panel, "no row for A", "Aa")
    assert "No region" in refusal(COUNTS, side=write("region,population\nC,5\n"))


@pytest.mark.parametrize(
    "column", [{"population": 0}, {"latitude": 91}, {"variant_share": 40}, {"tests": "many"}]
)
def test_values_out_of_range_are_refused(column):
    assert f"row 1: {next(iter(column))} is" in refusal(COUNTS, side=beside(**column))


def test_one_region_needs_no_region_column(write):
    town = series([5, 3, 8]).drop(columns="region")
    for text in ("population\n900\n", "region,population\nKiel,900\n"):
        equal(read(town, side=write(text)).dataset["population"], [900])
    assert "one population" in refusal(COUNTS, side=write("population\n900\n"))
    shares = town[["date"]].assign(variant_share=[0, 0.1, 0.2])
    equal(read(COUNTS, side=shares).dataset["variant_share"], [[0, 0.1, 0.2]] * 2)


def test_rows_that_are_weeks_hold_for_their_days_and_dates_stand_alone(write):
    counts, rows = series([1, 0] * 7), "\nA,{},70,0.1\nA,{},140,0.3\n"
    for header, weeks in [
        ("week", ("2020-W10", "2020-W11")),
        ("week_start", ("2020-03-02", "2020-03-09")),
        ("week_ending", ("2020-03-08", "2020-03-15")),
    ]:
        side = write(f"region,{header},tests,variant_share" + rows.format(*weeks))
        dataset = read(counts, side=side).dataset
        equal(dataset["tests"], [[10] * 7 + [20] * 7])
        equal(dataset["variant_share"], [[0.1] * 7 + [0.3] * 7])
    side = write("region,date,tests,variant_share" + rows.format("2020-03-02", "2020-03-09"))
    equal(read(counts, side=side).dataset["variant_share"], [[0.1, *[NAN] * 6, 0.3, *[NAN] * 6]])


def test_a_column_of_both_tables_must_agree():
    counts = COUNTS.assign(population=90)
    equal(read(counts, side=beside(population=90)).dataset["population"], [90, 90])
    assert "both give population" in refusal(counts, side=beside(population=8))
    assert "both give masks" in refusal(counts, side=beside(masks=0.5))


def test_a_covariate_may_come_from_the_side_table():
    panel = read(COUNTS, side=beside(heat=[-2, 0, 5] * 2), covariates="heat")
    assert (panel.npis, panel.covariates) == (["masks", "heat"], ("heat",))
    equal(panel.active[0, :, 1], [-2, 0, 5])
    assert "heat" not in panel.dataset

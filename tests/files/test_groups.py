"""Counts by group, such as age, and the tables that go with them."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import npistan
from npistan import NpistanError, read
from npistan._netcdf import netcdf_bytes
from npistan._panel.groups import row_labels, rows_of
from npistan._panel.warnings import design_warnings
from tests.files.helpers import NAN, equal, noted, refusal, run, same, series

AGES = ["child", "adult", "senior"]
CASES = {
    ("A", "child"): [5, 9, 7, 3],
    ("A", "adult"): [20, 11, 25, 14],
    ("A", "senior"): [2, 4, 1, 6],
    ("B", "child"): [8, 3, 12, 2],
    ("B", "adult"): [31, 17, 22, 40],
    ("B", "senior"): [7, 1, 9, 3],
}
PEOPLE = [1000, 3000, 900, 2000, 7000, 1500]
MATRIX = [[9, 4.5, 0.5], [1.5, 8, 1], [0.25, 3, 2.5]]


def table(cases=CASES):
    parts = (series(own, region, group=group) for (region, group), own in cases.items())
    return pd.concat(parts, ignore_index=True)


def side():
    return pd.DataFrame(list(CASES), columns=["region", "group"]).assign(population=PEOPLE)


def contacts():
    return pd.DataFrame(MATRIX, pd.Index(AGES, name="group"), AGES).reset_index()


def frame(text):
    return pd.read_csv(io.StringIO(text.replace(";", "\n")))


def with_total(name):
    total = table().groupby(["region", "date"], as_index=False)["cases"].sum()
    return pd.concat([total.assign(group=name), table()])


def whole():
    return read(
        table(),
        frame("region,group,npi,start;A,child,holiday,2020-03-04;B,,masks,2020-03-03"),
        side=side().assign(density=[1, 2, 3, 4, 5, 6]),
        neighbours=frame("region,neighbour,weight;A,B,2"),
        contacts=contacts(),
    )


def npi(panel, name):
    return panel.dataset["active"].sel(npi=name).values


def test_rows_are_by_region_and_then_by_group():
    panel = read(table().sort_values(["date", "cases"]), side=side()[::-1], contacts=contacts())
    order = ["senior", "child", "adult"]
    assert (panel.places, panel.groups) == (["A", "B"], order)
    assert panel.regions == [f"{region}: {group}" for region in "AB" for group in order]
    assert list(panel.dataset.coords["place"].values) == list("AAABBB")
    assert list(panel.dataset.data_vars["group"].values) == order * 2
    equal(panel.counts[0], [CASES[region, group] for region in "AB" for group in order])
    equal(panel.dataset["population"], [900, 1000, 3000, 1500, 2000, 7000])
    equal(panel.dataset.coords["contacts"].sel(region="B: child", contact=AGES), MATRIX[0])
    noted(panel, "by group: senior, child, adult")


@pytest.mark.parametrize(
    "layout",
    [
        lambda t: (
            t.assign(date=t["date"].astype(str))
            .pivot_table("cases", ["region", "group"], "date", sort=False)
            .reset_index()
        ),
        lambda t: t.rename(columns={"cases": "value"}).assign(variable="cases"),
        lambda t: t.pivot_table("cases", ["date", "group"], "region", sort=False).reset_index(),
        lambda t: t.assign(group=t["group"].where(t["region"] == "A", t["group"].str.upper())),
    ],
    ids=["wide by day", "stacked", "wide by region", "other case"],
)
def test_other_layouts(layout):
    same(read(layout(table()), outcomes="cases"), read(table()))


def test_a_file_for_each_group_or_outcome(write):
    files = [write(own.to_csv(), f"{g}.csv") for g, own in table().groupby("group", sort=False)]
    same(read(files, columns={"group": "group"}), read(table()))
    cases, deaths = write(table().to_csv()), table().rename(columns={"cases": "deaths"})
    panel = read([cases, write(deaths.query("group == 'senior'").to_csv(), "d.csv")])
    equal(panel.counts[1, :, 0], [NAN, NAN, 2, NAN, NAN, 7])
    other = write(deaths.replace("child", "kid").to_csv(), "d.csv")
    assert "d.csv has the group 'kid' for A" in refusal([cases, other])
    other = write(series([1, 0, 2, 1]).rename(columns={"cases": "deaths"}).to_csv(), "d.csv")
    assert "d.csv has no group column" in refusal([cases, other])


def test_a_group_that_labels_its_region_divides_nothing():
    labelled = table({("A", "north"): [1, 2], ("B", "south"): [3, 4]})
    panel = read(labelled)
    assert (panel.regions, panel.places, panel.groups) == (["A", "B"], ["A", "B"], [])
    assert "place" not in panel.dataset
    assert "needs counts by group" in refusal(labelled, contacts=contacts())
    labelled.loc[1, "group"] = "nort"
    assert "row 2: group is 'nort', unlike earlier rows" in refusal(labelled)


@pytest.mark.parametrize("header", ["group", "age_group"])
def test_choosing_or_summing_rows_gives_no_groups(header):
    counts, people = (own.rename(columns={"group": header}) for own in (table(), side()))
    chosen = read(counts, side=people, select={header: "child"})
    assert (chosen.regions, chosen.groups) == (["A", "B"], [])
    equal(chosen.counts[0, :, 0], [5, 8])
    total = read(counts, side=people, duplicates="sum")
    assert total.regions == ["A", "B"]
    assert "group" not in total.dataset
    equal(total.counts[0, :, 0], [27, 46])
    equal(total.dataset["population"], [4900, 10500])


def test_another_header_is_offered_and_can_be_named():
    for counts in (
        table(),
        with_total("all"),
        table().query("region == 'A'").drop(columns="region"),
    ):
        message = refusal(counts.rename(columns={"group": "AGE"}))
        assert "group=AGE" in message or ("region" not in counts and "group=HEADER" in message)
    counts, options = table().rename(columns={"group": "AGE"}), {"columns": {"group": "AGE"}}
    same(read(counts, side=side(), **options), read(table(), side=side()))
    sexes = pd.concat([counts.assign(sex="f"), counts.assign(sex="m")])
    equal(read(sexes, duplicates="sum", **options).counts, 2 * read(table()).counts)


def test_without_a_region_column_there_is_one_region():
    counts, people = (t.query("region == 'A'").drop(columns="region") for t in (table(), side()))
    panel = read(counts, frame("npi,start,group;holiday,2020-03-04,child"), side=people)
    assert panel.regions == ["all: child", "all: adult", "all: senior"]
    equal(panel.dataset["population"], PEOPLE[:3])
    equal(npi(panel, "holiday")[:, -1], [1, 0, 0])
    wide = counts.astype({"date": str}).pivot_table("cases", "group", "date", sort=False)
    equal(read(wide, outcomes="cases").counts, panel.counts)


def test_a_group_that_a_region_lacks_is_unobserved():
    counts = table().assign(masks=[0, 0, 1, 1] * 6).iloc[:-4]
    panel = read(counts, side=side().iloc[:-1])
    assert np.isnan(panel.counts[0, -1]).all()
    equal(npi(panel, "masks"), [[0, 0, 1, 1]] * 6)
    noted(panel, "the group senior has no counts in B")
    assert design_warnings(panel)[0].count(" days)") == 2  # One for each region.


def test_a_group_without_a_row_has_the_npis_that_its_region_shares():
    counts = table().assign(masks=[0, 1, 0, 1] * 6, holiday=([1] * 4 + [0] * 8) * 2)
    panel = read(counts.drop(index=[1, 8, 22]))
    equal(npi(panel, "masks"), [[0, 1, 0, 1]] * 6)
    equal(npi(panel, "holiday"), [[1] * 4, [0] * 4, [0] * 4] * 2)


def test_groups_that_are_numbers():
    counts = table().replace(dict(zip(AGES, (1, 2, 3), strict=True))).assign(masks=1)
    matrix = pd.DataFrame(MATRIX, [1, 2, 3], [1, 2, 3])[::-1]
    equal(read(counts, contacts=matrix).dataset["contacts"], MATRIX * 2)


def test_in_a_line_list_a_group_without_a_row_has_no_case():
    rows = frame("region,group,date;A,x,2020-03-02;A,y,2020-03-03;B,x,2020-03-03;B,x,2020-03-03")
    equal(read(rows, count_rows="cases").counts[0], [[1, 0], [0, 1], [0, 2], [0, 0]])


@pytest.mark.parametrize("name", ["all", "Total", "All ages", "00+", "TOT"])
def test_a_total_is_not_a_group(name):
    people = pd.concat([side(), frame(f"region,group,population;A,{name},4900;B,{name},10500")])
    panel = read(with_total(name), side=people, contacts=contacts())
    same(panel, read(table(), side=side(), contacts=contacts()))
    noted(panel, f"Left out the group {name}")


def test_a_total_is_found_although_some_of_its_parts_are_hidden():
    counts = with_total("TOT")
    counts["cases"] = counts["cases"].where(counts["cases"] > 2)
    assert read(counts).groups == AGES


def test_a_group_as_large_as_the_others_together_is_kept():
    rng = np.random.default_rng(1)
    wave = 5000 * (1.2 + np.sin(np.arange(60) / 5))
    cases = {("A", age): rng.poisson(n * wave) for age, n in zip(AGES, (1, 2, 1), strict=True)}
    assert read(table(cases)).groups == AGES


def test_a_region_that_is_the_total_is_left_out_with_all_its_groups():
    total = table().groupby(["group", "date"], as_index=False)["cases"].sum()
    same(read(pd.concat([table(), total.assign(region="Total")])), read(table()))


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (table().replace({"child": "0-64", "adult": "15-64", "senior": "65+"}), "15-64 overlap"),
        (table().replace("senior", ""), "row 9: group is empty, but every count needs a group"),
        (with_total("all").query("group in ('all', 'child')"), "needs two parts"),
        (table().assign(population=[4900] * 12 + [10500] * 12), "must be the whole region's"),
    ],
)
def test_counts_that_are_refused(counts, message):
    assert message in refusal(counts)


def test_groups_of_one_size_can_be_insisted_on():
    equal(read(table().assign(population=500), keep="population").dataset["population"], 500)


def test_side_data_by_region_or_by_group_alone():
    equal(read(table(), side=frame("region,latitude;B,50;A,40")).dataset["latitude"][2:4], [40, 50])
    panel = read(table(), side=frame("group,ifr;senior,0.1;child,0.001;adult,0.01"))
    equal(panel.dataset["ifr"], [0.001, 0.01, 0.1] * 2)
    rows = "group,date,vaccinated_share;,2020-03-02,0;,2020-03-03,0;senior,2020-03-03,0.5"
    shares = read(table(), side=frame(rows), end="2020-03-03").dataset["vaccinated_share"]
    equal(shares, [[0, 0], [0, 0], [0, 0.5]] * 2)


@pytest.mark.parametrize(
    ("people", "message"),
    [
        (frame("region,population;A,4900;B,10500"), "population of A, B as a whole"),
        (frame("region,group,population;A,all,4900;B,all,10500"), "population of A, B as a whole"),
        (side()[:3].drop(columns="region"), "gives 2 regions one population"),
        (side().replace("child", "kid"), "side.csv has the group 'kid' for A"),
        (side().query("group != 'adult'"), "side.csv has no row for the group 'adult'"),
        (side()[:-1], "side.csv has no population for the group 'senior' in B"),
        (side().rename(columns={"group": "age"}), "'group=age'"),
    ],
)
def test_populations_that_are_refused(people, message, write):
    assert message in refusal(table(), side=write(people.to_csv(index=False), "side.csv"))


def test_rates_are_of_the_group():
    panel = read(table(), side=side(), rates={"cases": 1000})
    equal(panel.counts[0], (np.array([*CASES.values()]) * np.c_[PEOPLE] / 1000).round())


@pytest.mark.parametrize(
    "npis",
    [
        "region,group,npi,start;A,child,holiday,2020-03-04;A,,masks,2020-03-03;B,all,masks,2020-03-05",
        "region,group,holiday,masks;A,child,2020-03-04,;A,,,2020-03-03;B,,,2020-03-05",
        "region,group,date,holiday,masks;A,,2020-01-01,0,0;A,,2020-03-03,0,1;"
        "A,child,2020-03-04,1,0;B,,2020-01-01,0,0;B,,2020-03-05,0,1",
    ],
    ids=["list", "start dates", "table"],
)
def test_an_npi_is_for_its_group_or_else_for_all(npis):
    panel = read(table(), frame(npis))
    equal(npi(panel, "holiday"), [[0, 0, 1, 1]] + [[0] * 4] * 5)
    equal(npi(panel, "masks"), [[0, 1, 1, 1]] * 3 + [[0, 0, 0, 1]] * 3)
    assert "has the group 'kid' for A" in refusal(table(), frame(npis.replace("child", "kid")))
    assert "names groups" in refusal(table(), frame(npis.replace("group", "target")))


def test_a_table_of_npis_for_one_group_or_with_no_groups():
    rows = pd.concat(series([0, 1, 1, 0], r) for r in "AB").rename(columns={"cases": "holiday"})
    equal(npi(read(table(), rows), "holiday"), [[0, 1, 1, 0]] * 6)
    wide = rows.pivot_table("holiday", "date", "region")
    equal(npi(read(table(), wide, npis="holiday"), "holiday"), [[0, 1, 1, 0]] * 6)
    equal(npi(read(table(), rows.assign(group="adult")), "holiday")[:, 1], [0, 1, 0] * 2)


def test_neighbours_link_the_same_group():
    links = whole().dataset.coords["neighbours"]
    assert list(links["neighbour"].values) == whole().regions
    equal(links, np.kron([[0, 2], [2, 0]], np.eye(3)))


BANDS = {"child": "0-14", "adult": "15-64", "senior": "65+"}


@pytest.mark.parametrize(
    "text",
    [
        "group,65+,0-14,15-64\n15-64,1,1.5,8\n65+,2.5,0.25,3\n0-14,0.5,9,4.5\n",
        '"","[0,15)","[15,65)","65+"\n"[0,15)",9,4.5,.5\n"[15,65)",1.5,8,1\n"65+",.25,3,2.5\n',
        '"","[0,15)","[15,65)","65+"\n"1",9,4.5,0.5\n"2",1.5,8,1\n"3",0.25,3,2.5\n',
        "group,0-14,15-64,65+,source\n0-14,9,4.5,0.5,survey\n15-64,1.5,8,1,\n65+,0.25,3,2.5,\n",
        "<15,15 to 64,65+\n9,4.5,0.5\n1.5,8,1\n0.25,3,2.5\n",
        pd.DataFrame(MATRIX, BANDS.values(), BANDS.values())
        .rename_axis(index="age.group", columns="contact.age.group")
        .T.stack()
        .to_csv(header=["value"]),
    ],
    ids=["any order", "socialmixr", "numbered rows", "remarks", "no row names", "melted"],
)
def test_ways_to_write_contacts(text, write):
    panel = read(table().replace(BANDS), contacts=write(text))
    equal(panel.dataset["contacts"], MATRIX * 2)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (contacts().replace(8, -8), "row 2: adult is '-8', but contacts are numbers of 0 or more"),
        (contacts().replace(8, np.inf), "row 2: adult is 'inf'"),
        (contacts().replace(8, NAN), "row 2: adult is empty"),
        (contacts().replace([1.5, 8, 1], 0), "'adult' has no contacts"),
        (contacts()[:2], "no row for the group 'senior'"),
        (contacts().drop(columns="adult"), "no column for the group 'adult'"),
        (contacts().replace("child", "kid"), "has a row 'kid'"),
        (pd.concat([contacts()] * 2), "two rows for the group 'child'"),
        (contacts().melt("group", var_name="contact")[1:], "0 rows for the contacts of 'child'"),
    ],
)
def test_contacts_that_are_refused(matrix, message):
    assert message in refusal(table(), contacts=matrix)


@pytest.mark.parametrize("matrix", [contacts(), contacts().melt("group", var_name="contact")])
def test_a_group_is_left_out_of_every_table(matrix):
    panel = read(table(), side=side(), contacts=matrix, exclude={"group": "adult"}, regions="B")
    assert panel.regions == ["B: child", "B: senior"]
    equal(panel.dataset["contacts"], [[9, 0.5], [0.25, 2.5]])


@settings(max_examples=50, deadline=None)
@given(st.lists(st.tuples(*[st.sampled_from(["a", "a: a", "a (2)", "a: a (2)"])] * 2), unique=True))
def test_labels_are_unique_whatever_the_names(pairs):
    labels = row_labels(pairs)
    assert len(set(labels) - {place for place, _ in pairs}) == len(pairs)


def test_names_that_would_give_one_label():
    cases = {
        (r, g): [i, 9]
        for i, (r, g) in enumerate((r, g) for r in ("a", "a: b") for g in ("c", "b: c"))
    }
    panel = read(table(cases))
    assert len(set(panel.regions)) == 4
    equal(panel.counts[0, :, 0], range(4))
    assert rows_of(panel, ["a: b", panel.regions[0]]) == [*panel.regions[2:], panel.regions[0]]


def test_preprocessing_takes_whole_regions():
    def prepared(**steps):
        return npistan.study(whole(), preprocess=steps).panel()

    panel = prepared(regions=["B", "A", "B"], multiply_by={"cases": {"B (2)": 2}})
    assert (panel.places, panel.groups) == (["B", "A", "B (2)"], AGES)
    assert panel.regions[-1] == "B (2): senior"
    equal(panel.counts[0, :, 0], [8, 31, 7, 5, 20, 2, 16, 62, 14])
    equal(panel.dataset["contacts"], MATRIX * 3)
    same(prepared(regions=whole().regions[3:]), prepared(regions=["B"]))
    with pytest.raises(NpistanError, match="keeps whole regions"):
        prepared(regions=["A: child"])
    with pytest.raises(NpistanError, match=r"Unknown region 'C'.*A, B\."):
        prepared(regions=["C"])


def test_a_region_begins_and_is_cut_with_its_first_group():
    counts = table().drop(index=[0, 12, 16, 20, 21]).assign(masks=1)
    counts.loc[[2, 3], "masks"] = 0
    cut = {"first_lift": ("2020-03-01", "2020-03-09"), "after": {"cases": 1}}
    panel = npistan.study(
        read(counts, npi_gaps="carry"), preprocess={"cuts": {"lift": cut}}
    ).panel()
    equal(panel.dataset["late_by"], [0, 0, 0, 1, 1, 1])
    equal(panel.counts[0, :, -1], [NAN, NAN, NAN, 2, 40, 3])


def test_a_panel_is_written_and_read_back(tmp_path):
    panel = whole()
    npistan.study(panel).to_toml(tmp_path / "study.toml")
    same(npistan.study(tmp_path / "study.toml").panel(), panel)
    assert list(panel.to_frame())[:3] == ["region", "group", "date"]
    stored = xr.load_dataset(io.BytesIO(netcdf_bytes(panel.dataset)), engine="h5netcdf")
    assert {"place", "contacts"} <= set(stored.coords)
    assert npistan.Panel(stored).fingerprint() == panel.fingerprint()


def test_the_commands_take_contacts(write, tmp_path):
    counts, matrix = write(table().to_csv()), write(contacts().to_csv(), "contacts.csv")
    study = tmp_path / "study.toml"
    run("init", counts, "--contacts", matrix, "--out", study)
    assert 'contacts = "contacts.csv"' in study.read_text()
    equal(npistan.study(study).panel().dataset["contacts"], MATRIX * 2)
    same(read(write(run("data", study).stdout, "tidy.csv")), read(table()))


def test_the_regression_refuses_groups():
    with pytest.raises(NpistanError, match=r"cannot take groups.*--duplicates sum"):
        npistan.regress(whole(), disease="influenza")

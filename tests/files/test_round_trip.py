"""Writing a random panel in any supported form and reading it back changes nothing."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from npistan._files.read import read
from npistan._output import csv_text
from npistan._panel.panel import make_panel
from tests.files.helpers import same

REGIONS = ["NA", "007", "Zürich", "Korea, South", 'The "Hill"', "=1+1", "-", "a;b", "1.5", "TRUE"]
NPIS = ["masks", "Gatherings <10", "+curfew", "écoles"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y", "%B %d, %Y"]


@st.composite
def panels(draw, *, missing=True, spans=False, shares=True, outcomes=("cases", "deaths")):
    regions = draw(st.lists(st.sampled_from(REGIONS), min_size=1, max_size=4, unique=True))
    npis = draw(st.lists(st.sampled_from(NPIS), min_size=1, max_size=3, unique=True))
    start = draw(st.dates(pd.Timestamp("1990").date(), pd.Timestamp("2030").date()))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = (len(regions), draw(st.integers(14, 25)))
    counts, span = {}, {}
    for outcome in outcomes:
        values = np.floor(10 ** rng.uniform(-0.5, 6.5, shape))
        values[:, 0] = 0
        values[:, 2:][(rng.random(shape) < 0.2 * missing)[:, 2:]] = np.nan
        days = np.ones(shape, dtype=int)
        days[:, 1:] += spans & np.isnan(values[:, :-1]) & ~np.isnan(values[:, 1:])
        counts[outcome], span[outcome] = values, days
    levels = [0, 1, 0.25, rng.random()] if shares else [0, 1]
    active = {npi: rng.choice(levels, shape) for npi in npis}
    for values in active.values():
        values[:, :2] = [1, 0]
    return make_panel(regions, pd.date_range(start, periods=shape[1]), counts, active, span=span)


def reread(table, name, interventions=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        if isinstance(table, bytes):
            path.write_bytes(table)
        elif name.endswith(".xlsx"):
            table.to_excel(path, index=False)
        else:
            table.to_parquet(path)
        if interventions is not None:
            Path(folder, "npis.csv").write_text(csv_text(interventions, None), encoding="utf-8")
            options["interventions"] = Path(folder, "npis.csv")
        return read(path, **options)


def as_csv(table):
    return csv_text(table, None).encode()


@settings(max_examples=20)
@given(panels(spans=True))
def test_tidy_table(panel):
    table = panel.to_frame()
    same(read(table), panel)
    same(reread(as_csv(table), "t.csv"), panel)
    same(reread(table, "t.parquet"), panel)


@settings(max_examples=8)
@given(panels(spans=True, shares=False))
def test_excel(panel):
    table = panel.to_frame().replace({"region": {"=1+1": "'=1+1"}})
    same(reread(table, "t.xlsx"), panel)


@settings(max_examples=60)
@given(
    panels(spans=True),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(DATES),
    st.fixed_dictionaries(
        dict.fromkeys(["thousands", "title", "index", "gzip", "crlf"], st.booleans())
    ),
)
def test_text_as_people_save_it(panel, marks, encoding, dates, habit):
    table = panel.to_frame().rename(columns={"date": " Date", "cases": "CASES"})
    separator, decimal = marks
    if habit["thousands"]:
        group = "." if decimal == "," else ","
        table["deaths"] = [
            "" if pd.isna(n) else f"{n:,}".replace(",", group) for n in table["deaths"]
        ]
    text = "Report\n\n" * habit["title"] + table.to_csv(
        sep=separator,
        decimal=decimal,
        date_format=dates,
        index=habit["index"],
        lineterminator="\r\n" if habit["crlf"] else "\n",
    )
    content = text.encode(encoding)
    same(reread(gzip.compress(content) if habit["gzip"] else content, "t.csv"), panel)


@settings(max_examples=20)
@given(panels(outcomes=["deaths"]), st.sampled_from(["date", "region"]))
def test_wide_counts_with_separate_npis(panel, across):
    table = panel.to_frame()
    wide = pd.DataFrame(
        panel.counts[0],
        pd.Index(panel.regions, name="region"),
        pd.Index(panel.dates.strftime("%Y-%m-%d"), name="date"),
    )
    wide = wide if across == "date" else wide.T
    npis = table.drop(columns="deaths").sample(frac=1, random_state=1)
    same(reread(as_csv(wide.rename_axis(columns=None)), "deaths.csv", npis), panel)


@settings(max_examples=15)
@given(panels())
def test_stacked_table(panel):
    same(reread(as_csv(panel.to_frame().melt(["region", "date"])), "t.csv"), panel)


@settings(max_examples=15)
@given(panels(missing=False))
def test_cumulative_counts(panel):
    table = panel.to_frame()
    table[panel.outcomes] = table.groupby("region")[panel.outcomes].cumsum()
    same(reread(as_csv(table), "t.csv", cumulative=True), panel)


@settings(max_examples=20)
@given(panels(shares=False))
def test_list_of_npis(panel):
    rows = []
    for k, npi in enumerate(panel.npis):
        for region, values in zip(panel.regions, panel.active[:, :, k], strict=True):
            edges = np.flatnonzero(np.diff(values, prepend=0, append=0)).reshape(-1, 2)
            rows += [(region, npi, panel.dates[on], panel.dates[off - 1]) for on, off in edges]
    spells = pd.DataFrame(rows, columns=["region", "npi", "start", "end"])
    same(reread(as_csv(panel.to_frame().drop(columns=panel.npis)), "t.csv", spells), panel)


@settings(max_examples=15)
@given(panels(shares=False))
def test_ordinal_levels(panel):
    level = panel.active.sum(axis=2)
    counts = dict(zip(panel.outcomes, panel.counts, strict=True))
    steps = {f"school>={k}": level >= k for k in range(1, len(panel.npis) + 1)}
    table = panel.to_frame().drop(columns=panel.npis).assign(school=level.ravel())
    expected = make_panel(panel.regions, panel.dates, counts, steps)
    same(reread(as_csv(table), "t.csv", levels="school"), expected)


@settings(max_examples=15)
@given(panels(missing=False, outcomes=["admissions"]), st.sampled_from(["end", "start"]))
def test_weekly_rows(weeks, dated):
    dates = pd.date_range(weeks.dates[0], periods=7 * len(weeks.dates))
    counts = np.full((len(weeks.regions), len(dates)), np.nan)
    counts[:, 6::7] = weeks.counts[0]
    active = dict(zip(weeks.npis, np.moveaxis(weeks.active.repeat(7, axis=1), 2, 0), strict=True))
    span = {"admissions": np.where(np.isnan(counts), 1, 7)}
    panel = make_panel(weeks.regions, dates, {"admissions": counts}, active, span=span)
    table = weeks.to_frame()
    table["date"] = np.tile(dates[6 if dated == "end" else 0 :: 7], len(weeks.regions))
    same(reread(as_csv(table), "t.csv", dated=dated), panel)

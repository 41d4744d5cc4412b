"""A file as people save it gives the same table as a clean one."""

import gzip
import io

import pandas as pd
import pytest

from npistan._files.read import read
from tests.files.helpers import equal, noted, refusal, same, series

CLEAN = """region,date,cases,masks,schools
Zürich,2020-03-12,1200,0,0.25
Zürich,2020-03-13,,1,0.5
NA,2020-03-12,0,0,0
NA,2020-03-13,7,1,1
007,2020-03-12,3,1,0
007,2020-03-13,1234567,1,0
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
LINES = CLEAN.splitlines()
FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n").encode(),
    "no last newline": CLEAN.rstrip(),
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "pipes": CLEAN.replace(",", "|"),
    "thousands points": SEMICOLONS.replace("1200", "1.200").replace("1234567", "1.234.567"),
    "thousands commas": CLEAN.replace("1200", '"1,200"').replace("1234567", '"1,234,567"'),
    "thousands spaces": CLEAN.replace("1200", "1\xa0200").replace("1234567", "1'234'567"),
    "percent": CLEAN.replace("0.25", "25%"),
    "exponent": CLEAN.replace("1200", "1.2E+03"),
    "missing marks": CLEAN.replace(",,", ",NA,"),
    "headers": CLEAN.replace("region,date,cases,masks", " Region ,DATE,New Cases , masks"),
    "spaces": CLEAN.replace(",", " , "),
    "titles": "Cases, by canton\nSource: ministry\n\n" + CLEAN,
    "padded title": "Cases by canton,,,,\n,,,,\n" + CLEAN,
    "comments": "# a, b, c, d, e, f\n" + CLEAN + "# end\n",
    "empty rows": CLEAN.replace("\nNA", "\n\n,,,,\nNA") + "\n\n",
    "footers": CLEAN + "Total,,1235777,,\nSource: the ministry\n",
    "index": "\n".join(f"{i - 1 if i else ''},{line}" for i, line in enumerate(LINES)),
    "trailing separators": "\n".join([LINES[0], *(line + "," for line in LINES[1:])]),
    "truth": CLEAN.replace(",1,0", ",TRUE,0").replace(",1,1", ",yes,1").replace(",0,0.", ",No,0."),
}


@pytest.fixture
def clean(write):
    return read(write(CLEAN, "clean.csv"))


def test_clean_file(clean):
    assert clean.regions == ["Zürich", "NA", "007"]
    noted(clean, "perhaps a backlog", "007 on 2020-03-13")
    equal(clean.counts[0], [[1200, float("nan")], [0, 7], [3, 1234567]])
    equal(clean.active[0], [[0, 0.25], [1, 0.5]])


@pytest.mark.parametrize("form", FORMS)
def test_saved_form(form, write, clean):
    same(read(write(FORMS[form])), clean)


@pytest.mark.parametrize(
    "spelling",
    [
        *("{d}/03/2020", "3/{d}/20", "{d}.3.2020", "2020/03/{d}", "202003{d}", "20-03-{d}"),
        *("{d} Mar 2020", '"March {d}th, 2020"', "{d}-MAR-20", "{d}mar2020", "2020年3月{d}日"),
        *("2020-03-{d}T00:00:00Z", "2020-03-{d} 00:00:00+09:00", "3/{d}/2020 11:30 PM"),
        *("{serial}", "2020-03-{eve}T19:00:00-05:00"),
    ],
)
def test_date_spelling(spelling, write, clean):
    text = CLEAN
    for day in (12, 13):
        text = text.replace(
            f"2020-03-{day}", spelling.format(d=day, eve=day - 1, serial=43890 + day)
        )
    same(read(write(text)), clean)


def test_day_and_month_are_not_guessed(write):
    path = write("region,date,cases\nA,01/02/2020,1\nA,02/02/2020,2\n")
    message = refusal(path)
    assert "row 2" in message and "'01/02/2020'" in message and "--date-order" in message
    assert len(read(path, date_order="dmy").dates) == 2
    assert len(read(path, date_order="mdy").dates) == 32


def test_mixed_day_and_month_are_refused(write):
    assert "row 3" in refusal(write("region,date,cases\nA,13/02/2020,1\nA,02/14/2020,2\n"))


def test_doubtful_mark_in_a_count(write):
    path = write("region,date,cases\nA,2020-03-01,1.234\nA,2020-03-02,12\n")
    assert "option decimal" in refusal(path)
    equal(read(path, decimal=",").counts[0, 0], [1234, 12])
    equal(read(path, decimal=".").counts[0, 0], [1.234, 12])
    thousands = read(write('region,date,cases\nA,2020-03-01,"1,234"\n'))
    equal(thousands.counts[0, 0], [1234])
    noted(thousands, "thousands separator")


@pytest.mark.parametrize(
    ("encoding", "named", "regions"),
    [
        ("cp1250", "windows-1250", ["Łódzkie", "Śląskie", "Małopolskie"]),
        ("cp1250", "windows-1250", ["Plzeňský kraj", "Jihočeský kraj", "Středočeský kraj"]),
        ("cp1251", "windows-1251", ["Москва", "Тверская область"]),
        ("cp1252", "windows-1252", ["Île-de-France", "Zürich", "São Paulo"]),
        ("cp1254", "windows-1254", ["İstanbul", "Muğla", "Şanlıurfa"]),
        ("cp932", "shift_jis", ["東京都", "大阪府", "北海道"]),
        ("gb18030", "gb18030", ["北京市", "上海市", "广东省"]),
        ("utf-16", "utf-16le", ["Łódź", "東京都"]),
    ],
)
def test_small_tables_in_other_encodings(encoding, named, regions, write):
    text = "region;date;cases\r\n" + "".join(f"{name};2020-03-01;1\r\n" for name in regions)
    panel = read(write(text.encode(encoding)))
    assert panel.regions == regions
    noted(panel, f"read as {named}", regions[0])


def test_the_option_encoding_overrides_the_guess(write, clean):
    path = write("region,date,cases\nMünster,2020-03-01,1\n".encode("cp850"))
    assert read(path, encoding="cp850").regions == ["Münster"]
    assert "row 2: this is not ascii" in refusal(path, encoding="ascii")
    same(read(write(CLEAN.encode("utf-16-be")), encoding="utf-16-be"), clean)


def test_excel_and_parquet(tmp_path, clean):
    table = pd.read_csv(
        io.StringIO(CLEAN),
        dtype={"region": str},
        keep_default_na=False,
        na_values=[""],
        parse_dates=["date"],
    )
    table["masks"] = table["masks"].astype(bool)
    table.set_index(["region", "date"]).to_parquet(tmp_path / "t.parquet")
    same(read(tmp_path / "t.parquet"), clean)
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        table.to_excel(book, sheet_name="Counts", startrow=2, startcol=1)
        book.sheets["Counts"]["A1"] = "Weekly report"
        table.head(2).to_excel(book, sheet_name="Old")
    assert "Counts, Old" in refusal(tmp_path / "t.xlsx")
    assert "Did you mean 'Counts'" in refusal(tmp_path / "t.xlsx", sheet="Count")
    same(read(tmp_path / "t.xlsx", sheet="Counts"), clean)


def test_a_dataframe_is_not_changed():
    table = series([1, 2], masks=[0, 1]).rename(columns=str.upper)
    before = table.copy()
    assert read(table).npis == ["MASKS"]
    pd.testing.assert_frame_equal(table, before)


def test_spellings_of_a_region(write):
    panel = read(
        write("region,date,cases\nITALY,2020-03-01,1\nItaly,2020-03-02,2\nItaly,2020-03-03,0\n")
    )
    assert panel.regions == ["Italy"]
    noted(panel, "'ITALY' and 'Italy' as one region")
    assert read(pd.concat([series([1], "a"), series([2], "A")])).regions == ["a", "A"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"", "is empty"),
        (LINES[0], "no rows of data"),
        (CLEAN[:-12], "row 7: 3 cells, but the header has 5"),
        (CLEAN + "00", "row 8: 1 cells"),
        (CLEAN.replace("1200", "1,200"), "row 2: 6 cells"),
        (CLEAN.replace("NA,2020-03-12", '"NA,2020-03-12'), "row 4"),
        (CLEAN.replace("1200", "<5"), "row 2: cases is '<5', which is not a number"),
        (CLEAN.replace("1200", "inf"), "not a number"),
        (CLEAN.replace("1200", "1e30"), "too large"),
        (CLEAN.replace("2020-03-13,7", "2020-02-30,7"), "row 5: date is '2020-02-30'"),
        (CLEAN.replace("007,2020-03-12", ",2020-03-12"), "row 6: region is empty"),
        (CLEAN.replace("schools", "Masks"), "two different columns named 'Masks'"),
        (CLEAN.replace("date", "when"), "--column date=HEADER"),
        (CLEAN.replace("region", "place"), "--column region=HEADER"),
        (CLEAN.replace("cases", "ill"), "--column cases=HEADER"),
        (CLEAN.encode("utf-16-le"), "set the option encoding to utf-16-le"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged gzip"),
        (b"PK\x03\x04 cut short", "workbook"),
        (b"PAR1 cut short", "damaged Parquet"),
        (b"<!DOCTYPE html>\n<html>", "Download the raw file"),
        (b"\x89PNG\r\n\x1a\n\0\0", "NUL byte"),
    ],
)
def test_bad_file_is_named_with_its_fault(content, expected, write):
    message = refusal(write(content))
    assert "table.csv" in message and expected in message


def test_missing_file_and_bad_options(tmp_path, write):
    assert "Check the path" in refusal(tmp_path / "none.csv")
    assert "Check the path" in refusal(tmp_path)
    assert "Did you mean 'cumulative'" in refusal(write(CLEAN), cumulativ=True)
    assert "Unknown encoding" in refusal(write(CLEAN), encoding="klingon")

"""``npistan data``, ``npistan init`` and the shared reading options."""

import re

import pytest
import typer
from typer.testing import CliRunner

import npistan
from npistan._cli.data import FLAGS, with_data_options
from tests.files.helpers import run, same

COUNTS = """
    Kreis;date;cases;masks
    =Köln;01.03.2020;0;0
    =Köln;02.03.2020;5;0,1
    007;01.03.2020;0;1
    007;02.03.2020;-2;1
"""
OPTIONS = {"columns": {"region": "Kreis"}, "date_order": "dmy"}
ARGUMENTS = ["--column", "region=Kreis", "--date-order", "dmy"]


def test_data_prints_the_tidy_table_and_notes_apart(write):
    path = write(COUNTS)
    result = run("data", path, *ARGUMENTS)
    assert result.stdout.splitlines() == [
        "region,date,cases,masks",
        "'=Köln,2020-03-01,0,0.0",
        "'=Köln,2020-03-02,5,0.1",
        "007,2020-03-01,0,1.0",
        "007,2020-03-02,-2,1.0",
    ]
    assert "negative for 007 on 2020-03-02" in result.stderr
    same(npistan.read(write(result.stdout, "out.csv")), npistan.read(path, **OPTIONS))


def test_every_option_has_a_flag():
    assert set(FLAGS) == set(npistan.Data.model_fields) - {"files", "source"}


def test_a_command_gets_only_the_options_given():
    app, seen = typer.Typer(), []

    @app.command()
    @with_data_options
    def command(study: str, data_options: dict, seed: int = 1):
        seen.append((study, seed, data_options))

    flags = ["--regions", "Italy,Korea, South", "--regions", "NA", "--daily", "--seed", "3"]
    for arguments in (["a"], ["b", *flags]):
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    given = {"regions": ("Italy", "Korea, South", "NA"), "cumulative": False}
    assert seen == [("a", 1, {}), ("b", 3, given)]


def test_bad_flags(write):
    with pytest.raises(npistan.NpistanError, match="NAME=HEADER"):
        run("data", write(COUNTS), "--column", "Kreis")
    with pytest.raises(npistan.NpistanError, match=r"gaps: .*'missing'"):
        run("data", write(COUNTS), "--gaps", "ignore")


def test_init_writes_a_study_that_reads_the_same_data(write, tmp_path):
    path, out = write(COUNTS), tmp_path / "studies" / "study.toml"
    assert run("init", path, *ARGUMENTS, "--out", out).exit_code == 0
    text = out.read_text(encoding="utf-8")
    assert '"../table.csv"' in text
    study = npistan.Study.from_toml(out)
    options = study.data.model_dump(exclude={"files", "source"})
    same(npistan.read(study.data.files, **options), npistan.read(path, **OPTIONS))
    assert study.generation_interval == npistan.Study().generation_interval
    assert study.delay("cases") == npistan.Study().delay("cases")
    with pytest.raises(npistan.NpistanError, match="exists"):
        npistan.init(path, out=out, **OPTIONS)
    assert out.read_text(encoding="utf-8") == text


def test_every_commented_setting_is_valid(write, tmp_path):
    path = write('region,date,admissions,"a\n[x]",b\nA,2020-03-01,3,0,1\nA,2020-03-02,1,1,0\n')
    out = npistan.init(path, out=tmp_path / "study.toml")
    with pytest.raises(npistan.NpistanError, match="no delay"):
        npistan.Study.from_toml(out).delay("admissions")
    text = re.sub(r"(?m)^#(?=\S)", "", out.read_text(encoding="utf-8"))
    study = npistan.Study.from_toml(write(text, "all.toml"))
    assert study.delay("admissions").mean == 7
    assert study.data.npis == ("a\n[x]", "b") and study.preprocess.thresholds == {"admissions": 10}
    with pytest.raises(npistan.NpistanError, match="Did you mean 'gaps'"):
        npistan.Study.from_toml(write(text.replace("\ngaps", "\ngasp"), "typo.toml"))


def test_every_new_route_survives_a_study_file(write, tmp_path):
    text = "Ort,Land,year,week,age,n,flag,shut\n" + "".join(
        f"{place},N,2020,{week},{age},{n},1,{week * 4}\n"
        for place in ("Old", "B", "Sum")
        for week, n in ((10, 0), (11, "<5"), (12, 9))
        for age in ("60+", "all")
    )
    (path := tmp_path / "link.csv").symlink_to(write(text))
    options = {
        "side": write("region,latitude\nNew,50\n", "side.csv"),
        "columns": {"region": ["Ort", "Land"]},
        "select": {"age": "60+"},
        "exclude": {"Ort": "Sum"},
        "ignore": "flag",
        "missing": "<5",
        "rename": {"Old, N": "New"},
        "scale": {"shut": 100},
        "totals": "cases",
        "weeks": "mmwr",
        "catch_up": ["stalled", "2020-03-10"],
        "per_file": {"link.csv": {"columns": {"cases": "n"}, "period": 7}},
    }
    panel = npistan.read(path, **options)
    assert (panel.regions, panel.npis) == (["New", "B, N"], ["shut"])
    out = npistan.init(path, out=tmp_path / "sub" / "study.toml", **options)
    study = npistan.Study.from_toml(out)
    same(study.panel(), panel)
    study.to_toml(tmp_path / "again.toml")
    assert npistan.Study.from_toml(tmp_path / "again.toml").data == study.data
    out.write_text(out.read_text(encoding="utf-8").replace("#gaps", "gaps"), encoding="utf-8")
    same(npistan.Study.from_toml(out).panel(), panel)
    npistan.study(panel).to_toml(tmp_path / "held.toml")
    assert npistan.study(tmp_path / "held.toml").panel().fingerprint() == panel.fingerprint()


def test_reading_options_on_published_data_are_named_as_idle(real_data):
    notes = npistan.study("brauner", data={"regions": ["IT"]}).panel().notes
    assert any("nothing to act on" in note and "regions" in note for note in notes)

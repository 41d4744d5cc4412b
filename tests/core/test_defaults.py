"""A user's own data get the general model and no disease; older study files keep their meaning."""

import pytest

import npistan
from npistan._model.setup import set_up
from tests.support import command, small_panel

ASKS = "assumes no disease. Pass --disease"


@pytest.fixture
def table(tmp_path):
    small_panel().to_frame().iloc[:, :6].to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


@pytest.mark.parametrize("call", ["fit", "simulate", "validate", "sensitivity", "check_design"])
@pytest.mark.parametrize("model", [None, "default"])
def test_every_call_asks_for_the_disease(call, model, table):
    out = {} if call in ("fit", "simulate") else {"out": None}
    with pytest.raises(npistan.NpistanError, match=ASKS):
        getattr(npistan, call)(npistan.study(table, model=model), **out)


@pytest.mark.parametrize("name", ["fit", "export"])
def test_a_command_asks_before_it_writes(name, table, tmp_path):
    run = command(name, table, "--out", tmp_path / "out")
    assert run.returncode == 2 and ASKS in run.stderr and not (tmp_path / "out").exists()


def test_own_times_stand_for_a_disease(table):
    gamma = {"family": "gamma", "mean": 4, "sd": 2}
    study = npistan.study(table, generation_interval=gamma, delays={"cases": gamma})
    with pytest.raises(npistan.NpistanError, match=r"your own delays\.deaths in"):
        set_up(study)
    assert set_up(study.change(outcomes=["cases"])).study.model == "general"


@pytest.mark.parametrize(
    ("text", "model", "asks"),
    [
        ("", "general", True),
        ('model = "general"', "general", True),
        ("format = 1", "default", False),
        ('format = 1\nmodel = "general"', "general", False),
        ('model = "renewal"', "renewal", False),
        ('format = 2\nmodel = "renewal"', "renewal", True),
        ('format = 1\nextends = "bare.toml"', "default", False),
        ('format = 1\nextends = "waves"', "general", False),
    ],
)
def test_a_study_file_keeps_its_meaning_also_when_written_again(text, model, asks, table):
    data = '\ndata.files = ["table.csv"]'
    table.with_name("bare.toml").write_text(data)
    (path := table.with_name("study.toml")).write_text(text + data * ("waves" not in text))
    npistan.study(path).to_toml(again := table.with_name("again.toml"))
    assert "format = 2" in again.read_text()
    for study in map(npistan.study, (path, again)):
        assert study.model == model
        if asks:
            with pytest.raises(npistan.NpistanError, match=ASKS):
                set_up(study)
        else:
            assert set_up(study).study.generation_interval.moments()[0] == pytest.approx(5.06)


def test_analyse_asks_even_if_the_file_is_of_format_1(table):
    (path := table.with_name("study.toml")).write_text('format = 1\ndata.files = ["table.csv"]')
    with pytest.raises(npistan.NpistanError, match=ASKS):
        npistan.analyse(path, None)


def test_init_writes_no_disease_that_was_not_named(table):
    path = npistan.init(table, out=table.with_name("study.toml"))
    with pytest.raises(npistan.NpistanError, match=ASKS):
        set_up(npistan.study(path))
    flu = set_up(npistan.study(path, disease="influenza")).study
    assert (flu.model, flu.generation_interval.moments()[0]) == ("general", pytest.approx(3.21))


def test_named_studies_keep_their_models():
    assert npistan.studies()["model"].to_dict() == {
        "brauner": "default",
        "brauner-science": "different-effects",
        "example": "default",
        "flaxman": "flaxman",
        "second-wave": "random-walk",
        "sharma-arxiv": "default",
        "waves": "general",
    }

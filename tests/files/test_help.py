"""What --help prints."""

import re
import shlex
import subprocess
import sys
from typing import Annotated

import pytest
import typer

from npistan._cli import build
from npistan._cli import help as pages
from npistan._study.diseases import disease_names
from tests.files.helpers import CliRunner, app, run

COMMANDS = typer.main.get_command(app()).commands


def words(text):
    return "".join(text.split())


def under(heading, text):
    return re.search(rf"(?m)^{heading}:\n((?:  .*\n)+)", text)[1]


def assert_parses(line):
    _, name, *arguments = shlex.split(line)
    if "--help" not in arguments:
        COMMANDS[name].make_context(name, arguments)


def test_the_help_says_where_to_start_and_has_whole_summaries():
    text = run("--help").stdout
    lines = re.findall(r"(?m)^ +(npistan .*)", under("Where to start", text))
    assert any(line.startswith("npistan analyse") for line in lines)
    for line in lines:
        assert_parses(line)
    for name, command in COMMANDS.items():
        assert words(name + command.help) in words(text)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_shows_each_flag_once_and_an_example_that_parses(name):
    text = run(name, "--help").stdout
    flags = [own.opts[0] for own in COMMANDS[name].params if own.param_type_name == "option"]
    assert sorted(re.findall(r"(?m)^  (--[\w-]+)", text)) == sorted([*flags, "--help"])
    for line in under("Examples?", text).splitlines():
        assert line.split()[:2] == ["npistan", name]
        assert_parses(line)
    if "--disease" in flags:
        assert ",".join(disease_names()) in words(under("Model", text))


def test_flags_stand_under_headings():
    text = run("analyse", "--help").stdout
    assert "--out" in under("Options", text)
    assert "--contacts" in under("Files beside the counts", text)
    assert "--gaps" in under("Reading counts and NPIs", text)
    assert "--chains" in under("Sampling", text)
    known = {flag for command in COMMANDS.values() for own in command.params for flag in own.opts}
    assert set(" ".join(pages.HEADINGS.values()).split()) <= known


def test_a_new_command_is_served_and_keeps_a_flag_that_is_named_like_a_reading_option():
    def novel(folder: str, start: Annotated[str, typer.Option()]):
        """Do something new."""

    extended = build()
    extended.command(cls=pages.Command)(novel)
    assert "novel" in under("Other commands", CliRunner().invoke(extended, "--help").stdout)
    text = CliRunner().invoke(extended, "novel --help").stdout
    assert "--start" in under("Options", text)
    assert under("Example", text) == "  npistan novel FOLDER --start START\n"


def test_help_loads_no_numerical_library():
    arguments = [sys.executable, "-X", "importtime", "-m", "npistan", "fit", "--help"]
    loaded = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    assert re.search(r"\| +typer$", loaded, re.MULTILINE)
    assert not re.search(r"\| +(numpy|pandas|scipy|xarray)$", loaded, re.MULTILINE)

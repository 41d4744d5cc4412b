"""Small simulated tables on which a fit once went wrong. Each ``case.toml`` says how."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest

from tests.support import command

CASES = sorted(Path(__file__).parent.glob("*/case.toml"))


@pytest.mark.parametrize("how", ["--approximate", pytest.param("--exact", marks=pytest.mark.full)])
@pytest.mark.parametrize("path", CASES, ids=lambda path: path.parent.name)
def test_the_intervals_hold_the_truth(path, how, tmp_path):
    case = tomllib.loads(path.read_text(encoding="utf-8"))
    run = command("fit", *case["args"], how, "--out", tmp_path, cwd=path.parent)
    assert run.returncode == 0, run.stdout + run.stderr
    table = pd.read_csv(tmp_path / "effects.csv", index_col="effect")
    for name, truth in case["truth"].items():
        assert table.at[name, "lower95"] <= truth <= table.at[name, "upper95"], table

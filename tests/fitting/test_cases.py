"""Small simulated tables with known effects. Each ``case.toml`` says what makes it hard."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest

import npistan
from tests.support import command

CASES = sorted(Path(__file__).parent.glob("*/case.toml"))


def runs():
    """Exact fits are slow, so they run by default only where the approximation does not serve."""
    for path in CASES:
        how = tomllib.loads(path.read_text(encoding="utf-8")).get("quick", "--approximate")
        yield pytest.param(path, how, id=f"{path.parent.name} {how}")
        if how != "--exact":
            yield pytest.param(path, "--exact", id=path.parent.name, marks=pytest.mark.full)


@pytest.mark.parametrize(("path", "how"), list(runs()))
def test_the_intervals_hold_the_truth(path, how, tmp_path):
    case = tomllib.loads(path.read_text(encoding="utf-8"))
    run = command("fit", *case["args"], how, "--out", tmp_path, cwd=path.parent)
    assert run.returncode == 0, run.stdout + run.stderr
    table = pd.read_csv(tmp_path / "effects.csv", index_col="effect")
    for name, truth in case["truth"].items():
        assert table.at[name, "lower95"] <= truth <= table.at[name, "upper95"], table


def test_a_rule_at_the_border_is_credited_with_the_imports_that_it_stops():
    """R is 0.8 throughout in six regions, and 30 imported infections a day keep the cases up.

    The rule stops 90% of them.
    """
    counts = Path(__file__).parent / "border-rule-cuts-imports.csv"
    options = {"import_npis": ["border"]}
    fit = npistan.fit(counts, disease="covid-19", options=options, cores=1)
    assert fit.converged
    stopped = fit.learned().loc[("imports_stopped", "border")]
    assert 50 < stopped["lower95"] <= 90 <= stopped["upper95"]
    assert fit.effects().loc["border", ["lower95", "upper95"]].abs().max() < 0.01

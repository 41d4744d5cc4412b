"""Models joined from terms: the joining, the roles, and the editing guide's terms for general."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npistan
from npistan._engine.stan.program import Program
from npistan._model.catalog import find_model
from npistan._model.joining import joined
from npistan._panel.panel import make_panel
from tests.support import prepared, small_panel

DOCS = Path(__file__).parents[2] / "docs"


def with_terms(folder):
    """A copy of general, edited as docs/editing.md says."""
    path = npistan.new_model(folder / "mine.stan", "general")
    text = path.read_text()
    for name, after in (("cold", "behaviour"), ("closed", "late-reports")):
        term = shutil.copy(DOCS / f"models/terms/{name}.stan", folder)
        assert Path(term).read_text() in (DOCS / "editing.md").read_text()
        line = f"#include terms/{after}.stan\n"
        assert line in text
        text = text.replace(line, f"{line}#include {name}.stan\n")
    path.write_text(text)
    return path


def test_the_guides_terms_on_r_and_on_the_share_reported_find_their_truth(tmp_path):
    rng, day = np.random.default_rng(0), np.arange(140)
    cold, closed, masks = (
        1.0 * ((day + rng.integers(0, 2 * days, (6, 1))) // days % 2) for days in (25, 10, 35)
    )
    counts = np.where(day >= np.c_[[0, 0, 0, 9, 0, 17]], 1.0, np.nan)  # two regions begin late
    panel = make_panel(
        list("abcdef"),
        pd.date_range("2021-01-04", periods=len(day)),
        {"cases": counts},
        {"masks": masks},
        extra={"cold": cold, "closed": closed},
    )
    off = dict.fromkeys(["drift", "season", "behaviour", "start_up", "share_drift"], False)
    study = npistan.study(
        panel, model=with_terms(tmp_path), disease="influenza", options={"terms": off}
    )
    truth = {"r0": 1.0, "alpha": 0.2, "cold_effect": 0.2, "missed": 0.4, "log_seed": 7}
    simulation = npistan.simulate(study, truth | {"dispersion": 2000, "weekly_sd": 0.02})
    fit = npistan.fit(simulation.study(), approximate=True, daily_draws=10)
    for name in ("cold_effect", "missed"):
        assert float(fit.posterior[name].mean()) == pytest.approx(truth[name], abs=0.06)
    assert "cold" in fit.r_terms().index.unique("term")
    assert np.isfinite(fit.trajectories(2, forecast_days=5)["expected"][..., -1]).all()


def test_blocks_of_one_name_are_joined_in_order():
    source = (
        "data { int a; }\n// b\nmodel { x ~ f(); }\ntransformed data { int c; }\ndata {\n int b; }"
    )
    blocks = joined(Program(source)).blocks
    assert [(name, " ".join(body.split())) for name, body in blocks.items()] == [
        ("data", "int a; int b;"),
        ("transformed data", "int c;"),
        ("model", "x ~ f();"),
    ]
    plain = Program("data { int a; } model { }")
    assert joined(plain) is plain


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("log_r += cold_term;", "log_r += cold_trem;", r"cold\.stan, line 12"),
        ("cold_effect;\n", "cold_effect; //: rol = 1\n", "Did you mean 'role'"),
        ("0.3);\n}", "0.3);", "a block has no end"),
    ],
)
def test_a_mistake_in_a_term_is_explained(old, new, message, tmp_path):
    path, term = with_terms(tmp_path), tmp_path / "cold.stan"
    term.write_text(term.read_text().replace(old, new, 1))
    with pytest.raises(npistan.NpistanError, match=message):
        prepared(small_panel(), model=path)


def test_renaming_a_parameter_changes_nothing_for_the_sampler(tmp_path):
    source = find_model("general").program.source
    for name in ("weekly_sd", "smooth_drift", "log_imports", "clumping", "late_ratio"):
        source = source.replace(name, f"my_{name}").replace(f"my_{name}_sd", f"{name}_sd")
    source = source.replace("my_prior_", "prior_my_")
    (path := tmp_path / "renamed.stan").write_text(source)
    usual, renamed = (prepared(small_panel(), model=name).hints for name in ("general", path))
    for name, values in vars(usual).items():
        np.testing.assert_array_equal(getattr(renamed, name), values, name)

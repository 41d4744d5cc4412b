"""The regressions take their times from the disease, and assume none."""

import pytest
from typer.testing import CliRunner

import npistan
from npistan import NpistanError
from npistan._cli import build
from tests.checks.suites import tiny_panel, tiny_study


def test_own_data_need_a_disease_unless_no_time_is_used():
    with pytest.raises(NpistanError, match="--disease"):
        npistan.regress(tiny_panel(), methods="dk")
    fixed = {"step": 4, "generation_interval": "fixed", "lag": 3}
    assert len(npistan.regress(tiny_panel(), methods="dk", **fixed).effects())


def test_the_command_uses_the_times_of_the_disease(tmp_path):
    tiny_panel().to_frame().to_csv(table := tmp_path / "table.csv", index=False)
    options = ["--method", "dk", "--disease", "influenza", "--out", str(tmp_path / "out")]
    assert CliRunner().invoke(build(), ["regress", str(table), *options]).exit_code == 0
    flu, found = npistan.study(table, disease="influenza"), npistan.Ensemble.load(tmp_path / "out")
    times = {
        "generation_interval": flu.generation_interval,
        "delays": {"cases": flu.delay("cases")},
    }
    by_hand = npistan.regress(npistan.study(table, **times), methods="dk")
    assert found.effects().equals(by_hand.effects())
    assert (
        found.settings.step < npistan.regress(table, disease="covid-19", methods="dk").settings.step
    )


def test_the_command_compares_only_fits_of_its_data(tmp_path):
    npistan.fit(tiny_study(model="default"), out=tmp_path, cores=1)
    options = ["--method", "dk", "--disease", "rsv", "--fit", str(tmp_path), "--out", str(tmp_path)]

    def run(panel):
        panel.to_frame().to_csv(tmp_path / "table.csv", index=False)
        return CliRunner().invoke(build(), ["regress", str(tmp_path / "table.csv"), *options])

    assert "fit of other data" in str(run(tiny_panel({"masks": [9, 3, 20]})).exception)
    assert "stan:default" in run(tiny_panel()).stdout

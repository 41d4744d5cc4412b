import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import npistan
from npistan._fit.diagnostics import judge
from npistan._fit.storage import FORMAT
from tests.support import AS_FIRST_WAVE, FILES, QUICK, command, first_wave, small_panel, small_study


@pytest.fixture(scope="module")
def quick_fit():
    return npistan.fit(small_study(regions=["Zürich", "NA", "007"]), **QUICK)


def test_the_example_recovers_its_effects(example_fit):
    effects, truth = example_fit.effects(), pd.Series(example_fit.study.truth)
    assert example_fit.converged
    assert list(effects.columns) == ["mean", "median", "sd", "lower95", "upper95"]
    assert ((effects["mean"] - truth).abs() < 2.5 * effects["sd"]).all() and effects["sd"].max() < 5
    assert "truth" in repr(example_fit) and "<table" in example_fit._repr_html_()


def test_effects_of_sets_are_cumulative(example_fit):
    alpha = example_fit.posterior["alpha"].sel(npi=["masks", "stay_home"]).sum("npi")
    found = example_fit.effects({"both": ["masks", "stay_home"]})
    assert found.loc["both", "mean"] == pytest.approx(float(100 * (1 - np.exp(-alpha)).mean()))


def test_diagnostics_agree_with_arviz(example_fit):
    own = example_fit.diagnostics().loc["alpha[masks]"]
    posterior = example_fit.posterior[["alpha"]].sel(npi="masks")
    assert own["ess_bulk"] == pytest.approx(float(arviz.ess(posterior)["alpha"]), rel=0.05)
    assert own["r_hat"] == pytest.approx(float(arviz.rhat(posterior)["alpha"]), abs=0.002)


def test_trajectories_follow_the_data_and_the_npis(example_fit):
    found, panel = example_fit.trajectories(forecast_days=5), example_fit.panel
    assert dict(found["predicted"].sizes) == {"sample": 200, "outcome": 2, "region": 12, "date": 80}
    lower, upper = np.quantile(found["predicted"][..., :75], [0.05, 0.95], axis=0)
    assert 0.88 < np.mean((lower <= panel.counts) & (panel.counts <= upper)) < 0.97
    draw = example_fit.posterior.sel(chain=found["from_chain"][7], draw=found["from_draw"][7])
    r = draw["r0"].values[:, None] * np.exp(-panel.active @ draw["alpha"].values)
    np.testing.assert_allclose(found["R"][7, :, :75], r)
    assert example_fit.daily().loc[("R", "", "Region A")].shape == (75, 3)


@pytest.mark.parametrize("model", FILES)
def test_a_replay_gives_back_the_sampled_likelihood(model, monkeypatch):
    """The forward run from seeds and noise must retrace the centred path that was sampled."""
    from npistan._engine.stan.density import Density
    from npistan._fit.forward import over_spans
    from npistan._model.count_data import count_cells
    from npistan._model.grid import fitting_grid

    seen, usual = [], Density.flat_outputs

    def recorded(self, q):
        flat = usual(self, q)
        seen.append(flat[self.output_places["expected"][0]])
        return flat

    monkeypatch.setattr(Density, "flat_outputs", recorded)
    options = {"quiet_days": (3, 2), "weekday": True}
    fit = npistan.fit(small_study(), model=model, options=options, chains=1, draws=4, warmup=10)
    grid = fitting_grid(fit._setup)
    outcome, region, day = count_cells(grid)
    daily = over_spans(fit.trajectories()["expected"].values[3], fit.panel.span)
    replayed = daily[outcome, region, day - grid.lead]
    np.testing.assert_allclose(replayed, seen[3], rtol=1e-4)


def test_the_same_seed_gives_the_same_draws_on_any_cores(quick_fit):
    panel = small_panel(regions=["Zürich", "NA", "007"])
    xr.testing.assert_identical(
        npistan.fit(first_wave(panel), cores=1, **QUICK).posterior, quick_fit.posterior
    )
    assert not npistan.fit(first_wave(panel), seed=2, **QUICK).posterior.equals(quick_fit.posterior)
    assert not np.allclose(*quick_fit.posterior["alpha"][:, 0])


def test_a_number_fixes_a_quantity():
    fit = npistan.fit(small_study(), priors={"r0": 1.7}, delays={"cases": {"mean": 9}}, **QUICK)
    np.testing.assert_allclose(fit.posterior["r0"], 1.7)
    np.testing.assert_allclose(fit.posterior["delay_mean"].sel(outcome="cases"), 9)
    assert fit.posterior["delay_mean"].sel(outcome="deaths").std() > 0.1
    assert "r0_sd" not in fit.posterior


def test_a_saved_fit_is_whole_and_arviz_reads_it(quick_fit, tmp_path):
    quick_fit.save(tmp_path / "fit.nc")
    loaded = npistan.load(tmp_path)
    xr.testing.assert_identical(loaded.tree, quick_fit.tree)
    assert list(loaded.r0().index) == ["Zürich", "NA", "007"]
    assert loaded.panel.fingerprint() == loaded.tree.attrs["data_fingerprint"]
    xr.testing.assert_allclose(loaded.trajectories(3), quick_fit.trajectories(3))
    assert len(arviz.summary(arviz.from_netcdf(tmp_path / "fit.nc"), var_names=["alpha"])) == 2


def test_a_fit_stored_in_format_1_opens_whole():
    folder = Path(__file__).parent / "format_1"
    fit = npistan.load(folder)
    pd.testing.assert_frame_equal(
        fit.effects(), pd.read_csv(folder / "effects.csv", index_col=0), rtol=1e-4
    )
    assert fit.study.name == "stored" and fit.trajectories()["expected"].notnull().all()


def test_files_that_are_not_fits_are_explained(quick_fit, tmp_path):
    (tmp_path / "text.nc").write_text("no")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    newer = quick_fit.tree.copy()
    newer.attrs = newer.attrs | {"npistan_format": FORMAT + 1}
    npistan.Fit(newer).save(tmp_path / "newer.nc")
    for name, message in {
        "none": "no fit",
        "text": "damaged",
        "other": "not written by",
        "newer": "Upgrade",
    }.items():
        with pytest.raises(npistan.NpistanError, match=message):
            npistan.load(tmp_path / f"{name}.nc")


def test_a_failed_write_leaves_the_old_file(quick_fit, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(npistan.NpistanError, match="No space left"):
        quick_fit.save(tmp_path / "fit.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("effect", "other", "divergences", "chains", "says"),
    [
        ((1.002, 900), (1.01, 300, 0.5), 0, 4, "Converged: no divergences; R-hat at most 1.002"),
        ((1.011, 900), (1.01, 300, 0.5), 0, 4, "NOT CONVERGED.*alpha"),
        ((1.002, 399), (1.01, 300, 0.5), 0, 4, "NOT CONVERGED.*alpha"),
        ((np.nan, np.nan), (1.01, 300, 0.5), 0, 4, "NOT CONVERGED.*alpha"),
        ((1.002, 900), (1.10, 30, 0.5), 0, 4, "NOT CONVERGED.*interval's sd"),
        ((1.002, 900), (1.10, 30, 0.1), 0, 4, "Converged.*slow for the generation interval's sd"),
        ((1.002, 900), (2.00, 5, 0.0), 0, 4, "NOT CONVERGED.*interval's sd"),
        ((1.002, 900), (1.01, 300, 0.5), 1, 4, "NOT CONVERGED: 1 transitions diverged"),
        ((1.002, 900), (1.01, 300, 0.5), 0, 1, "NOT CONVERGED: one chain"),
    ],
)
def test_the_verdict(effect, other, divergences, chains, says):
    rows = {"alpha": (*effect, 1.0, True), "gi_sd": (*other, False)}
    table = pd.DataFrame(rows.values(), rows, ["r_hat", "ess_bulk", "correlation", "is_effect"])
    verdict = judge(table, divergences, chains, npistan.Sampler())
    assert pd.Series(verdict.summary).str.match(says).item()
    assert bool(verdict.problems) == says.startswith("NOT")


@pytest.mark.parametrize(("correlation", "wanted"), [(0.3, 400 * 0.3**2 / 20), (0.9, 100 / 20)])
def test_a_slow_parameter_asks_only_for_the_draws_that_would_pass(correlation, wanted):
    rows = {"alpha": (1.002, 900, 1.0, True), "gi_sd": (1.1, 20, correlation, False)}
    table = pd.DataFrame(rows.values(), rows, ["r_hat", "ess_bulk", "correlation", "is_effect"])
    assert judge(table, 0, 4, npistan.Sampler()).shortfall == pytest.approx(wanted)


@pytest.fixture
def table(tmp_path):
    frame = small_panel().to_frame().drop(columns="tested").rename(columns={"masks": "=masks"})
    frame.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_an_unconverged_fit_is_saved_and_exits_3(table, tmp_path):
    out = tmp_path / "out"
    run = command(
        "fit", table, *AS_FIRST_WAVE, "--out", out, "--draws", 10, "--set", "priors.noise_sd=0.1"
    )
    assert run.returncode == 3 and "NOT CONVERGED" in run.stdout and "--draws" in run.stderr
    assert "Sampling: 4 chains" in run.stderr and "\x1b" not in run.stderr
    fit = npistan.load(out)
    assert not fit.converged and fit.study.priors == {"noise_sd": 0.1}
    assert (
        (out / "effects.csv")
        .read_text()
        .startswith("effect,mean,median,sd,lower95,upper95\n'=masks,")
    )


def test_jhu_counts_and_oxcgrt_policies_fit_in_one_command(real_data, tmp_path):
    files = [
        real_data / f"public_formats/jhu_{kind}_global.csv" for kind in ("confirmed", "deaths")
    ]
    policies = real_data / "public_formats/oxcgrt_national_2020-05.csv"
    short = ["--chains", 1, "--warmup", 10, "--draws", 5, "--set", "sampler.max_depth=4"]
    run = command(
        "fit", *files, "--interventions", policies, "--out", tmp_path, *short, *AS_FIRST_WAVE
    )
    assert run.returncode == 3, run.stderr
    assert "school_closing>=2" in npistan.load(tmp_path).effects().index


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["exampel"], "Did you mean 'example'"),
        (["missing.csv"], "missing.csv"),
        (["example", "--engine", "stan"], "'embedded' or 'cmdstan'"),
        (["example", "--out", os.devnull + "/x"], "Choose another --out"),
    ],
)
def test_bad_commands_end_in_a_message(arguments, message):
    run = command("fit", *arguments)
    assert run.returncode == 2 and message in run.stderr and "Traceback" not in run.stderr


def test_a_terminal_gets_progress_bars_and_ctrl_c_stops_cleanly(table, tmp_path):
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "npistan", "fit", table, "--out", tmp_path / "out"]
    with subprocess.Popen(
        [*arguments, *AS_FIRST_WAVE, "--warmup", "20000"],
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(theirs)  # so that reading fails, and does not wait, if the fit ends
        shown = b""
        while not re.search(rb"Warm-up [^\n]*%", shown):
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert b"Traceback" not in os.read(ours, 65536) and not (tmp_path / "out").exists()


def test_models_and_doctor():
    listed = command("models").stdout
    assert all(name in listed for name in [*FILES, "renewal-deaths-no-noise", "second-wave"])
    run = command("doctor", env=os.environ | {"CMDSTAN": os.devnull})
    assert run.returncode == 0 and "stanli 0.24" in run.stdout and "install_cmdstan" in run.stdout

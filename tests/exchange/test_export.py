"""Exports, run by stanli alone and checked by CmdStan's compiler, and their draws as fits."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stanli
from typer.testing import CliRunner

import npistan
from npistan._cli import build
from npistan._exchange import export
from npistan._exchange.stan_csv import read_chains
from tests.cmdstan import installed
from tests.support import FILES, prepared, small_panel

ROOT = Path(__file__).parents[2]
COVID = {"model": "default", "disease": "covid-19"}
STUDY = COVID | {"chains": 2, "draws": 500, "options": {"fixed_effects": {"masks": 0.1}}}
WITHOUT_NPISTAN = (
    "import runpy, sys; sys.modules['npistan'] = None; del sys.argv[0]; "
    "runpy.run_path(sys.argv[0], run_name='__main__')"
)


def run_script(path, *arguments):
    command = [sys.executable, "-c", WITHOUT_NPISTAN, path, *arguments]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def change_settings(folder, **changes):
    (folder / "sampler.json").write_text(json.dumps(read(folder / "sampler.json") | changes))


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    folder = npistan.export(small_panel(), tmp_path_factory.mktemp("an export"), cores=1, **STUDY)
    return folder, run_script(folder / "run_stanli.py")


@pytest.fixture
def folder(sampled, tmp_path):
    return Path(shutil.copytree(sampled[0], tmp_path / "moved"))


def check_export(folder, **changes):
    """Both programs compile, and have the density and the effects of the study's own."""
    panel = small_panel(n_days=56)
    changes = COVID | changes | {"chains": 2, "warmup": 4, "max_depth": 2}
    npistan.export(panel, folder, cores=1, **changes)
    own = prepared(panel, **changes)
    for name, data in (("model", "data.json"), ("framed", "framed_data.json")):
        path = folder / f"{name}.stan"
        if cmdstan := installed():
            run = subprocess.run([cmdstan / "bin/stanc", path], capture_output=True, text=True)
            assert (run.returncode, run.stderr) == (0, "")
        model = stanli.Model(stan_file=path, data=folder / data)
        inits = np.array([model.unconstrain(folder / f"inits/{name}_{c}.json") for c in (1, 2)])
        options = {"warmup": 0, "samples": 1, "step_size": 1e-3, "max_depth": 1, "refresh": 0}
        fit = model.sample(chains=2, inits=inits, adapt_engaged=False, **options)
        gaps = []
        for chain in range(2):
            values = {n: fit[n][chain] for n in own.density.coordinates if n in fit.variables}
            q = np.where(own.hints.fixed, own.hints.start, own.density.unconstrain(values))
            gaps.append(fit["lp__"][chain] - own.density.gradient(q)[0])
            total = own.density.outputs(q)["alpha"].sum()
            wanted = total if own.setup.model.header.effects == "additive" else 1 - np.exp(-total)
            assert fit["percent_reduction"][chain, -1] == pytest.approx(100 * wanted, rel=1e-8)
        if name == "model":  # the frame adds its own Jacobian
            assert np.ptp(fit["lp__"]) > 1e-3 and np.ptp(gaps) < 1e-4


@pytest.mark.parametrize("model", ["general", "flaxman", "additive"])
def test_an_export_has_the_models_density(model, tmp_path):
    check_export(tmp_path, model=model)


@pytest.mark.full
@pytest.mark.parametrize("model", [*FILES, *sorted(ROOT.glob("docs/models/*.stan"))])
def test_every_model_can_be_exported(model, tmp_path):
    check_export(tmp_path, model=str(model))


def test_an_edited_model_can_be_exported(tmp_path):
    path = npistan.new_model(tmp_path / "mine", "default")
    text = path.read_text().replace(
        "  real<lower=0> noise_sd;", "  simplex[2] mix; // a; {b}\n  real<lower=0> noise_sd, c;"
    )
    path.write_text(text.replace("model {", "model {\n c ~ exponential(mix[1]);"))
    priors = {"alpha[lockdown]": 0.4}
    check_export(tmp_path / "out", model=str(path), priors=priors, frame=False)


def test_stanli_alone_gives_the_fits_effects_and_they_come_back(sampled, tmp_path):
    own = npistan.fit(small_panel(), cores=1, **STUDY)
    back = npistan.import_draws(sampled[0], out=tmp_path)
    mean, sd = own.effects().loc["lockdown", ["mean", "sd"]]
    assert back.effects().loc["lockdown", "mean"] == pytest.approx(mean, abs=0.3 * sd)
    assert f"lockdown: {back.effects().loc['lockdown', 'mean']:.1f}%" in sampled[1]
    assert float(back.sample_stats["lp"].mean()) == pytest.approx(
        float(own.sample_stats["lp"].mean()), abs=0.5 * float(own.sample_stats["lp"].std())
    )
    assert set(back.posterior) == set(own.posterior) and back.study == own.study
    assert back.panel.fingerprint() == own.panel.fingerprint()
    assert np.isfinite(npistan.load(tmp_path).trajectories(2)["R"]).all()


def test_draws_of_the_model_as_written_come_back_with_their_verdict(folder):
    shutil.rmtree(folder / "draws")
    change_settings(folder, draws=5, model={"warmup": 20, "target_accept": 0.8, "max_depth": 3})
    run_script(folder / "run_stanli.py", "model")
    run = CliRunner().invoke(build(), ["import-draws", str(folder), "--out", str(folder / "fit")])
    assert run.exit_code == 3 and "NOT CONVERGED" in run.output
    table, fit = pd.read_csv(folder / "draws/model_2.csv"), npistan.load(folder / "fit")
    np.testing.assert_allclose(fit.alpha[1], table[["alpha.1", "alpha.2"]])
    assert table["alpha.1"].eq(table["alpha.1"][0]).all() and table["alpha.1"][0] == pytest.approx(
        0.1
    )


def test_the_labels_name_every_count_and_every_size(sampled):
    labels, data = read(sampled[0] / "labels.json"), read(sampled[0] / "data.json")
    cells = pd.DataFrame(labels["labels"]["n_counts"]).astype({"date": "datetime64[ns]"})
    at = cells[["outcome", "region", "date"]].to_xarray()
    np.testing.assert_array_equal(small_panel().dataset["counts"].sel(dict(at)), data["counts"])
    for size, own in labels["labels"].items():
        assert len(pd.DataFrame(own)) == data[size], size
    assert labels["sizes"]["r0"] == ["n_regions"]
    assert labels["labels"]["n_regions"] == ["North", "NA", "007"]


def rewritten(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: rewritten(p, lambda t: t[:-1]), "only 499 draws"),
        (lambda p: rewritten(p, lambda t: t.drop(columns="r0.2")), "lacks the columns r0.2"),
        (lambda p: rewritten(p, lambda t: t.assign(lp__=2 * t["lp__"])), "not this export's"),
        (lambda p: p.write_text(p.read_text()[:-3000]), "cut short"),
        (lambda p: p.write_text(""), "lacks the columns"),
        (lambda p: shutil.copy(p, p.with_name("twice.csv")), "the same chain"),
        (lambda p: shutil.rmtree(p.parent), "no draws"),
        (lambda p: (p.parents[1] / "framed.stan").write_text("model {}"), "changed after"),
        (lambda p: (p.parents[1] / "study.nc").unlink(), "export the study again"),
    ],
)
def test_draws_that_are_not_the_exports_are_refused(folder, spoil, message):
    spoil(folder / "draws/framed_2.csv")
    with pytest.raises(npistan.NpistanError, match=message):
        npistan.import_draws(folder)


def test_an_export_replaces_only_an_untouched_export(folder):
    arguments = COVID | {"chains": 1, "warmup": 4, "frame": False, "model": "no-noise"}
    with pytest.raises(npistan.NpistanError, match="outdate: draws"):
        npistan.export(small_panel(), folder, **arguments)
    shutil.rmtree(folder / "draws")
    npistan.export(small_panel(), folder, **arguments)
    assert not (folder / "inits/model_2.json").exists()
    (folder / "model.stan").write_text("// mine")
    run = CliRunner().invoke(build(), ["export", "example", "--out", str(folder)])
    assert "model.stan" in str(run.exception) and (folder / "model.stan").read_text() == "// mine"


def test_what_is_written_during_the_warm_up_is_not_replaced(tmp_path, monkeypatch):
    tune = export.Tuned

    def slowly(*arguments):
        (tmp_path / "model.stan").write_text("// mine")
        return tune(*arguments)

    monkeypatch.setattr(export, "Tuned", slowly)
    with pytest.raises(npistan.NpistanError, match=r"outdate: model\.stan"):
        npistan.export(small_panel(), tmp_path, cores=1, **STUDY | {"warmup": 4, "frame": False})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["// mine"]


@pytest.mark.parametrize("name", ["effects.csv", "fit.nc"])
def test_an_import_refuses_to_replace_a_users_file_and_writes_nothing(sampled, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(npistan.NpistanError, match=name):
        npistan.import_draws(sampled[0], out=tmp_path)
    assert [path.read_bytes() for path in tmp_path.glob("[!.]*")] == [b"mine"]


def test_a_rerun_of_a_script_sets_the_earlier_draws_aside(folder):
    before = (folder / "draws/framed_2.csv").read_bytes()
    change_settings(folder, chains=1, draws=5)
    assert "draws-1" in run_script(folder / "run_stanli.py")
    assert [path.name for path in (folder / "draws").iterdir()] == ["framed_1.csv"]
    assert (folder / "draws-1/framed_2.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        (["framed-20260101120000_1", "framed-20260101130000_2"], [1, 2]),
        (["framed-202601011200-1-0a1b2c", "framed-202601011300-2-3d4e5f"], [1, 2]),
        (["first", "second"], [1, 1]),
    ],
    ids=["cmdstanpy", "cmdstanr", "one random stream"],
)
def test_two_runs_are_pooled_only_if_their_files_are_named(folder, caplog, names, ids):
    paths = [folder / f"draws/{name}.csv" for name in names]
    for path, chain, old in zip(paths, ids, sorted(folder.glob("draws/*.csv")), strict=True):
        path.write_text(f"# id = {chain}\n#   seed = 1\n{old.read_text()}")
        old.unlink()
    with pytest.raises(npistan.NpistanError, match=r"different runs\. Move"):
        npistan.import_draws(folder)
    assert npistan.import_draws(folder, paths).alpha.sizes["chain"] == 2
    assert "different runs. They are pooled" in caplog.text


def test_saved_warm_up_is_left_out(tmp_path):
    comments = "# num_warmup = 5\n# save_warmup = true\n# thin = 2\n"
    rows = "".join(f"{i},{i},{-i}\n" for i in range(7))
    (tmp_path / "a.csv").write_text(f"{comments}lp__,x.1.1,x.2.1\n{rows}# Elapsed\n")
    values = read_chains([tmp_path / "a.csv"], {"lp__": (), "x": (2, 1)})
    assert values["x"][0, :, 1, 0].tolist() == [-3, -4, -5, -6]

"""The CmdStan engine. One model is compiled to C++; the cache is tested with a mock makefile."""

import dataclasses
import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import npistan
from npistan._engine.preconditioning.framed import framed_program
from npistan._engine.stan import cmdstan
from npistan._engine.stan.base import Request, start_engine
from npistan._engine.stan.program import Program
from npistan._exchange.stan_csv import of_two_runs, read_chains
from npistan._model.catalog import find_model, fitting_program
from npistan._system import shipped
from tests.cmdstan import installed, mock
from tests.support import FILES, command, small_panel

PROGRAM = Program("model {}")
STUDY = {"model": "no-noise", "disease": "covid-19"}  # cheap to compile


@pytest.fixture(scope="module")
def real():
    return installed() or pytest.skip("needs CmdStan, with make and a C++ compiler")


@pytest.fixture(scope="module")
def built(real, tmp_path_factory):
    """The compiled program, with data, a start and a step size from an export of its model."""
    folder = tmp_path_factory.mktemp("export")
    npistan.export(small_panel(), folder, cores=1, chains=2, draws=20, **STUDY)
    data, start, settings = (
        json.loads((folder / f"{name}.json").read_text())
        for name in ("framed_data", "inits/framed_1", "sampler")
    )
    program = framed_program(fitting_program(find_model(STUDY["model"])))
    return SimpleNamespace(
        export=folder,
        path=npistan.precompile(STUDY["model"])[STUDY["model"]],
        engine=lambda name: start_engine(name, program, data),
        start={name: np.array(value) for name, value in start.items()},
        step=settings["framed"]["step_size"],
    )


@pytest.fixture
def builds(tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "cmdstan"))
    monkeypatch.setenv("NPISTAN_CACHE", str(tmp_path / "cache"))
    return mock(tmp_path / "cmdstan")


def test_cmdstans_compiler_accepts_every_stan_file(real, tmp_path):
    stan = shipped("stan")
    programs = [fitting_program(find_model(name)) for name in FILES]
    paths = list((Path(__file__).parents[2] / "docs/models").glob("*.stan"))
    for program in programs:
        for name, own in (("plain", program), ("framed", framed_program(program))):
            paths.append(tmp_path / f"{name}_{program.name}.stan")
            paths[-1].write_text(own.source)
    for path in paths:
        arguments = [real / "bin/stanc", f"--include-paths={stan}", f"--o={tmp_path}/x.hpp", path]
        run = subprocess.run(arguments, capture_output=True, text=True)
        assert (run.returncode, run.stderr) == (0, ""), path
    included = {Path(file) for program in programs for file, _ in program.origins}
    assert set(stan.rglob("*.stan")) - included == {
        stan / "functions/frame.stan",
        stan / "shared/functions.stan",
        stan / "stages/functions.stan",
    }


def test_a_model_compiled_by_cmdstan_agrees_with_the_embedded_engine(built):
    before = set(built.path.parents[1].iterdir())
    found, embedded = (
        npistan.fit(small_panel(), engine=name, cores=1, **STUDY)
        for name in ("cmdstan", "embedded")
    )
    assert found.converged and found.tree.attrs["engine"].startswith("CmdStan")
    gap = (found.effects()["mean"] - embedded.effects()["mean"]) / embedded.effects()["sd"]
    np.testing.assert_allclose(gap, 0, atol=0.25)
    assert set(built.path.parents[1].iterdir()) == before, "nothing more was compiled"


def test_each_of_many_chains_reports_its_own_progress_as_it_goes(built):
    request, heard = Request([built.start] * 11, 1, 0, 30, 0.01, None, 0.8, 2, 1), []
    built.engine("cmdstan").sample(request, lambda *told: heard.append(told))
    assert heard == [(chain, done) for chain in range(11) for done in (1, 5, 10, 15, 20, 25, 30)]


def test_a_chain_that_ends_before_its_output_is_read_still_reports_all_of_it(built, monkeypatch):
    engine, heard = built.engine("cmdstan"), []
    monkeypatch.setattr(subprocess.Popen, "poll", subprocess.Popen.wait)
    request = Request([built.start], 1, 0, 10, 0.01, None, 0.8, 2, 1)
    engine.sample(request, lambda *told: heard.append(told))
    assert heard == [(0, 1), (0, 5), (0, 10)]


@pytest.mark.parametrize("metric", ["unit", "diagonal"])
def test_both_engines_sample_the_same_posterior(built, metric):
    inv_metric = None if metric == "unit" else np.full(len(built.start["frame_raw"]), 0.5)
    request = Request([built.start] * 2, 1, 200, 600, built.step, inv_metric, 0.8, 10, 2)
    engine = built.engine("cmdstan")
    found = engine.sample(request, lambda *_: None)
    embedded = built.engine("embedded").sample(request, lambda *_: None)
    own, other = found.values["frame_raw"], embedded.values["frame_raw"]
    assert own.shape == other.shape
    assert (abs((own - other).mean((0, 1))) < 0.3 * other.std((0, 1))).all()
    assert {k: v.shape for k, v in found.stats.items()} == dict.fromkeys(embedded.stats, (2, 600))
    assert np.shape(found.inv_metric) == np.shape(embedded.inv_metric)

    more = dataclasses.replace(request, warmup=0, draws=5, step_size=0.01)
    first, again = (engine.sample(more, lambda *_: None) for _ in range(2))
    np.testing.assert_array_equal(first.values["frame_raw"], again.values["frame_raw"])
    assert (first.stats["step_size"] == 0.01).all()


def test_the_cmdstanpy_script_drives_cmdstan_and_keeps_its_runs_apart(built, tmp_path):
    """To save a second compile, the fit's program stands in for both of the export's."""
    folder, size = shutil.copytree(built.export, tmp_path / "export"), len(built.start["frame_raw"])
    mock(tmp_path / "cmdstan", built.path)
    (tmp_path / "cmdstan/bin/stanc").unlink()
    (tmp_path / "cmdstan/bin/stanc").symlink_to(installed() / "bin/stanc")
    for name in ("data.json", "inits/model_1.json", "inits/model_2.json"):
        framed = name.replace("model", "framed").replace("data", "framed_data")
        shutil.copy(folder / framed, folder / name)
    script = folder / "run_cmdstanpy.py"
    script.write_text(script.read_text().replace("percent_reduction", "frame_raw"))
    labels = {"n_effect_sets": [f"raw {at}" for at in range(size)]}
    (folder / "labels.json").write_text(json.dumps({"labels": labels}))
    settings = json.loads((folder / "sampler.json").read_text())
    settings["model"]["warmup"] = 20
    for program, inv_metric in [("model", None), ("framed", None), ("framed", [1.0] * size)]:
        settings["framed"]["inv_metric"] = inv_metric
        (folder / "sampler.json").write_text(json.dumps(settings))
        environment = os.environ | {"CMDSTAN": str(tmp_path / "cmdstan")}
        run = subprocess.run(
            [sys.executable, script, program], capture_output=True, text=True, env=environment
        )
        assert run.returncode == 0 and "raw 1: " in run.stdout, run.stderr
        paths = sorted(folder.glob("draws/*.csv"))
        values = read_chains(paths, {"lp__": (), "frame_raw": (size,)})
        assert values["frame_raw"].shape == (2, 20, size) and not of_two_runs(paths)
    assert of_two_runs([*paths, *folder.glob("draws-2/*.csv")])


@pytest.mark.parametrize("model", ["general", "default"])
def test_compile_builds_the_program_that_a_fit_asks_for(builds, model):
    """The mock's executable cannot run, so the fit ends by naming it."""
    path = npistan.precompile([model])[model]
    study = {"model": model, "disease": "covid-19", "engine": "cmdstan", "frame": False}
    with pytest.raises(npistan.NpistanError) as error:
        npistan.fit(small_panel(n_days=56), cores=1, **study)
    assert str(path) in str(error.value) and len(builds()) == 1


def test_stanc_gets_the_flags_of_make_local_and_of_the_environment(builds, tmp_path, monkeypatch):
    (tmp_path / "cmdstan/make/local").write_text("STANCFLAGS += --O1\n")
    monkeypatch.setenv("STANCFLAGS", "--warn-pedantic")
    cmdstan.executable(PROGRAM)
    assert builds() == ["--filename-in-msg=model.stan --warn-pedantic --O1"]


def test_the_cache_key_holds_the_program_its_includes_the_flags_and_the_version(builds, tmp_path):
    (tmp_path / "m.stan").write_text("#include part.stan\n")
    paths = set()
    for file, text in [
        ("part.stan", "model {}"),
        ("part.stan", "model { }"),
        ("cmdstan/make/local", "O = 2"),
        ("cmdstan/makefile", (tmp_path / "cmdstan/makefile").read_text().replace("2.37", "2.38")),
    ]:
        (tmp_path / file).write_text(text)
        paths |= {cmdstan.executable(Program.read(tmp_path / "m.stan")) for _ in range(2)}
    assert len(paths) == len(builds()) == 4


def test_the_cache_key_holds_what_make_reads_from_the_environment(builds, monkeypatch):
    paths = {cmdstan.executable(PROGRAM)}
    for name in ("STAN_THREADS", "STAN_CPP_OPTIMS", "STAN_NO_RANGE_CHECKS", "STAN_NUM_THREADS"):
        monkeypatch.setenv(name, "1")
        paths.add(cmdstan.executable(PROGRAM))
    assert len(paths) == len(builds()) == 4  # the last is read by the executable, not by make


def test_a_cache_without_locks_still_compiles(builds, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    path = cmdstan.executable(PROGRAM)
    path.unlink()
    path.with_name("lock").write_text("4242\nanother-node\n")
    assert cmdstan.executable(PROGRAM).is_file() and len(builds()) == 2


def test_a_read_only_cmdstan_compiles_without_a_new_precompiled_header(builds, tmp_path):
    makefile = tmp_path / "cmdstan/makefile"
    header = "header:\n\t@echo 'model_header_13_2.hpp.gch: Read-only file system'; false\n"
    rules = makefile.read_text().replace("%: %.stan", "%: %.stan $(HEADER)") + header
    makefile.write_text("HEADER = header\n" + rules)
    with pytest.raises(npistan.NpistanError, match=r"(?s)Read-only.*a copy of your own"):
        cmdstan.executable(PROGRAM)
    makefile.write_text("HEADER = $(if $(filter false,$(PRECOMPILED_HEADERS)),,header)\n" + rules)
    assert cmdstan.executable(PROGRAM).is_file()


def test_jobs_that_start_together_compile_once(builds, monkeypatch):
    monkeypatch.setenv("PAUSE", "sleep 1")
    arguments = [sys.executable, "-m", "npistan", "compile", "default", "cases-only"]
    jobs = [subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    said = {job.communicate(timeout=120)[0] for job in jobs}
    assert [job.returncode for job in jobs] == [0] * 3 and len(said) == len(builds()) == 1


def test_a_failed_build_leaves_nothing_in_the_cache(builds, tmp_path):
    (tmp_path / "cmdstan/makefile").write_text(
        "CMDSTAN_VERSION := 2.37.0\n%: %.stan\n\ttouch $@; false\n"
    )
    with pytest.raises(npistan.NpistanError, match="could not compile default"):
        npistan.precompile(["default"])
    assert not list((tmp_path / "cache").rglob("model*/*/model"))


def test_without_cmdstan_the_message_says_how_to_install_it(tmp_path):
    run = command(
        "fit", "example", "--engine", "cmdstan", env=os.environ | {"CMDSTAN": str(tmp_path)}
    )
    assert run.returncode == 2 and "install_cmdstan" in run.stderr and "Traceback" not in run.stderr

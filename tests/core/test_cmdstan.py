"""The CmdStan engine, against the real CmdStan executable and compiler in the prophet wheel.

That wheel cannot build programs. Here a makefile hands out its ready-made executable instead,
which exercises everything but the C++ compiler. Tests of that need a full installation.
"""

import dataclasses
import errno
import fcntl
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import npistan
from npistan._engine.preconditioning.framed import framed_program
from npistan._engine.stan import cmdstan
from npistan._engine.stan.base import Request, start_engine
from npistan._engine.stan.program import Program
from npistan._model.catalog import find_model
from npistan._system import shipped
from tests.support import FILES, RELEASED, command, small_panel

PROPHET = Path(importlib.util.find_spec("prophet").origin).parent / "stan_model"
REAL = next(PROPHET.glob("cmdstan-*"))
PROGRAM = Program.read(PROPHET / "prophet.stan")


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """An installation whose make logs each build; returns a function that counts them."""
    folder, log = tmp_path / "cmdstan", tmp_path / "builds.log"
    (folder / "make").mkdir(parents=True)
    (folder / "bin").symlink_to(REAL / "bin")
    (folder / "makefile").write_text(
        f"CMDSTAN_VERSION := 2.37.0\n%: %.stan\n\techo built >> '{log}'; sleep 1\n"
        f"\tcp '{PROPHET}/prophet_model.bin' $@\n"
    )
    monkeypatch.setenv("CMDSTAN", str(folder))
    monkeypatch.setenv("NPISTAN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("LD_LIBRARY_PATH", str(PROPHET.parents[1] / "prophet.libs"))
    log.touch()
    return lambda: len(log.read_text().split())


def test_cmdstans_compiler_accepts_every_stan_file(tmp_path):
    stan = shipped("stan")
    programs = [find_model(name).program for name in FILES]
    paths = [*stan.glob("*.stan"), *(Path(__file__).parents[2] / "docs/models").glob("*.stan")]
    for program in programs:
        paths.append(tmp_path / f"framed_{program.name}.stan")
        paths[-1].write_text(framed_program(program).source)
    for path in paths:
        arguments = [REAL / "bin/stanc", f"--include-paths={stan}", f"--o={tmp_path}/x.hpp", path]
        run = subprocess.run(arguments, capture_output=True, text=True)
        assert (run.returncode, run.stderr) == (0, ""), path
    programs += [find_model(str(path)).program for path in RELEASED]
    included = {Path(file) for program in programs for file, _ in program.origins}
    assert set(stan.rglob("*.stan")) - included == {
        stan / "functions/frame.stan",
        stan / "shared/functions.stan",
        stan / "stages/functions.stan",
    }


def prophet_inputs():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 30)
    x = rng.normal(size=(30, 1))
    data = {"T": 30, "K": 1, "S": 1, "t": t, "cap": 0 * t, "t_change": [0.5], "X": x, "sigmas": [1]}
    data |= {"y": t + 0.3 * x[:, 0] + rng.normal(0, 0.1, 30), "tau": 0.05, "trend_indicator": 0}
    data |= {"s_a": [1], "s_m": [0]}
    return data, {"k": 1.0, "m": 0.0, "delta": np.zeros(1), "sigma_obs": 0.2, "beta": np.zeros(1)}


def test_each_of_many_chains_reports_its_own_progress_as_it_goes(builds):
    (data, start), heard = prophet_inputs(), []
    request = Request([start] * 11, 1, 0, 30, 0.01, None, 0.8, 5, 1)
    start_engine("cmdstan", PROGRAM, data).sample(request, lambda *told: heard.append(told))
    assert heard == [(chain, done) for chain in range(11) for done in (1, 5, 10, 15, 20, 25, 30)]


def test_a_chain_that_ends_before_its_output_is_read_still_reports_all_of_it(builds, monkeypatch):
    (data, start), heard = prophet_inputs(), []
    engine = start_engine("cmdstan", PROGRAM, data)
    monkeypatch.setattr(subprocess.Popen, "poll", subprocess.Popen.wait)
    request = Request([start], 1, 0, 10, 0.01, None, 0.8, 5, 1)
    engine.sample(request, lambda *told: heard.append(told))
    assert heard == [(0, 1), (0, 5), (0, 10)]


@pytest.mark.parametrize("inv_metric", [None, np.full(5, 1e-3)], ids=["unit", "diagonal"])
def test_both_engines_sample_the_same_posterior(builds, inv_metric):
    data, start = prophet_inputs()
    request = Request([start] * 2, 1, 200, 600, 0.1, inv_metric, 0.8, 10, 2)
    engine = start_engine("cmdstan", PROGRAM, data)
    found = engine.sample(request, lambda *_: None)
    embedded = start_engine("embedded", PROGRAM, data).sample(request, lambda *_: None)
    for name in start:
        own, other = found.values[name], embedded.values[name]
        assert own.shape == other.shape
        assert own.mean() == pytest.approx(other.mean(), abs=0.3 * other.std())
    assert {k: v.shape for k, v in found.stats.items()} == dict.fromkeys(embedded.stats, (2, 600))
    assert np.shape(found.inv_metric) == np.shape(embedded.inv_metric)

    more = dataclasses.replace(request, warmup=0, draws=5, step_size=0.01)
    first, again = (engine.sample(more, lambda *_: None) for _ in range(2))
    np.testing.assert_array_equal(first.values["k"], again.values["k"])
    assert (first.stats["step_size"] == 0.01).all() and builds() == 1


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
    assert len(paths) == builds() == 4


def test_the_cache_key_holds_what_make_reads_from_the_environment(builds, monkeypatch):
    paths = {cmdstan.executable(PROGRAM)}
    for name in ("STAN_THREADS", "STAN_CPP_OPTIMS", "STAN_NO_RANGE_CHECKS", "STAN_NUM_THREADS"):
        monkeypatch.setenv(name, "1")
        paths.add(cmdstan.executable(PROGRAM))
    assert len(paths) == builds() == 4  # the last is read by the executable, not by make


def test_a_cache_without_locks_still_compiles(builds, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    path = cmdstan.executable(PROGRAM)
    path.unlink()
    path.with_name("lock").write_text("4242\nanother-node\n")
    assert cmdstan.executable(PROGRAM).is_file() and builds() == 2


def test_a_read_only_cmdstan_compiles_without_a_new_precompiled_header(builds, tmp_path):
    makefile = tmp_path / "cmdstan/makefile"
    header = "header:\n\t@echo 'model_header_13_2.hpp.gch: Read-only file system'; false\n"
    rules = makefile.read_text().replace("%: %.stan", "%: %.stan $(HEADER)") + header
    makefile.write_text("HEADER = header\n" + rules)
    with pytest.raises(npistan.NpistanError, match=r"(?s)Read-only.*a copy of your own"):
        cmdstan.executable(PROGRAM)
    makefile.write_text("HEADER = $(if $(filter false,$(PRECOMPILED_HEADERS)),,header)\n" + rules)
    assert cmdstan.executable(PROGRAM).is_file()


def test_jobs_that_start_together_compile_once(builds):
    arguments = [sys.executable, "-m", "npistan", "compile", "default", "cases-only"]
    jobs = [subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    said = {job.communicate(timeout=120)[0] for job in jobs}
    assert [job.returncode for job in jobs] == [0] * 3 and len(said) == builds() == 1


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


def test_a_model_compiled_by_cmdstan_agrees_with_the_embedded_engine():
    if not npistan.doctor().loc["cmdstan engine", "ok"]:
        pytest.skip("needs a full CmdStan installation, with make and a C++ compiler")
    built, embedded = (npistan.fit(small_panel(), engine=name) for name in ("cmdstan", "embedded"))
    assert built.converged and built.tree.attrs["engine"].startswith("CmdStan")
    gap = (built.effects()["mean"] - embedded.effects()["mean"]) / embedded.effects()["sd"]
    np.testing.assert_allclose(gap, 0, atol=0.25)

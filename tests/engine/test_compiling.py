"""The cache of the embedded compiler."""

import pytest
import stanli

from npistan._engine.stan import compiling
from npistan._engine.stan.program import Program

PROGRAM = Program("parameters { real x; } model { x ~ normal(0, 7); }")


@pytest.fixture
def calls(tmp_path, monkeypatch):
    found, real = [], stanli.stan_to_mir
    monkeypatch.setenv("NPISTAN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(stanli, "stan_to_mir", lambda source: found.append(source) or real(source))
    return found


def as_a_new_process(program=PROGRAM):
    compiling._compile.cache_clear()
    return compiling.compiled(program)


def test_a_program_is_compiled_once_until_it_or_the_compiler_changes(calls, monkeypatch):
    first = as_a_new_process()
    assert as_a_new_process() == first and len(calls) == 1
    assert as_a_new_process(Program(PROGRAM.source.replace("7", "8"))) != first
    monkeypatch.setattr(stanli, "__version__", "another")
    assert as_a_new_process() == first and len(calls) == 3


@pytest.mark.parametrize("kept", [0, 5, 40, -3])
def test_a_damaged_entry_is_replaced(calls, tmp_path, kept):
    first = as_a_new_process()
    (path,) = (tmp_path / "cache").rglob("*.gz")
    path.write_bytes(path.read_bytes()[:kept])
    assert as_a_new_process() == as_a_new_process() == first and len(calls) == 2


def test_a_cache_that_cannot_be_written_costs_only_time(calls, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    assert as_a_new_process() == as_a_new_process() and len(calls) == 2

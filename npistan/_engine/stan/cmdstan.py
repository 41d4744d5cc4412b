"""The CmdStan engine, through cmdstanpy, with a cache of compiled programs."""

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cmdstanpy
import filelock

from npistan._engine.stan.density import stan_json
from npistan._engine.stan.program import Program
from npistan._engine.stan.protocol import STATS, Draws, Progress, Request
from npistan._errors import NpistanError
from npistan._system import cache_folder

OLDEST = (2, 37)
INSTALL = (
    "Install CmdStan 2.37 or later with `python -m cmdstanpy.install_cmdstan` (it needs make and "
    "a C++ compiler) or `conda install -c conda-forge cmdstan`, or set CMDSTAN to the folder of "
    "an installation. The embedded engine needs neither."
)
FLAG_VARIABLES = ("CXX", "CXXFLAGS", "CPPFLAGS", "LDFLAGS", "STANCFLAGS")
BUILD_VARIABLES = re.compile(
    r"STAN_(THREADS|CPP_OPTIMS|NO_RANGE_CHECKS|MPI|OPENCL)|TBB_(LIB|INC|INTERFACE_NEW)"
    r"|(CXX|CPP|LD)FLAGS_\w+|LDLIBS|O"
)
READ_ONLY = "Permission denied|Read-only file system"
STALE_HEADER = "PCH|pre-?compiled header"
log = logging.getLogger("npistan")


def installation() -> tuple[Path, str]:
    """CmdStan's folder and version."""
    try:
        folder = Path(cmdstanpy.cmdstan_path())
        makefile = (folder / "makefile").read_text(encoding="utf-8")
    except (ValueError, OSError) as error:
        raise NpistanError(f"CmdStan was not found. {INSTALL}") from error
    found = re.search(r"CMDSTAN_VERSION := ((\d+)\.(\d+)\S*)", makefile)
    if not found or (int(found[2]), int(found[3])) < OLDEST:
        raise NpistanError(f"The CmdStan in {folder} is too old or incomplete. {INSTALL}")
    return folder, found[1]


def executable(program: Program) -> Path:
    """The compiled program, from the cache. Jobs that ask at the same time compile it once."""
    folder, version = installation()
    local = folder / "make/local"
    flags = [local.read_text(errors="replace") if local.is_file() else ""]
    flags += [os.environ.get(name, "") for name in FLAG_VARIABLES]
    flags += sorted(f"{k}={v}" for k, v in os.environ.items() if v and BUILD_VARIABLES.fullmatch(k))
    # An executable loads its libraries from the folder that it was built in.
    key = hashlib.sha256(json.dumps([program.source, version, str(folder), flags]).encode())
    path = cache_folder() / "models" / key.hexdigest()[:24] / ("model" + ".exe" * (os.name == "nt"))
    if path.is_file():
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _untimed(program), _taking_turns(path.with_name("lock")):
            if not path.is_file():
                _compile(program, path)
    except OSError as error:
        raise NpistanError(
            f"Cannot compile into {path.parent}: {error}. Set NPISTAN_CACHE to a writable folder."
        ) from error
    return path


@contextlib.contextmanager
def _untimed(program: Program) -> Iterator[None]:
    """The records' ``timed`` stops and restarts the clock of a fit that has a time limit."""
    log.info("Compiling %s with CmdStan; this happens once.", program.name, extra={"timed": False})
    yield
    log.info("Compiled %s.", program.name, extra={"timed": True})


@contextlib.contextmanager
def _taking_turns(path: Path) -> Iterator[None]:
    """Where the file system has no locks, each job compiles for itself, which is only slower."""
    lock = filelock.FileLock(path, fallback_to_soft=False)
    with contextlib.suppress(OSError, NotImplementedError):
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _compile(program: Program, path: Path) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent, prefix="build") as build, _quiet():
        source = Path(build, "model.stan")
        source.write_text(program.source, encoding="utf-8")
        try:
            built = _build(source)
        except (ValueError, RuntimeError) as error:
            advice = _advice(str(error))
            raise NpistanError(
                f"CmdStan could not compile {program.name}: {error}{advice}"
            ) from error
        Path(built).replace(path)


def _build(source: Path) -> str:
    variables = {"STANCFLAGS": _stanc_flags(source)}
    try:
        return cmdstanpy.compile_stan_file(source, cpp_options=variables)
    except ValueError as error:
        if not re.search(f"{READ_ONLY}|{STALE_HEADER}", str(error)):
            raise
    # make keeps a precompiled header for each version of the compiler in CmdStan's own folder.
    log.info("Compiling again without CmdStan's precompiled header, which takes longer.")
    variables["PRECOMPILED_HEADERS"] = "false"
    return cmdstanpy.compile_stan_file(source, cpp_options=variables)


def _stanc_flags(source: Path) -> str:
    """cmdstanpy sets ``STANCFLAGS`` on make's command line, which overrides ``make/local``.

    So make is asked for the installation's flags, and they go on the command line too.
    """
    make, flags = os.environ.get("MAKE") or shutil.which("mingw32-make") or "make", ""
    with contextlib.suppress(OSError):  # cmdstanpy reports a missing make
        asked = subprocess.run(
            [make, "print-STANCFLAGS"], cwd=installation()[0], capture_output=True, text=True
        )
        flags = " ".join(re.findall(r"^STANCFLAGS = (.*)", asked.stdout, re.MULTILINE))
    return flags if "--filename-in-msg" in flags else f"--filename-in-msg={source.name} {flags}"


def _advice(console: str) -> str:
    if re.search(READ_ONLY, console):
        return (
            f"\nmake may have to write into {installation()[0]}. Use the compiler and the STAN_ "
            "variables that it was built with, or set CMDSTAN to a copy of your own."
        )
    if re.search(STALE_HEADER, console):
        return "\nRebuild CmdStan: python -c 'import cmdstanpy; cmdstanpy.rebuild_cmdstan()'"
    return ""


class _Reporting(cmdstanpy.CmdStanModel):
    """cmdstanpy buffers the chains' console files, and hands their lines only to its own bars.

    The lines that are still in the pipe when a chain ends go to its file alone.
    """

    progress: Progress
    _turn = threading.Lock()

    def _run_cmdstan(self, runset: Any, idx: int, *arguments: Any, **options: Any) -> None:
        reached = 0

        def hear(line: str, chain: int) -> None:
            nonlocal reached
            found = re.search(r"Iteration: +(\d+)", line)
            if found and int(found[1]) > reached:
                reached = int(found[1])
                with self._turn:
                    self.progress(chain, reached)

        options["progress_hook"] = hear
        super()._run_cmdstan(runset, idx, *arguments, **options)
        for line in Path(runset.stdout_files[idx]).read_text(errors="replace").splitlines():
            hear(line, idx)


class CmdStan:
    def __init__(self, program: Program, data: Mapping[str, Any]) -> None:
        self.version = f"CmdStan {installation()[1]}"
        self._name, self._data = program.name, stan_json(data)
        path = executable(program)
        try:
            self._model = _Reporting(exe_file=path)
        except RuntimeError as error:
            raise NpistanError(f"Cannot run {path}: {error} Remove it to compile again.") from error

    def sample(self, request: Request, progress: Progress) -> Draws:
        adapts = request.warmup > 0
        self._model.progress = progress
        with tempfile.TemporaryDirectory() as name, _quiet():
            data = Path(name, "data.json")
            data.write_text(self._data, encoding="utf-8")
            try:
                result = self._model.sample(
                    data=data,
                    chains=len(request.inits),
                    inits=list(request.inits),
                    seed=request.seed,
                    iter_warmup=request.warmup,
                    iter_sampling=request.draws,
                    adapt_engaged=adapts,
                    adapt_delta=request.target_accept if adapts else None,
                    step_size=request.step_size,
                    metric="unit_e" if request.inv_metric is None else "diag_e",
                    inv_metric=request.inv_metric,
                    max_treedepth=request.max_depth,
                    parallel_chains=min(request.cores, len(request.inits)),
                    force_one_process_per_chain=True,
                    output_dir=name,
                    sig_figs=17,
                    refresh=5,
                    show_progress=False,
                )
            except (ValueError, RuntimeError) as error:
                raise NpistanError(f"Sampling {self._name} failed: {error}") from error
            by_chain = (len(request.inits), request.draws)
            return Draws(
                {k: v.reshape(*by_chain, *v.shape[1:]) for k, v in result.stan_variables().items()},
                {k: result.method_variables()[column].T for k, column in STATS.items()},
                None if request.inv_metric is None else result.inv_metric,
            )


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """npistan reports errors and sampler problems itself."""
    logger = logging.getLogger("cmdstanpy")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before

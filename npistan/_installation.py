"""Looking after an installation: what works, and compiling ahead of a batch."""

import importlib.metadata
import importlib.util
import os
import platform
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

import npistan
from npistan._errors import NpistanError
from npistan._system import available_cores, cache_folder

EXTRAS = {"regression": ("statsmodels", "arch", "sklearn"), "cluster": ("dask_jobqueue",)}


def precompile(models: Sequence[str] = ()) -> dict[str, Path]:
    """Compile models with CmdStan into the cache; by default all. Returns their executables."""
    from npistan._engine.preconditioning.framed import framed_program
    from npistan._engine.stan.cmdstan import executable
    from npistan._engine.stan.compiling import compiled
    from npistan._model.catalog import find_model, fitting_program, model_names

    found = {}
    for name in [models] if isinstance(models, str) else models or model_names():
        program = fitting_program(find_model(name))
        compiled(program)  # an error then names the user's own file and line
        found[name] = executable(framed_program(program))
    return found


def doctor() -> pd.DataFrame:
    """For each part: whether it is ``required`` and ``ok``, and its version or how to mend it."""
    checks: dict[str, tuple[bool, Callable[[], str]]] = {
        "npistan": (True, lambda: f"{npistan.__version__} on Python {platform.python_version()}"),
        "embedded engine": (True, _embedded),
        "cores": (True, lambda: str(available_cores())),
        "cache": (False, _cache),
        "cmdstan engine": (False, _cmdstan),
        "published data": (False, _published),
        "regression extra": (False, lambda: _extra("regression")),
        "cluster extra": (False, lambda: _extra("cluster")),
    }
    rows = []
    for part, (required, check) in checks.items():
        try:
            rows.append((part, required, True, check()))
        except NpistanError as error:
            rows.append((part, required, False, str(error)))
    return pd.DataFrame(rows, columns=["part", "required", "ok", "detail"]).set_index("part")


def _embedded() -> str:
    from npistan._engine.stan.compiling import compiled
    from npistan._model.catalog import find_model

    try:
        compiled(find_model("default").program)
    except (ImportError, OSError) as error:
        raise NpistanError(
            f"{error}. Run `pip install --force-reinstall 'stanli==0.24.*'`."
        ) from error
    return f"stanli {importlib.metadata.version('stanli')} compiles the default model"


def _cmdstan() -> str:
    from npistan._engine.stan.cmdstan import installation

    return "CmdStan {1} in {0}".format(*installation())


def _cache() -> str:
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise NpistanError(
            f"{folder} is not writable. Set NPISTAN_CACHE to a folder that is."
        ) from error
    return str(folder)


def _published() -> str:
    folder = os.environ.get("NPISTAN_DATA")
    if folder and not Path(folder).is_dir():
        raise NpistanError(f"NPISTAN_DATA is {folder}, which is no folder. Correct or unset it.")
    return f"read from {folder}" if folder else "downloaded into the cache on first use"


def _extra(name: str) -> str:
    if not all(importlib.util.find_spec(module) for module in EXTRAS[name]):
        raise NpistanError(f'Not installed. In the source folder, run `pip install ".[{name}]"`.')
    return "installed"

"""The models that ship with npistan, and users' own Stan files."""

import functools
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from npistan._engine.stan.program import Program
from npistan._errors import NpistanError, unknown
from npistan._model.header import Header, read_header
from npistan._model.joining import joined
from npistan._model.migration import migrated
from npistan._model.rewriting import with_prior_bounds, with_quick_counts
from npistan._output import write_text
from npistan._system import shipped

# A choice of outcomes is data, so these names share a file.
ALIASES = {
    "cases-only": ("default", "cases"),
    "deaths-only": ("default", "deaths"),
    "renewal-deaths": ("renewal", "deaths"),
    "renewal-deaths-no-noise": ("renewal-no-noise", "deaths"),
}


@dataclass(frozen=True)
class Model:
    program: Program
    header: Header

    @property
    def noise_on(self) -> str | None:
        """What ``noise_sd`` is the scale of: daily ``"growth"`` or ``"log_r"``, or a ``"walk"``."""
        return {"daily": self.header.noise_on, "walk": "walk"}.get(self.header.noise)


def fitting_program(model: Model) -> Program:
    """The program that a fit samples from, and so the one to compile ahead of it."""
    return with_quick_counts(model.program, "count_shape")  # which cannot be drawn from


def model_names() -> list[str]:
    files = sorted(path.stem for path in shipped("stan").glob("*.stan"))
    return sorted([*files, *ALIASES], key=lambda name: (name != "default", name))


def model_path(name: str) -> Path:
    if name.endswith(".stan"):
        return Path(name).expanduser()
    if name not in model_names():
        raise unknown("model", name, [*model_names(), "the path of a .stan file"])
    return shipped("stan") / f"{ALIASES.get(name, (name,))[0]}.stan"


def find_model(name: str, program: Program | None = None) -> Model:
    """The model of that name or path; ``program`` stands in for its file."""
    own = program or Program.read(model_path(name), [shipped("stan")])
    return _model_of(name, own, stored=program is not None)


@functools.cache
def shipped_headers() -> list[Header]:
    return [find_model(name).header for name in model_names()]


@functools.lru_cache(maxsize=64)
def _model_of(name: str, program: Program, stored: bool) -> Model:
    program = migrated(joined(program))
    try:
        header = read_header(program)
    except (tomllib.TOMLDecodeError, NpistanError) as error:
        raise NpistanError(f"{name}, in its header (after //! or //:): {error}") from error
    if not stored:
        program = with_quick_counts(with_prior_bounds(program), "dispersion[count_dispersion]")
    if name in ALIASES:
        base, outcome = ALIASES[name]
        header = header.replace(outcomes=(outcome,), summary=f"{base}, fitted to {outcome} alone")
    return Model(program, header)


def models() -> pd.DataFrame:
    """The models that can be fitted by name, with a summary and their Stan file."""
    rows = [(n, find_model(n).header.summary, str(model_path(n))) for n in model_names()]
    return pd.DataFrame(rows, columns=["model", "summary", "file"]).set_index("model")


def new_model(name: str | os.PathLike[str], based_on: str = "default") -> Path:
    """Copy a model to ``name``.stan for editing, and return that path. Nothing is overwritten."""
    path = Path(name if str(name).endswith(".stan") else f"{name}.stan")
    if path.exists():
        raise NpistanError(f"{path} already exists. Choose another name, or move that file.")
    find_model(based_on)
    text = model_path(based_on).read_text(encoding="utf-8-sig")
    if based_on in ALIASES:
        text = f'//! outcomes = ["{ALIASES[based_on][1]}"]\n{text}'
    write_text(path, text)
    return path

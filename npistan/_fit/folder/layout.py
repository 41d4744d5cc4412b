"""The files of each kind of result, and how those without a record are recognised."""

import functools
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

REPORT, FIGURES = "report.html", "figures"
SUITES = ("validation", "sensitivity", "design")
FIT_EFFECTS = "fit-effects.csv"  # a fit's effects.csv, once regressions share its folder
FIT_DAILY = "fit-daily.csv"  # its daily.csv, if a file of the user's has that name
METHODS_HEADING = "# Methods\n\n<!-- Written by npistan"


def _of_suite(suite: str, names: str, *headers: str) -> dict[str, tuple[str, ...]]:
    tables = {f"{suite}_{name}.csv": headers for name in names.split()}
    return {f"{suite}_conditions.csv": ("condition,",)} | tables


# Beside <kind>.nc: each table, and how its header begins.
TABLES: dict[str, dict[str, tuple[str, ...]]] = {
    "fit": {
        "effects.csv": ("effect,mean,median,sd,",),
        FIT_EFFECTS: ("effect,mean,median,sd,",),
        "r0.csv": ("region,mean,median,sd,",),
        "diagnostics.csv": ("quantity,r_hat,",),
        "model_checks.csv": ("check,state,message",),
        "learned.csv": ("quantity,of,median,",),
        "impact.csv": ("quantity,region,mean,",),
        "daily.csv": ("quantity,outcome,region,date,",),
        FIT_DAILY: ("quantity,outcome,region,date,",),
    },
    "regression": {
        "effects.csv": ("method,effect,estimate,",),
        "ranking.csv": ("effect,n_methods,",),
        "regressors.csv": ("regressor,vif,",),
        "regions.csv": ("region,intercept,",),
        "residuals.csv": ("region,date,response,",),
        "autocorrelation.csv": ("region,lag,",),
        "comparison.csv": ("effect,method,median,",),
    },
    "analysis": _of_suite(
        "analysis", "verdicts estimates false_effects", "effect,median,", "condition,"
    )
    | {
        "event_study.csv": ("effect,switch,week,",),
        "assumptions.csv": ("effect,step,median,",),
        "averted.csv": ("effect,outcome,of,",),
        "methods.md": (METHODS_HEADING,),
    },
    "validation": _of_suite("validation", "scores ranking calibration", "candidate,"),
    "sensitivity": _of_suite(
        "sensitivity", "effects scores losses categories ranks conclusions marginalised", "model,"
    ),
    "design": _of_suite("design", "estimates summary", "method,behaviour,"),
}
STUDY_HEADING = "# The study of `npistan analyse`, which writes this file anew. Edit a copy.\n"
STUDY_FILE = re.compile(r"study(-used)*\.(toml|(data|side|neighbours|contacts)\.csv)")


def names_of(kind: str) -> list[str]:
    return [f"{kind}.nc", *TABLES[kind]]


def files_of(folder: Path, kind: str, place: str = "") -> list[str]:
    """Those that are there, in the folder or the subfolder ``place``, and look the part."""
    names = [f"{kind}.nc"] * (folder / place / f"{kind}.nc").is_file()
    names += [name for name, own in TABLES[kind].items() if _begins(folder / place / name, own)]
    return [Path(place, name).as_posix() for name in names]


def recognised(folder: Path) -> set[str]:
    """The files that look like npistan's, for those that the folder's record lacks."""
    found = set()
    for kind, place in [*((kind, "") for kind in TABLES), ("regression", "regression")]:
        if "npistan_format" in attributes(folder / place / f"{kind}.nc"):
            found |= set(files_of(folder, kind, place))
    for path in folder.glob("study*.toml"):
        if _begins(path, [STUDY_HEADING]):
            text, beside = path.read_bytes(), (f"{path.stem}.{own}.csv" for own in ("data", "side"))
            found |= {path.name, *(name for name in beside if f'"{name}"'.encode() in text)}
    with suppress(OSError):
        if "Written by npistan" in (page := (folder / REPORT).read_text("utf-8", "replace")):
            found |= {REPORT, *_figures_of(page)}
    return {name for name in found if (folder / name).is_file()}


def attributes(path: Path) -> dict[Any, Any]:
    """Of a netCDF file; none if it is missing or damaged."""
    with suppress(Exception):  # damage surfaces as nearly any kind of error
        return _attributes(path.absolute(), path.stat().st_mtime_ns, path.stat().st_size)
    return {}


@functools.lru_cache(maxsize=16)
def _attributes(path: Path, *_version: int) -> dict[Any, Any]:
    """A command looks its folder over at every write."""
    with path.open("rb") as file, xr.open_dataset(file, engine="h5netcdf") as opened:
        return dict(opened.attrs)


def slug(name: str) -> str:
    """A name that is safe for a file or an anchor."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[:80].strip("-") or "part"


def _figures_of(page: str) -> Iterable[str]:
    chapter = ""
    for heading, figure in re.findall(r'<h2 id="in-(.*?)"|<figure data-name="(.*?)"', page):
        chapter = heading or chapter
        if figure:
            yield from (f"{FIGURES}/{slug(f'{chapter}-{figure}')}.{end}" for end in ("png", "csv"))


def _begins(path: Path, texts: Iterable[str]) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(200).startswith(tuple(text.encode() for text in texts))
    return False

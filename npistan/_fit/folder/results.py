"""A folder of results, which all come from one data set. See docs/results.md.

A command calls :func:`make_way` before it fits, and saves through :func:`replace`.
"""

import json
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import numpy as np

from npistan._errors import NpistanError
from npistan._fit import storage
from npistan._fit.folder.layout import (
    FIGURES,
    REPORT,
    SUITES,
    attributes,
    files_of,
    recognised,
)
from npistan._fit.folder.stored import read_panel
from npistan._fit.forward import over_spans
from npistan._output.record import Record, held
from npistan._panel.panel import Panel
from npistan._runner.folder import read_record
from npistan._source.resolve import with_table
from npistan._source.study import Study, parse_toml

PLANNED = ("analysis", *SUITES)


def opened(
    folder: Path, study: Study | None = None, *files: Path
) -> AbstractContextManager[Record]:
    """The folder's record, in which the study's data and any other ``files`` are inputs."""
    inputs: list[str | Path] = [*files]
    if study is not None:
        inputs += study.data.paths
    return held(folder, inputs, recognised)


def has_others(folder: Path, kind: str) -> bool:
    """Whether :func:`make_way` has anything to look at, and so needs the data."""
    names = {"fit.nc", "regression.nc", "regression/regression.nc"} - {f"{kind}.nc"}
    return bool(plans(folder).keys() - {kind}) or any((folder / name).exists() for name in names)


def make_way(record: Record, kind: str, raw: Panel) -> None:
    """Move the other kinds of results out of the way, if they are not of the data ``raw``."""
    folder = record.folder
    for other, plan in plans(folder).items():
        if other != kind and plan["data"] != raw.fingerprint()[:20]:
            set_aside(record, other)
    for other, place in (("fit", ""), ("regression", ""), ("regression", "regression")):
        path = folder / place / f"{other}.nc"
        if (other != kind or place) and path.is_file() and not is_of(path, raw):
            set_aside(record, other, place)


def replace(record: Record, kind: str, files: Mapping[str, str | bytes]) -> None:
    """Write a result's files in place of those of the earlier one, and of its report."""
    stale = [name for name in files_of(record.folder, kind) if name not in files]
    if not record.holds(f"{kind}.nc", files[f"{kind}.nc"]):
        stale = [*files_of(record.folder, kind), *report_files(record)]
    record.write(files, stale)


def withdraw(record: Record, kind: str) -> None:
    """Remove a suite's results once it has another plan. The fits behind them stay."""
    record.remove([*parts(record, kind), *report_files(record)])


def set_aside(record: Record, kind: str, place: str = "") -> None:
    """Move a result to ``earlier``, with its plan and the report."""
    names = files_of(record.folder, kind, place) if place else parts(record, kind)
    if names := list(filter(record.is_npistans, names)):
        names += filter(record.is_npistans, report_files(record))
    for name in [*names, *[f"plans/{kind}.json"] * (kind in PLANNED)]:
        record.move(name)


def parts(record: Record, kind: str) -> list[str]:
    """The files of a result. An analysis has its main fit, and the suites that have no plan."""
    folder, names = record.folder, files_of(record.folder, kind)
    if kind == "analysis":
        unplanned = [suite for suite in SUITES if suite not in plans(folder)]
        for part in (*["fit"] * ("analysis.nc" in names), *unplanned):
            names += files_of(folder, part)
        names += [name for name in record.under("regression") if name in record.digests]
    return names


def report_files(record: Record) -> list[str]:
    return [REPORT, *record.under(FIGURES)]


def raw_data(folder: Path, plan: dict) -> Panel | None:
    """The data that a plan was made for, if they are still in the folder."""
    with suppress(NpistanError):
        return read_panel(folder / "inputs" / f"{plan['data']}.nc")
    return None


def plans(folder: Path) -> dict[str, dict]:
    return {kind: own for kind in PLANNED if (own := read_record(folder / f"plans/{kind}.json"))}


def is_of(path: Path, raw: Panel) -> bool:
    """Whether a stored fit or ensemble is what its study makes of the data ``raw``."""
    attrs = attributes(path)
    try:
        if "fingerprint" in attrs:
            study = with_table(Study(**parse_toml(json.loads(attrs["study"]))), raw)
            return bool(study.panel().fingerprint() == json.loads(attrs["fingerprint"]))
        fitted = storage.stored_panel(storage.read(path))
        return is_made_from(fitted, Study(**parse_toml(attrs["study"])), raw)
    except NpistanError:
        return False


def is_made_from(fitted: Panel, study: Study, raw: Panel) -> bool:
    """Whether a fit's panel has the NPIs of ``raw``, and its counts or their sums."""
    try:
        given = with_table(study, raw).panel()
    except NpistanError:
        return False

    def labels(panel: Panel) -> Iterable[list[object]]:
        return [list(own) for own in (panel.regions, panel.dates, panel.npis)]

    if labels(given) != labels(fitted) or not set(fitted.outcomes) <= set(given.outcomes):
        return False
    counts = given.dataset["counts"].sel(outcome=fitted.outcomes).values
    sums, seen = over_spans(np.nan_to_num(counts), fitted.span), ~np.isnan(fitted.counts)
    return np.allclose(given.active, fitted.active) and bool((sums == fitted.counts)[seen].all())

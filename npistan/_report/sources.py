"""Which files a report reads."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from npistan._errors import NpistanError, listing
from npistan._fit.folder import results
from npistan._report.chapters import RESULTS

OTHER_DATA = "It is of other data than fit.nc. Run its command in another folder."


def find(folder: Path) -> list[Path]:
    remedy = "Name the folder that `npistan fit --out` or another command wrote."
    try:
        places = [folder, *sorted(own for own in folder.iterdir() if not own.name.startswith("."))]
    except OSError as error:
        raise NpistanError(
            f"Cannot read the folder {folder}: {error.strerror}. {remedy}"
        ) from error
    names = [f"{stem}.nc" for stem in RESULTS]
    paths = [own / name for own in places for name in names if os.access(own / name, os.F_OK)]
    if not paths:
        raise NpistanError(f"{folder} and its subfolders hold none of {listing(names)}. {remedy}")
    return paths


def outdated(found: dict[Path, Any]) -> Iterator[tuple[Path, str]]:
    """Results that do not belong to the fit beside them, and why.

    Commands keep a folder to one data set, but a fit can be saved or copied into any.
    """
    for folder, fit in ((path.parent, own) for path, own in found.items() if path.stem == "fit"):
        plans, others = results.plans(folder), {}
        for kind, plan in plans.items():
            raw = results.raw_data(folder, plan)
            if raw and not results.is_made_from(fit.panel, fit.study, raw):
                others[kind] = raw
        for kind in results.PLANNED:
            if (path := folder / f"{kind}.nc") not in found:
                continue
            if (kind if kind in plans else "analysis") in others:
                yield path, OTHER_DATA
            elif kind == "analysis" and not found[path]._judges(fit):
                yield path, "Its main fit is not fit.nc. Run `npistan resume` to restore that."
        for path in found.keys() & {folder / "regression.nc", folder / "regression/regression.nc"}:
            if any(results.is_of(path, raw) for raw in others.values()):
                yield path, OTHER_DATA


def studies(found: dict[Path, Any]) -> Iterator[str]:
    """The TOML of each result's study."""
    for path, result in found.items():
        if path.stem == "regression":
            yield result._stored("study")
        else:
            yield (result.tree if path.stem == "fit" else result.dataset).attrs["study"]

"""Making a fit of the draws that plain Stan made from an export."""

import json
import logging
import os
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from npistan._engine.preconditioning.framed import carried_coordinates
from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.program import Program
from npistan._engine.stan.protocol import STATS
from npistan._errors import NpistanError, listing
from npistan._exchange.record import DATA_FILES, read_record, unchanged
from npistan._exchange.stan_csv import head, of_two_runs, read_chains
from npistan._exchange.standalone import ranges
from npistan._fit.daily_mixing import DailyMixing
from npistan._fit.draws import Collected
from npistan._fit.finishing import announce, finished
from npistan._fit.folder import fit_files, results, save_folder
from npistan._fit.result import Fit, assess
from npistan._fit.storage import stored_setup
from npistan._model.grid import fitting_grid
from npistan._model.setup import Setup
from npistan._model.stan_data import stan_data
from npistan._model.start import hints
from npistan._panel.panel import changed
from npistan._source.study import Study, parse_toml

StrPath = str | os.PathLike[str]
CHECKED_DRAWS = 10  # of each chain
# How far lp__ may stray from the export's log density: room for files with six digits.
LP_ERROR, LP_RELATIVE_ERROR = 0.05, 1e-5
log = logging.getLogger("npistan")


def import_draws(
    folder: StrPath, files: StrPath | Sequence[StrPath] = (), *, out: StrPath | None = None
) -> Fit:
    """Make a fit of draws from ``model.stan`` or ``framed.stan``; see :func:`npistan.export`.

    Parameters
    ----------
    folder
        The export.
    files
        Stan's CSV files, one for each chain, or their folder. By default the export's ``draws``.
        A folder must hold one run.
    out
        As for :func:`npistan.fit`.

    Returns
    -------
    Fit
        With the usual diagnostics and checks. Draws from another density are refused.
    """
    folder = Path(folder)
    record, paths = read_record(folder), _csv_files(files or folder / "draws")
    with threadpool_limits(1):
        result = _imported(folder, record, paths)
    if out is not None:
        with results.opened(Path(out), result.study, *paths) as written:
            written.require(fit_files(result.study))
        save_folder(result, Path(out), False)
    announce(result)
    return result


def _csv_files(files: StrPath | Sequence[StrPath]) -> list[Path]:
    given = [Path(files)] if isinstance(files, str | os.PathLike) else [Path(f) for f in files]
    paths = [p for own in given for p in (sorted(own.glob("*.csv")) if own.is_dir() else [own])]
    if lacking := [path for path in paths if not path.is_file()] or given * (not paths):
        raise NpistanError(
            f"There are no draws at {lacking[0]}. Run one of the export's scripts, or name "
            "Stan's CSV files."
        )
    if two := of_two_runs(paths):
        mixed = f"{two[0]} and {two[1]} come from different runs."
        if any(own.is_dir() for own in given):
            raise NpistanError(f"{mixed} Move the earlier run away, or name the files to use.")
        log.warning("%s They are pooled, as you named both.", mixed)
    return paths


def _imported(folder: Path, record: xr.DataTree, paths: list[Path]) -> Fit:
    began, (settings, columns) = time.monotonic(), head(paths[0])
    is_framed = "frame_raw.1" in columns
    name = "framed" if is_framed else "model"
    if edited := {f"{name}.stan", DATA_FILES[name]} - unchanged(folder, record):
        raise NpistanError(
            f"{listing(sorted(edited))} in {folder} changed after the export, so the draws may not "
            "be the study's. Make the change in the study or its model file, and export again."
        )
    setup = stored_setup(record)
    grid = fitting_grid(setup)
    density = Density(setup.model.program, stan_data(setup, grid))
    start = hints(setup, grid, density)
    fixed = start.fixed & carried_coordinates(density)
    shapes = {n: v.shape for n, v in density.constrain(start.start).items()}
    shapes = {n: shape for n, shape in shapes.items() if not fixed[density.coordinates[n]].all()}
    sampled = density
    if is_framed:
        data = json.loads((folder / DATA_FILES[name]).read_text(encoding="utf-8"))
        sampled = Density(Program.read(folder / "framed.stan"), data)
        shapes["frame_raw"] = (data["frame_size"],)
    values = read_chains(paths, shapes | dict.fromkeys(STATS.values(), ()))
    points = np.where(fixed, start.start, _points(density, values))
    some = np.linspace(0, points.shape[1] - 1, CHECKED_DRAWS).astype(int)
    checked = {name: own[:, some] for name, own in values.items()}
    at = _points(sampled, checked) if is_framed else points[:, some]
    _require_density(sampled, at, checked["lp__"], paths)

    sampler = setup.study.sampler.replace(chains=len(paths), draws=points.shape[1])
    panel = changed(setup.panel, f"The draws were made outside npistan, from {name}.stan.")
    setup = Setup(setup.study.replace(sampler=sampler), setup.model, panel)
    draws, daily = Collected(setup, grid, density), DailyMixing(density)
    draws.add(points, {stat: values[column] for stat, column in STATS.items()})
    daily.add(points)
    study = Study(**parse_toml(record.attrs["study"]))
    verdict = assess(setup, draws.posterior(), draws.divergences, daily.r_hat())[1]
    version = [settings.get(f"stan_version_{part}", "") for part in ("major", "minor", "patch")]
    attrs = {
        "engine": f"CmdStan {'.'.join(version)}" if all(version) else "Stan, outside npistan",
        "framed": int(is_framed and record.attrs["framed"]),
    }
    return finished(study, setup, draws, verdict, attrs, began)


def _points(density: Density, values: Values) -> np.ndarray:
    """By chain and draw. A value that a file has rounded to its bound is put just inside."""
    own = {name: values[name] for name in density.coordinates if name in values}
    for name, (lower, upper) in ranges(density).items():
        if name in own:
            inside = np.nextafter(lower, upper), np.nextafter(upper, lower)
            own[name] = own[name].clip(*(e.reshape(own[name].shape[2:], order="F") for e in inside))
    points = np.empty((*values["lp__"].shape, density.size))
    for at in np.ndindex(points.shape[:2]):
        points[at] = density.unconstrain({name: value[at] for name, value in own.items()})
    return points


def _require_density(
    density: Density, points: np.ndarray, lp: np.ndarray, paths: list[Path]
) -> None:
    """Stan's ``lp__`` must be the export's log density, up to one constant."""
    gap = lp - np.array([[density.gradient(q)[0] for q in chain] for chain in points])
    with np.errstate(invalid="ignore"):
        error = np.median(np.abs(gap - np.median(gap)), axis=1)
    if (off := ~(error < LP_ERROR + LP_RELATIVE_ERROR * np.abs(lp).max())).any():
        raise NpistanError(
            f"The lp__ in {paths[off.argmax()]} is not this export's log density. The draws come "
            "from another program or other data, or have too few digits: use sig_figs=17."
        )

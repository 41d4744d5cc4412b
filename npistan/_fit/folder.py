"""A fit's folder: room for it beforehand, one fit's files only, and a refuge if saving fails."""

import errno
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from npistan._errors import NpistanError, listing
from npistan._fit.approximate import marked
from npistan._fit.result import Fit
from npistan._netcdf import netcdf_bytes
from npistan._output import atomic, write_csv
from npistan._source.study import Study
from npistan._system import cache_folder

# What is derived from a fit, and a text near its start that tells it from a user's own file.
DERIVED = {
    "effects.csv": "effect,mean,median,sd,",
    "fit-effects.csv": "effect,mean,median,sd,",
    "r0.csv": "region,mean,median,sd,",
    "diagnostics.csv": "quantity,r_hat,",
    "model_checks.csv": "check,state,message",
    "impact.csv": "quantity,region,mean,",
    "daily.csv": "quantity,outcome,region,date,",
    "report.html": "Written by npistan",
}
START = 50_000  # bytes
log = logging.getLogger("npistan")


def require_room(folder: Path, size: int, study: Study) -> None:
    """Try ``size`` bytes out, since free space shows neither quotas nor limits on a file's size."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.access(p, os.F_OK))
    for path in (folder / name for name in ("fit.nc", *DERIVED) if nearest == folder):
        if path.is_dir():
            raise NpistanError(f"{path} is a folder. Move it, or choose another --out.")
    try:
        if shutil.disk_usage(nearest).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        with tempfile.TemporaryFile(dir=nearest) as trial:
            for done in range(0, size, 2**20):
                trial.write(bytes(min(2**20, size - done)))
            trial.flush()
            os.fsync(trial.fileno())
    except OSError as error:
        raise NpistanError(
            f"Cannot write the fit, about {size / 1e6:.1f} MB, to {folder}: {error.strerror}. "
            "Choose another --out, free some space, or lower sampler.daily_draws."
        ) from error


def save_folder(fit: Fit, folder: Path, daily_table: bool) -> None:
    """The draws come first. An earlier fit stays whole until this one's draws are on the disk."""
    content = netcdf_bytes(fit.tree)
    with _alone_in(folder):
        try:
            with atomic(folder / "fit.nc") as temporary:
                with temporary.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                removed = _clear(folder)
        except NpistanError as error:
            raise NpistanError(f"{error}\n{_rescue(fit, content)}") from error
        tables = {"effects": fit.effects, "r0": fit.r0, "diagnostics": fit.diagnostics}
        tables["model_checks"] = fit.model_checks
        if "impact" in fit.study.report:
            tables["impact"] = fit.impact
        if daily_table:
            tables["daily"] = fit.daily
        try:
            for name, table in tables.items():
                write_csv(folder / f"{name}.csv", marked(table(), fit.approximate))
        except (NpistanError, MemoryError) as error:
            reason = error if isinstance(error, NpistanError) else "The memory ran out."
            raise NpistanError(
                f"{name}.csv was not written. {reason}\nThe draws are safe in {folder / 'fit.nc'}."
            ) from error
    if gone := [name for name in removed if not (folder / name).exists()]:
        log.info("Removed what came from the earlier fit in %s: %s.", folder, listing(gone, 4))


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Two jobs may finish at once. A file system without locks does not stop a save."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            import fcntl

            folder.mkdir(parents=True, exist_ok=True)
            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _clear(folder: Path) -> list[str]:
    """Remove what was derived from an earlier fit, and name it."""
    stale = []
    for name, mark in DERIVED.items():
        if (path := folder / name).is_file():
            with path.open("rb") as file:
                stale += [path] * (mark.encode() in file.read(START))
    if (folder / "fit.nc").exists():
        for table in sorted(folder.glob("figures/fit-*.csv")):
            if table.with_suffix(".png").is_file():  # as `report --figures` pairs them
                stale += [table, table.with_suffix(".png")]
    for path in stale:
        path.unlink()
    return [path.relative_to(folder).as_posix() for path in stale]


def _rescue(fit: Fit, content: bytes) -> str:
    """The temporary folder comes last, since clusters empty it after a job."""
    for place in (lambda: cache_folder() / "rescued", Path.cwd, tempfile.gettempdir):
        with suppress(OSError):
            Path(place()).mkdir(parents=True, exist_ok=True)
            refuge = Path(tempfile.mkdtemp(prefix="npistan-fit-", dir=place()))
            try:
                with atomic(refuge / "fit.nc") as temporary:
                    temporary.write_bytes(content)
            except NpistanError:
                refuge.rmdir()
            else:
                return f"The draws are kept in {refuge / 'fit.nc'}. Move that file to a safe place."
    return f"The draws could not be kept anywhere else either. This was the result:\n{fit!r}"

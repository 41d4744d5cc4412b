"""A fit's folder: room for it beforehand, one fit's files only, and a refuge if saving fails."""

import errno
import logging
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from npistan._errors import NpistanError
from npistan._fit.approximate import marked
from npistan._fit.folder import results
from npistan._fit.folder.layout import FIT_DAILY
from npistan._fit.result import Fit
from npistan._netcdf import netcdf_bytes
from npistan._output import atomic, csv_text
from npistan._output.record import Record
from npistan._panel.panel import Panel
from npistan._source.panels import raw_panel
from npistan._source.study import Study
from npistan._system import cache_folder

log = logging.getLogger("npistan")


def fit_files(study: Study) -> list[str]:
    """The files that every fit of this study writes."""
    return ["fit.nc", *(f"{name}.csv" for name in _tables(study))]


def require_room(folder: Path, size: int, study: Study) -> None:
    """Refuse a folder that cannot take the fit. Otherwise its old report no longer stands."""
    _try_out(folder, size)
    with results.opened(folder, study) as record:
        record.require(fit_files(study))
        if results.has_others(folder, "fit"):
            results.make_way(record, "fit", raw_panel(study))
        record.remove(results.report_files(record))


def _try_out(folder: Path, size: int) -> None:
    """Write ``size`` bytes, since free space shows neither quotas nor limits on a file's size."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.access(p, os.F_OK))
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


def save_folder(
    fit: Fit, folder: Path, daily_table: bool, raw: Panel | None = None, saved: Path | None = None
) -> None:
    """The draws come first. An earlier fit stays whole until this one's draws are on the disk.

    If the caller has them, ``raw`` is the data before preprocessing, and ``saved`` the fit's file.
    """
    content = saved.read_bytes() if saved else netcdf_bytes(fit.tree)
    with suppress(OSError):  # the write says why
        folder.mkdir(parents=True, exist_ok=True)
    name = None
    try:
        with results.opened(folder, fit.study) as record:
            _make_way(record, fit, raw)
            results.replace(record, "fit", {"fit.nc": content})
            for name in _tables(fit.study) + ["daily"] * daily_table:
                table = getattr(fit, name)()
                if name == "learned" and table.empty:
                    continue
                text = csv_text(marked(table, fit.approximate))
                if name == "daily" and not record.is_free("daily.csv"):
                    log.warning("Kept your %s. The fit's is %s.", folder / "daily.csv", FIT_DAILY)
                    record.write({FIT_DAILY: text})
                else:
                    record.write({f"{name}.csv": text})
    except (NpistanError, MemoryError) as error:
        reason = error if isinstance(error, NpistanError) else "The memory ran out."
        if name is None:
            raise NpistanError(f"{reason}\n{_rescue(fit, content)}") from error
        raise NpistanError(
            f"{name}.csv was not written. {reason}\nThe draws are safe in {folder / 'fit.nc'}."
        ) from error


def _tables(study: Study) -> list[str]:
    return [
        "effects",
        "r0",
        "diagnostics",
        "model_checks",
        "learned",
        *["impact"] * ("impact" in study.report),
    ]


def _make_way(record: Record, fit: Fit, raw: Panel | None) -> None:
    """An analysis judges its own main fit and no other, so it goes even if the data are these."""
    if (record.folder / "analysis.nc").exists():
        results.set_aside(record, "analysis")
    if not results.has_others(record.folder, "fit"):
        return
    if raw := raw or _data_of(fit, record.folder):
        results.make_way(record, "fit", raw)
    else:
        for kind in results.plans(record.folder):
            results.set_aside(record, kind)


def _data_of(fit: Fit, folder: Path) -> Panel | None:
    """A fit holds its data only as they were fitted. Look in the folder, then in its files."""
    for plan in results.plans(folder).values():
        raw = results.raw_data(folder, plan)
        if raw and results.is_made_from(fit.panel, fit.study, raw):
            return raw
    if fit.study.data.files or fit.study.data.source:
        with suppress(NpistanError):
            if results.is_made_from(fit.panel, fit.study, raw := raw_panel(fit.study)):
                return raw
    return None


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

"""What a worker does with one job: fit it, and keep what the scores need."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import xarray as xr

from npistan._checks.jobs import stored_job
from npistan._checks.predictive import predict_hidden
from npistan._errors import NpistanError
from npistan._fit import fitting
from npistan._fit.approximate import is_approximate
from npistan._fit.folder.stored import write_dataset
from npistan._fit.result import Fit, load
from npistan._runner.folder import Task, read_record
from npistan._runner.worker import worker_cores
from npistan._source.panels import split_panel
from npistan._source.study import Study
from npistan._study.sections import Sampler

RETRY_ACCEPT = 0.9


def run_job(path: Path) -> dict[str, Any]:
    """Write ``summary.nc``, and ``fit.nc`` without its daily draws unless the job is ``whole``."""
    study, method = stored_job(path)
    if method:
        write_dataset(_regression(study, method), path / "summary.nc")
        return {"files": ["summary.nc"]}
    job = read_record(path / "job.json")
    is_whole, is_short = job.get("whole"), job.get("short")
    is_scored = not job.get("unscored") and split_panel(study)[1].any()
    if not (is_whole or is_scored):  # nothing would use its daily draws
        study = study.change(sampler={"daily_draws": 0})
    cores, start = worker_cores(), _start(path, job, study)
    fit, retried = fitting.fit(study, cores=cores, start=start), ""
    if not (fit.converged or fit.approximate or is_short):
        longer = study.change(sampler=_longer(fit.complete_study.sampler))
        fit = fitting.fit(longer, cores=cores, start=start)
        retried = " This was a second, longer run."
    draws = xr.Dataset({"alpha": fit.alpha, "draws": fit.effect_draws()})
    draws = draws.stack(sample=("chain", "draw"), create_index=False).drop_vars(["chain", "draw"])
    summary = draws.transpose("sample", ...)
    if is_scored:
        summary = summary.merge(predict_hidden(fit, study))
    summary.attrs["additive"] = int(fit.additive)
    summary["left_out"] = summary["npi"].isin(study.preprocess.leave_out)
    if "daily_draws" in fit.tree.children and not is_whole:
        del fit.tree["daily_draws"]
    if "start" in job and not is_whole:  # it follows another job, so none starts from it
        del fit.tree["centre"]
    fit.save(path / "fit.nc")
    write_dataset(summary, path / "summary.nc")
    return {
        "files": ["fit.nc", "summary.nc"],
        "state": "done" if fit.converged or job.get("compared") else "not converged",
        "message": fit.verdict + retried,
    }


def _start(path: Path, job: dict[str, Any], study: Study) -> Fit | None:
    """The fit that the job names, or for an approximate one the folder's own, if it is there."""
    folder = path.parents[1]
    places = [Task.within(folder, job["start"]).path] if "start" in job else []
    for place in places + [folder] * is_approximate(study):
        with suppress(NpistanError, OSError):
            earlier = _loaded(place / "fit.nc", (place / "fit.nc").stat().st_mtime_ns)
            if earlier.study.model == study.model:
                return earlier
    return None


@lru_cache(maxsize=1)
def _loaded(path: Path, written: int) -> Fit:
    """One job after another starts from the same fit."""
    return load(path)


def _longer(sampler: Sampler) -> dict[str, Any]:
    return {
        "draws": sampler.draws and 2 * sampler.draws,
        "max_draws": 2 * sampler.max_draws,
        "warmup": sampler.warmup and 2 * sampler.warmup,
        "target_accept": max(sampler.target_accept or 0, RETRY_ACCEPT),
    }


def _regression(study: Study, method: str) -> xr.Dataset:
    from npistan._regression.ensemble import regress

    ensemble = regress(study, methods=[method], cores=1)
    if method in ensemble.failures:
        raise NpistanError(ensemble.failures[method])
    table = ensemble.effects().loc[method]
    return xr.Dataset(
        {name: ("effect", table[name].to_numpy()) for name in ("median", "lower95", "upper95")},
        {"effect": table.index.to_numpy(object)},
    )

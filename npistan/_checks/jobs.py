"""A condition as a job in a run folder: named by its content, and with all that it needs."""

import functools
import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from npistan._engine.stan.program import Program
from npistan._errors import NpistanError
from npistan._fit.folder.stored import read_panel, write_panel
from npistan._model.catalog import find_model, model_names
from npistan._model.choices import own_settings
from npistan._model.header import header_text
from npistan._model.setup import set_up
from npistan._output import write_text
from npistan._panel.panel import Panel
from npistan._panel.periods import summed
from npistan._panel.preprocess import mask, preprocess
from npistan._runner.folder import Task, read_record, write_record
from npistan._source.panels import raw_panel, split_panel
from npistan._source.resolve import with_table
from npistan._source.study import Study, parse_toml

# With the panel, the effects, the delays and the Stan source, these decide a fit.
DECISIVE = {"options", "priors", "generation_interval", "extra", "sampler", "report"}
# The settings that enter a job's key even if they are left at their defaults.
FIRST_KEYS = {
    *("lead_in", "quiet_days", "weekday", "dispersion", "reporting_rates", "seed_days"),
    *("generation_shift", "generation_weights", "walk_period", "seed_lead", "regional_npis"),
    *("fixed_effects", "engine", "chains", "warmup", "draws", "max_draws", "seed", "min_ess"),
    *("max_rhat", "target_accept", "max_depth", "frame", "adapt_metric", "daily_draws"),
}


@dataclass(frozen=True)
class Condition:
    """``method`` is a regression method to run in place of the study's Stan model.

    A ``whole`` fit is stored with its daily draws. A ``short`` one gets no second, longer run.
    Nothing reads the predictions of an ``unscored`` one. An exact fit makes them all the same, so
    that it can serve as a holdout too; they would double the cost of an approximate one.
    A ``compared`` approximation is judged against an exact fit, and not by its own diagnostic.
    One that ``leads`` is the start of the later conditions of its model.
    """

    name: str
    study: Study
    labels: dict[str, Any] = field(default_factory=dict)
    method: str | None = None
    whole: bool = False
    short: bool = False
    unscored: bool = False
    compared: bool = False
    leads: bool = False


def in_memory(study: Study) -> Study:
    """The study with its files read once, for all of its conditions."""
    return with_table(study, raw_panel(study))


def varied(study: Study, changes: dict[str, Any]) -> Study:
    """``study.change``, reading the data again if the changes concern them."""
    result = study.change(**changes)
    if "data" not in changes or not (result.data.files or result.data.source):
        return result
    return in_memory(Study(**parse_toml(result.to_toml())))


def without_cuts(study: Study) -> Panel:
    """All counts that a prediction might be scored on."""
    steps = study.preprocess.replace(cuts={})
    return preprocess(raw_panel(study), steps, study.npis, study.outcomes, study.data.negatives)


def scored_counts(study: Study, complete: Study) -> Panel:
    """Those counts, summed as the ``complete`` study has them fitted."""
    return summed(without_cuts(study), complete.options.count_days)


def store(condition: Condition, folder: Path | None, start: str | None = None) -> str:
    """Check a condition, write its job if a folder is given, and return its key.

    ``start`` is the key of a fit to start from, if that has ended by then.
    """
    study, kept, source = condition.study, condition.study, ""
    whole, hidden = split_panel(study)
    panel = mask(whole, hidden, "that are held out")
    content: dict[str, Any] = {"effects": study.effect_sets(panel), "method": condition.method}
    extent = {name: True for name in ("whole", "compared") if getattr(condition, name)}
    if condition.method:
        content |= study.model_dump(mode="json", include={"regression", "generation_interval"})
    else:
        setup = set_up(study, panel)
        # The job must not depend on which model the study was first written for.
        kept = with_table(Study(**own_settings(study, setup.model)), raw_panel(study))
        panel, source = setup.panel, _known_source(setup.model.program, folder)
        content |= setup.study.model_dump(mode="json", include=DECISIVE) | {"stan": source}
        for section in ("options", "sampler"):  # a key that is not used leaves stored fits valid
            given, own = getattr(setup.study, section), content[section]
            for name in (own.keys() - FIRST_KEYS) - given.model_fields_set:
                del own[name]
        if not setup.study.sampler.approximate:  # an exact refit is the fit of an exact run
            content["sampler"].pop("approximate", None)
        elif condition.unscored and hidden.any() and not condition.whole:
            extent = {"unscored": True}
    content["delays"] = [study.delay(outcome).model_dump(mode="json") for outcome in panel.outcomes]
    content["panel"] = panel.fingerprint(), sorted(study.preprocess.leave_out)
    if hidden.any():
        content["scored"] = without_cuts(study).fingerprint(), _digest(hidden.tobytes())
    content |= extent
    key = _digest(json.dumps(content, sort_keys=True).encode())
    if folder is None:
        return key
    job: dict[str, Any] = store_study(kept, folder) | {"method": condition.method} | extent
    job |= {"short": True} if condition.short else {}
    job |= {"start": start} if start and start != key else {}
    if source:
        job["stan"] = _digest(source.encode())
        if not (path := folder / "inputs" / f"{job['stan']}.stan").exists():
            write_text(path, source)
    if not read_record(path := Task.within(folder, key).path / "job.json"):
        write_record(path, job)
    return key


def store_study(study: Study, folder: Path) -> dict[str, str]:
    """Write the study's data, and return the record from which :func:`restored` gets it back."""
    raw = raw_panel(study)
    record = {"study": study.to_toml(), "data": raw.fingerprint()[:20]}
    if not (path := folder / "inputs" / f"{record['data']}.nc").exists():
        write_panel(raw, path)
    return record


def restored(record: dict[str, Any], folder: Path) -> Study:
    path = folder / "inputs" / f"{record['data']}.nc"
    panel = _kept_panel(path, path.stat().st_mtime_ns if path.exists() else None)
    return with_table(Study(**parse_toml(record["study"])), panel)


@functools.lru_cache(maxsize=2)
def _kept_panel(path: Path, _written: int | None) -> Panel:
    """Most jobs of a folder have the same data."""
    return read_panel(path)


def stored_job(path: Path) -> tuple[Study, str | None]:
    """The study and regression method of the job in ``path``, from the run folder alone."""
    job, inputs = read_record(path / "job.json"), path.parents[1] / "inputs"
    if not job:
        raise NpistanError(f"{path} has no job. Run the command that planned it again.")
    study = restored(job, inputs.parent)
    if "stan" not in job:
        return study, job["method"]
    shipped = study.model in model_names() and find_model(study.model).program.source
    if not shipped or _digest(shipped.encode()) != job["stan"]:
        copy = str(inputs / f"{job['stan']}.stan")
        outcomes = find_model(study.model if shipped else copy).header.outcomes
        study = study.replace(model=copy, outcomes=outcomes or study.outcomes)
    return study, None


def _known_source(program: Program, folder: Path | None) -> str:
    """The source, or one in the folder that means the same, so that its fits are kept.

    Every model includes all shared functions, and a release may change some that it does not use.
    """
    source = program.source
    if folder is None or (folder / "inputs" / f"{_digest(source.encode())}.stan").exists():
        return source
    stored = (
        path.read_bytes().decode(errors="replace") for path in sorted(folder.glob("inputs/*.stan"))
    )
    return next((own for own in stored if _meaning(own) == _meaning(source)), source)


@functools.lru_cache(maxsize=64)
def _meaning(source: str) -> tuple[str, list[str]]:
    program = Program(source)
    return header_text(program), program.used_code()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]

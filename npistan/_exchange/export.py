"""Writing a study as files that plain Stan can sample."""

import json
import logging
import os
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from npistan._engine.stan.compiling import compiled
from npistan._engine.stan.density import Density, stan_json
from npistan._errors import NpistanError, listing
from npistan._exchange.indices import index_labels
from npistan._exchange.record import DATA_FILES, RECORD, read_record, unchanged, write_record
from npistan._exchange.standalone import Output, Standalone, Tuned
from npistan._model.grid import fitting_grid
from npistan._model.notes import setup_notes
from npistan._model.setup import Setup, for_fitting, set_up
from npistan._model.stan_data import stan_data
from npistan._model.start import hints
from npistan._output import write_text
from npistan._panel.panel import changed
from npistan._panel.warnings import design_warnings
from npistan._source.resolve import as_study
from npistan._study.sections import Sampler
from npistan._system import available_cores

SCRIPTS = ("run_stanli.py", "run_cmdstanpy.py", "run_cmdstanr.R")
DRAWS, PLAIN_WARMUP = 500, 1000
log = logging.getLogger("npistan")


def export(
    source: Any, out: str | os.PathLike[str], *, cores: int | None = None, **changes: Any
) -> Path:
    """Write a study as plain Stan: programs, data, initial values, labels and scripts.

    This takes as long as a fit's warm-up, which builds the frame. :func:`npistan.import_draws`
    makes a :class:`Fit` of the draws.

    Parameters
    ----------
    source, cores, **changes
        As for :func:`npistan.fit`.
    out
        The folder, which is returned. An earlier export there is replaced only if it has neither
        been edited nor sampled.

    Notes
    -----
    - ``model.stan``, ``data.json`` and ``inits.json`` are the model as written. A fixed parameter
      is the data ``fixed_NAME``, and the free part of a partly fixed one is ``free_NAME``.
    - ``framed.stan`` and ``framed_data.json`` are the same posterior in its frame. Both programs
      generate ``percent_reduction``.
    - ``inits/`` has each chain's place after the warm-up, and ``sampler.json`` the chains, draws,
      seed, step size and tree depth.
    - ``labels.json`` has each variable's ``sizes``, each size's ``labels``, the NPIs in each of the
      ``effects``, and the ``days_later`` to add to the dates of a region whose data begin late.
    - The ``run_`` scripts sample ``framed``, or ``model`` if that is their argument, and write
      ``draws/``. A rerun moves earlier draws to ``draws-1``, ``draws-2`` and so on.
    - ``study.nc`` has the study and its data, for bringing draws back.
    """
    if cores is not None and cores < 1:
        raise NpistanError(f"cores must be at least 1, not {cores}.")
    folder, study = Path(out), as_study(source, **changes)
    setup = for_fitting(set_up(study))
    sampler, effects = setup.study.sampler, _effects(setup)
    if sampler.approximate:
        raise NpistanError("An export is sampled exactly. Leave out sampler.approximate.")
    _replaceable(folder, sampler.chains)
    notes = [*setup_notes(study, setup), *design_warnings(setup.panel)]
    for note in (*setup.panel.notes, *notes):
        log.warning("%s", note)
    grid = fitting_grid(setup)
    with threadpool_limits(1):
        density = Density(setup.model.program, stan_data(setup, grid))
        start = hints(setup, grid, density)
        chains = Tuned(density, start, sampler, cores or available_cores())
    for note in chains.notes:
        log.warning("%s", note)
    plain = chains.as_written(effects)
    labels = index_labels(setup, grid, density.outputs(start.start), plain.program)
    files = _program_files(plain) | _program_files(chains.in_frame(effects))
    files["inits.json"] = files["inits/model_1.json"]
    for name, content in (("labels", labels), ("sampler", _settings(sampler, chains))):
        text = json.dumps(content, indent=1, ensure_ascii=False, default=lambda own: own.tolist())
        files[f"{name}.json"] = text + "\n"
    scripts = resources.files("npistan._exchange") / "scripts"
    files |= {name: (scripts / name).read_text(encoding="utf-8") for name in SCRIPTS}
    earlier = _replaceable(folder, sampler.chains)  # again, as the warm-up may have taken long
    for name, text in files.items():
        write_text(folder / name, text)
    for name in earlier - set(files):
        (folder / name).unlink(missing_ok=True)
    for note in notes:
        setup = Setup(setup.study, setup.model, changed(setup.panel, note))
    write_record(folder, study, setup, files, chains.framed)
    return folder


def _effects(setup: Setup) -> Output:
    has_mean = "alpha_in_force" in setup.model.program.declared("generated quantities")
    sets, total = (
        setup.study.effect_sets(setup.panel),
        f"effect_sets * alpha{'_in_force' * has_mean}",
    )
    members = np.array([[npi in own for npi in setup.panel.npis] for own in sets.values()], float)
    is_additive = setup.model.header.effects == "additive"
    return Output(
        "  int n_effect_sets;\n  matrix[n_effect_sets, n_npis] effect_sets;",
        {"n_effect_sets": len(sets), "effect_sets": members},
        "vector[n_effect_sets] percent_reduction",
        f"100 * {total}" if is_additive else f"100 * (1 - exp(-{total}))",
    )


def _program_files(own: Standalone) -> dict[str, str]:
    name = own.program.name
    try:
        compiled(own.program)
    except NpistanError as error:
        raise NpistanError(
            f"Cannot export {name}.stan. If a name is in use, rename it in your model.\n{error}"
        ) from error
    files = {f"{name}.stan": own.program.source, DATA_FILES[name]: stan_json(own.data)}
    return files | {f"inits/{name}_{c}.json": stan_json(v) for c, v in enumerate(own.inits, 1)}


def _settings(sampler: Sampler, chains: Tuned) -> dict[str, Any]:
    return {
        "chains": sampler.chains,
        "draws": sampler.draws or DRAWS,
        "seed": sampler.seed % 2**31,
        "model": {
            "warmup": PLAIN_WARMUP,
            "target_accept": sampler.target_accept or 0.9,
            "max_depth": sampler.max_depth or 10,
        },
        "framed": chains.settings(),
    }


def _replaceable(folder: Path, chains: int) -> set[str]:
    """The files of an earlier export. Anything else that is in the way is refused."""
    earlier = unchanged(folder, read_record(folder)) if (folder / RECORD).exists() else set()
    names = [*SCRIPTS, "inits.json", "labels.json", "sampler.json"]
    for name, data in DATA_FILES.items():
        names += [f"{name}.stan", data, *(f"inits/{name}_{c + 1}.json" for c in range(chains))]
    blocking = [name for name in names if name not in earlier and os.path.lexists(folder / name)]
    blocking += ["draws"] * any(folder.glob("draws/*.csv"))
    if blocking:
        raise NpistanError(
            f"{folder} holds work that an export would replace or outdate: "
            f"{listing(blocking, 4)}. Move that, or choose another --out."
        )
    return earlier

"""The layout of a stored fit: netCDF in ArviZ's groups. See npistan.load."""

import importlib.metadata
import json
import os
import tomllib
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import tomli_w
import xarray as xr

import npistan
from npistan._engine.stan.program import Program
from npistan._errors import NpistanError, listing
from npistan._model.catalog import find_model
from npistan._model.delay_data import delay_data
from npistan._model.grid import fitting_grid
from npistan._model.setup import Setup
from npistan._netcdf import read_netcdf
from npistan._panel.panel import Panel
from npistan._settings import Settings, plain
from npistan._source.study import FORMAT as STUDY_FORMAT
from npistan._source.study import Study, parse_toml

FORMAT = 1
LIBRARIES = ("stanli", "numpy", "scipy", "xarray")
ATTRIBUTES = (
    "study",
    "complete_study",
    "stan_source",
    "notes",
    "covariates",
    "verdict",
    "converged",
)
VARIABLES = {
    "posterior": ["alpha"],
    "sample_stats": ["diverging"],
    "observed_data": ["counts"],
    "constant_data": ["active", "span"],
}


def assemble(
    study: Study,
    setup: Setup,
    posterior: xr.Dataset,
    stats: xr.Dataset,
    daily: xr.Dataset | None,
    attrs: dict[str, Any],
) -> xr.DataTree:
    """A result that explains itself, and can be rerun forward without the user's files."""
    panel, complete = setup.panel, setup.study
    # Spell out every default, so that a later release cannot change what this fit means.
    complete = complete.replace(
        generation_interval=complete.generation_interval,
        delays={outcome: complete.delay(outcome) for outcome in panel.outcomes},
        options=_explicit(complete.options).replace(lead_in=_lead_in(setup)),
        sampler=_explicit(complete.sampler),
        effects=complete.effect_sets(panel),
    )
    versions = {name: importlib.metadata.version(name) for name in LIBRARIES}
    attrs = attrs | {
        "npistan_format": FORMAT,
        "created_at": datetime.now(UTC).isoformat(),
        "versions": json.dumps({"npistan": npistan.__version__} | versions),
        "study": study.to_toml(),
        "complete_study": tomli_w.dumps({"format": STUDY_FORMAT} | plain(complete)),
        "data_fingerprint": panel.fingerprint(),
        "notes": json.dumps(panel.notes),
        "covariates": json.dumps(panel.covariates),
        "delays": json.dumps(plain(delay_data(setup))),
        "stan_source": setup.model.program.source,
    }
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "posterior": posterior.assign_attrs(library_attributes()),
        "sample_stats": stats.assign_attrs(library_attributes()),
        "observed_data": panel.dataset[["counts"]],
        "constant_data": panel.dataset.drop_vars("counts"),
    }
    return xr.DataTree.from_dict(groups | ({} if daily is None else {"daily_draws": daily}))


def library_attributes() -> dict[str, str]:
    """ArviZ's names for them. Stored groups hold no time, so equal seeds give identical draws."""
    return {"inference_library": "npistan", "inference_library_version": npistan.__version__}


def expected_size(setup: Setup, n_parameters: int, n_daily: int, draws: int) -> int:
    """About how many bytes a fit takes, with so many draws in each chain."""
    sampler, panel = setup.study.sampler, setup.panel
    draws *= sampler.chains
    per_draw = 2 * (n_parameters - n_daily) + 20  # with what is derived, and the statistics
    daily = 4 * n_daily * min(sampler.daily_draws, draws)
    return 150_000 + 8 * draws * per_draw + daily + panel.counts.nbytes


def stored_panel(tree: xr.DataTree) -> Panel:
    dataset = tree["constant_data"].to_dataset().assign(counts=tree["observed_data"]["counts"])
    covariates, notes = (tuple(json.loads(tree.attrs[name])) for name in ("covariates", "notes"))
    return Panel(dataset, covariates, notes)


def stored_setup(tree: xr.DataTree) -> Setup:
    """The complete study, the Stan program and the panel that were fitted."""
    study = Study(**parse_toml(tree.attrs["complete_study"]))
    model = find_model(study.model, Program(tree.attrs["stan_source"], study.model))
    return Setup(study, model, stored_panel(tree), json.loads(tree.attrs.get("delays", "null")))


def read(path: str | os.PathLike[str]) -> xr.DataTree:
    path = Path(path) / "fit.nc" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise NpistanError(f"There is no fit at {path}. Check the path, or run `npistan fit`.")
    remedy = "Restore it from a copy, or fit the study again."
    tree = read_netcdf(xr.open_datatree, path, FORMAT, remedy)
    missing = [name for name in ATTRIBUTES if name not in tree.attrs]
    for group, names in VARIABLES.items():
        missing += [f"{group}/{name}" for name in names if name not in tree.children.get(group, ())]
    if missing:
        raise NpistanError(
            f"{path} is damaged, or no fit: it lacks {listing(missing, 3)}. {remedy}"
        )
    try:
        for name in ("study", "complete_study"):
            tomllib.loads(tree.attrs[name])
        for name in ("notes", "covariates", "model_checks", "delays"):
            json.loads(tree.attrs.get(name, "[]"))
    except (ValueError, TypeError, AttributeError) as error:
        raise NpistanError(f"{path} is damaged: its settings cannot be read. {remedy}") from error
    return tree


def _lead_in(setup: Setup) -> int | str:
    is_used = setup.model.header.seeding == "lead_in"
    return fitting_grid(setup).lead if is_used else setup.study.options.lead_in


def _explicit(settings: Settings) -> Settings:
    return settings.replace(**dict(settings))

"""From a study's settings to its panel, and to the sets of NPIs that it reports."""

import functools
import os
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from npistan._errors import NpistanError, listing
from npistan._panel.holdout import hidden_from
from npistan._panel.panel import BY_REGION, Panel, changed
from npistan._panel.preprocess import mask, preprocess, require
from npistan._panel.seasons import with_seasons
from npistan._study.data import Data
from npistan._study.preprocess import Preprocess
from npistan._study.study import StudySettings

JOINT = "all"  # the name of the effect of all NPIs together


def raw_panel(study: StudySettings, declared: Collection[str] = ()) -> Panel:
    """The study's data before any preprocessing. ``declared`` is as in ``read_data``."""
    if study._table is not None:
        return study._table
    if study.data.source:
        panel = _published(study.data.source, os.environ.get("NPISTAN_DATA"))
        given = study.data.model_dump(exclude_defaults=True, exclude={"source", "negatives"})
        if not given:
            return panel
        note = f"Options with nothing to act on, as published data are not files: {listing(given)}."
        return changed(panel, note)
    return read_panel(study, None, declared)


def read_panel(
    study: StudySettings, table: pd.DataFrame | None, declared: Collection[str]
) -> Panel:
    """The study's files, or ``table`` in their place. Naming its NPIs settles every column."""
    from npistan._files.read import read_data

    return read_data(study.data, table, ["*"] if study.npis else declared)


@functools.lru_cache(maxsize=4)
def _published(source: str, _folder: str | None) -> Panel:
    from npistan._panel.published import published_panel

    return published_panel(source)


def split_panel(study: StudySettings) -> tuple[Panel, np.ndarray]:
    """The preprocessed panel with nothing held out, and the days that the holdout hides."""
    raw, steps = raw_panel(study), study.preprocess

    def apply(steps: Preprocess) -> Panel:
        return preprocess(raw, steps, study.npis, study.outcomes, study.data.negatives)

    whole = with_seasons(apply(steps), steps, study.disease)
    uncut = whole
    if steps.holdout.regions:
        uncut = apply(steps.replace(cuts={}, skip_first={}, skip_last={}))
    return whole, hidden_from(whole, steps.holdout, uncut)


def fitted_panel(study: StudySettings) -> Panel:
    return mask(*split_panel(study), "that are held out")


def effect_sets(study: StudySettings, panel: Panel) -> dict[str, tuple[str, ...]]:
    sets = study.effects
    if not sets or study.preprocess.recode:
        shares = tuple(npi for npi in panel.npis if npi not in panel.covariates)
        sets = {npi: _with_lower_levels(npi, panel.npis) for npi in panel.npis}
        if len(shares) > 1:
            renamed = f"{JOINT} (the NPI)"
            while renamed in sets:
                renamed += "'"
            sets = {renamed if name == JOINT else name: npis for name, npis in sets.items()}
            sets[JOINT] = shares
    for name, npis in sets.items():
        try:
            require("NPI", npis, panel.npis)
        except NpistanError as error:
            raise NpistanError(f"effects.{name}: {error}") from error
    left_out = set(study.preprocess.leave_out)
    return {name: npis for name, npis in sets.items() if not left_out & set(npis)}


def _with_lower_levels(npi: str, npis: list[str]) -> tuple[str, ...]:
    """A level of an ordinal NPI, such as ``schools>=2``, is reported with the levels below it."""
    levels = {name: re.fullmatch(r"(.+)>=(\d+)", name) for name in npis}
    if not (own := levels[npi]):
        return (npi,)
    return tuple(n for n, v in levels.items() if v and v[1] == own[1] and int(v[2]) <= int(own[2]))


def without_traits(panel: Panel) -> tuple[Panel, pd.DataFrame | None]:
    """A panel less its variables by region that only a side table reads back so; and that table."""
    traits = [
        name
        for name, variable in panel.dataset.items()
        if variable.ndim == 1 and name not in BY_REGION and variable.notnull().any()
    ]
    if not traits:
        return panel, None
    keys = {"region": "place", "group": "group"} if panel.groups else {"region": "region"}
    columns = keys | {str(name): str(name) for name in traits}
    table = pd.DataFrame({header: panel.dataset[name].values for header, name in columns.items()})
    return changed(panel, dataset=panel.dataset.drop_vars(traits)), table


def neighbour_rows(panel: Panel) -> pd.DataFrame | None:
    """The table that reads back as a panel's neighbours."""
    if "neighbours" not in panel.dataset:
        return None
    weights = panel.dataset["neighbours"].reindex(neighbour=panel.regions, fill_value=0)
    size = len(panel.groups) or 1
    labels = {"region": panel.places, "neighbour": panel.places}
    weights = xr.DataArray(weights.values[::size, ::size], labels)
    rows = weights.to_series().rename("weight")
    return rows[((weights.values > 0) | (weights.values.T > 0)).ravel()].reset_index()


def contact_rows(panel: Panel) -> pd.DataFrame | None:
    """The table that reads back as a panel's contacts, whatever the groups are called."""
    if "contacts" not in panel.dataset.coords:
        return None
    matrix = panel.dataset["contacts"].values[: len(panel.groups)]
    labels = {"group": panel.groups, "contact": panel.groups}
    return xr.DataArray(matrix, labels).to_series().rename("contacts").reset_index()


def tidy_options(panel: Panel, data: Data) -> dict[str, Any]:
    """The ``[data]`` table under which a panel's tidy table reads back as that panel."""
    return {
        "outcomes": panel.outcomes,
        "npis": panel.npis,
        "covariates": list(panel.covariates),
        "keep": [str(name) for name in panel.dataset if name not in ("counts", "span", "active")],
        "cumulative": False,
        "period": 1,
        "negatives": "mask" if panel.revised and data.negatives == "auto" else data.negatives,
    }

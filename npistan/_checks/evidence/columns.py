"""Adding invented columns to a study, and leaving all else about it as it is."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from npistan._errors import NpistanError
from npistan._model.epidemics import fitted_cells
from npistan._model.setup import set_up
from npistan._panel.panel import Panel, changed
from npistan._panel.preprocess import event_day
from npistan._panel.seasons import season_labels
from npistan._source.panels import raw_panel
from npistan._source.resolve import with_table
from npistan._source.study import Study
from npistan._study.preprocess import Cut

ADDED_UP = ("counts", "population", "tests")  # over a region's groups


def by_place(panel: Panel, values: np.ndarray) -> Any:
    """Values by row, as values by region and group."""
    return values.reshape(len(panel.places), -1, *values.shape[1:])


def by_row(panel: Panel, values: np.ndarray) -> np.ndarray:
    """Values by region, for each of its groups."""
    return values.repeat(len(panel.groups) or 1, axis=0)


def informs(panel: Panel) -> np.ndarray:
    """By row: the days up to its last count. With seasons, those of its epidemics."""
    fitted = np.asarray(fitted_cells(panel).any(axis=0))
    so_far = np.logical_or.accumulate(fitted[:, ::-1], axis=1)[:, ::-1]
    return so_far & (panel.dataset["in_epidemic"].values > 0) if season_labels(panel) else so_far


def switches(panel: Panel) -> np.ndarray:
    """By row, day and NPI: its change since the day before, on the days that inform an effect."""
    return np.diff(panel.active, axis=1, prepend=panel.active[:, :1]) * informs(panel)[..., None]


def changing_measures(study: Study) -> list[str]:
    """The NPIs of the data that the study fits, and that change within a region."""
    if study.preprocess.recode:
        raise NpistanError("The study recodes its NPIs.")
    raw, fitted = raw_panel(study), set_up(study).panel
    changing = np.array(fitted.npis)[switches(fitted).any(axis=(0, 1))].tolist()
    if found := [npi for npi in changing if npi in raw.npis and npi not in fitted.covariates]:
        return found
    raise NpistanError("No NPI of the data changes over time.")


def free_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "'"
    return name


def with_terms_off(study: Study, *names: str) -> Study:
    """With every other term as the study has it, whatever is later added to the data."""
    terms = {name: on and name not in names for name, on in set_up(study).terms.items()}
    return study.change(options={"terms": terms}) if terms else study


def with_columns(
    study: Study, columns: Mapping[str, np.ndarray], *, covariates: bool = False
) -> Study:
    """``columns`` are by row and day of the raw panel. As measures they are also reported."""
    study = _with_fixed_cuts(study)
    raw, names = raw_panel(study), tuple(columns)
    dataset = raw.dataset.drop_dims("npi").assign_coords(npi=np.array([*raw.npis, *names], object))
    dataset["active"] = ("region", "date", "npi"), np.dstack([raw.active, *columns.values()])
    panel = dataclasses.replace(
        raw, dataset=dataset, covariates=raw.covariates + names * covariates
    )
    effects = study.effect_sets(study.panel()) | {n: (n,) for n in names if not covariates}
    return with_table(study.replace(effects=effects, npis=study.npis and study.npis + names), panel)


def without_groups(study: Study) -> Study:
    """On the counts of whole regions. An NPI of one group counts as its region's."""
    if not (raw := raw_panel(study)).groups:
        return study
    size, places = len(raw.groups), np.array(raw.places, dtype=object)
    dataset = raw.dataset.drop_vars(["place", "group", "contacts", "contact"], errors="ignore")
    whole = dataset.isel(region=slice(None, None, size)).assign_coords(region=places)
    for name in dataset.keys() & ADDED_UP:
        parts = (dataset[name].isel(region=slice(at, None, size)).values for at in range(size))
        whole[name] = whole[name].dims, sum(parts)
    whole["active"] = whole["active"].dims, by_place(raw, raw.active).max(axis=1)
    if "neighbours" in whole:
        whole = whole.reindex(neighbour=raw.regions[::size], fill_value=0)
        whole = whole.assign_coords(neighbour=places)
    return with_table(study, changed(raw, dataset=whole))


def _with_fixed_cuts(study: Study) -> Study:
    """A cut at the first lift must not follow that of an invented NPI."""
    raw, cuts = raw_panel(study), dict(study.preprocess.cuts)
    real = changed(raw, dataset=raw.dataset.sel(npi=list(study.npis or raw.npis)))
    for name, cut in cuts.items():
        if cut.first_lift:
            passed = 1.0 * (np.arange(len(raw.dates)) >= event_day(real, cut)[:, None])
            variable = f"after the {name} cut"
            raw = changed(raw, dataset=raw.dataset.assign({variable: (("region", "date"), passed)}))
            cuts[name] = Cut(after=cut.after, variable=variable)
    return with_table(study.replace(preprocess=study.preprocess.replace(cuts=cuts)), raw)

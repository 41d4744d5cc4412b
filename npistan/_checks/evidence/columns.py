"""Adding invented columns to a study, and leaving all else about it as it is."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from npistan._errors import NpistanError
from npistan._model.setup import set_up
from npistan._panel.panel import Panel, changed
from npistan._panel.preprocess import event_day
from npistan._source.panels import raw_panel
from npistan._source.resolve import with_table
from npistan._source.study import Study
from npistan._study.preprocess import Cut


def by_place(panel: Panel, values: np.ndarray) -> Any:
    """Values by row, as values by region and group."""
    return values.reshape(len(panel.places), -1, *values.shape[1:])


def by_row(panel: Panel, values: np.ndarray) -> np.ndarray:
    """Values by region, for each of its groups."""
    return values.repeat(len(panel.groups) or 1, axis=0)


def changing_measures(study: Study) -> list[str]:
    """The NPIs of the data that the study fits, and that change within a region."""
    if study.preprocess.recode:
        raise NpistanError("The study recodes its NPIs.")
    raw, fitted = raw_panel(study), study.panel()
    changing = np.array(fitted.npis)[np.ptp(fitted.active, axis=1).any(axis=0)].tolist()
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

"""From whatever a user passes to a study."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from npistan._errors import NpistanError, listing, unknown
from npistan._panel.panel import Panel
from npistan._source.panels import read_panel
from npistan._source.study import Study, named_studies
from npistan._study.data import Data
from npistan._study.diseases import COVID, disease_names, find_disease
from npistan._study.sections import Sampler


def studies() -> pd.DataFrame:
    """The named studies, with their model and description."""
    found = {name: Study.from_toml(path) for name, path in named_studies().items()}
    rows = [(name, study.model, study.description) for name, study in found.items()]
    return pd.DataFrame(rows, columns=["study", "model", "description"]).set_index("study")


def as_study(source: Any, **changes: Any) -> Study:
    """Make a study.

    Parameters
    ----------
    source
        A named study, a study file, one or more data files, a DataFrame, a Panel or a Study.
    **changes
        Fields of :class:`Study`, merged as by :meth:`Study.change`. Fields of :class:`Sampler`,
        such as ``seed``, may be given directly. ``None`` changes nothing.

    Examples
    --------
    >>> as_study("example", model="renewal", seed=7).sampler.seed
    7
    """
    return resolved(source, changes)


def resolved(source: Any, changes: dict[str, Any], declared: Collection[str] = ()) -> Study:
    """:func:`as_study`. A DataFrame is read at once, with ``declared`` as in ``read_data``."""
    changes = {key: value for key, value in changes.items() if value is not None}
    sampler = {key: changes.pop(key) for key in list(changes) if key in Sampler.model_fields}
    study = _base(source).change(**changes)
    study = study.change(sampler=sampler) if sampler else study
    if isinstance(source, pd.DataFrame):
        study._table = read_panel(study, source, declared)
    return study


study = as_study  # its public name


def require_disease(study: Study, outcomes: Sequence[str] | None = None) -> None:
    """A study names its disease, or has its own generation interval and delays to ``outcomes``.

    COVID-19's values are not a study's own, even if it restates them. By default the outcomes are
    all that the study's data have.
    """
    if study.disease or study.assume_covid:
        return
    covid = find_disease(COVID)

    def is_covid(own: Any, usual: Any) -> bool:
        return usual is not None and own.replace(days=None) == usual.replace(days=None)

    keys = ["generation_interval"] * is_covid(study.generation_interval, covid.generation_interval)
    keys += [
        f"delays.{name}"
        for name in (study.panel().outcomes if outcomes is None else outcomes)
        if name not in study.delays or is_covid(study.delays[name], covid.delays.get(name))
    ]
    if keys:
        raise NpistanError(
            "npistan assumes no disease. Pass --disease with one of "
            f"{listing(disease_names())} (in Python or a study file, set disease); or give your "
            f"own {listing(keys)} in a study file, which `npistan init` starts."
        )


def with_table(study: Study, panel: Panel) -> Study:
    """The same study on data held in memory, which stand before any preprocessing."""
    study = self_contained(study).replace()
    study._table = panel
    return study


def self_contained(study: Study) -> Study:
    """With the values of a published generation interval, so that it needs no download later."""
    if not getattr(interval := study.generation_interval, "source", None):
        return study
    values = interval.probabilities().tolist()
    return study.replace(generation_interval=interval.replace(source=None, values=values))


def _base(source: Any) -> Study:
    if isinstance(source, Study):
        return source
    if isinstance(source, Panel):
        return with_table(Study(), source)
    if isinstance(source, pd.DataFrame):
        return Study()
    names = list(source) if isinstance(source, list | tuple) else [source]
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise NpistanError(
            f"Cannot make a study from {type(source).__name__}. Pass a study's name, a path, "
            "a DataFrame, a Panel or a Study."
        )
    first = Path(names[0])
    if len(names) == 1 and names[0] in named_studies():
        return Study.from_toml(named_studies()[str(names[0])])
    if len(names) == 1 and first.suffix.lower() == ".toml":
        return Study.from_toml(first)
    if not first.suffix and not first.exists():
        raise unknown("study or file", str(first), named_studies())
    return Study(name=first.stem, data=Data(files=tuple(str(Path(n).absolute()) for n in names)))

"""The study: everything that defines a fit, as one immutable value."""

import os
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from npistan._errors import NpistanError, unknown
from npistan._settings import Settings, merged, plain
from npistan._study.checks import Checks
from npistan._study.data import Data
from npistan._study.delay_tails import is_cut_more
from npistan._study.delays import _Delay
from npistan._study.diseases import COVID, find_disease
from npistan._study.preprocess import Preprocess
from npistan._study.priors import _Prior
from npistan._study.regression import Regression
from npistan._study.sections import Options, Sampler

DEFAULT_MODEL = "general"
BY_MODEL = ("priors", "options", "sampler", "generation_interval")


class StudySettings(Settings):
    """The values of a :class:`npistan.Study`, which describes them, and how they are changed."""

    name: str = "study"
    description: str = ""
    model: str = DEFAULT_MODEL
    written_for: str | None = None
    disease: str | None = None
    assume_covid: bool = False
    outcomes: tuple[str, ...] = ()
    npis: tuple[str, ...] = ()
    report: tuple[Literal["new_region", "strictest_in_region", "impact"], ...] = ()
    data: Data = Field(default_factory=Data)
    preprocess: Preprocess = Field(default_factory=Preprocess)
    options: Options = Field(default_factory=Options)
    priors: dict[str, _Prior] = Field(default_factory=dict)
    generation_interval: _Delay = Field(
        default_factory=lambda: find_disease(COVID).generation_interval
    )
    delays: dict[str, _Delay] = Field(default_factory=dict)
    effects: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    labels: dict[str, str] = Field(default_factory=dict)
    truth: dict[str, float] = Field(default_factory=dict)
    extra: dict[str, Any] = Field(default_factory=dict)
    by_model: dict[str, dict[str, Any]] = Field(default_factory=dict)
    sampler: Sampler = Field(default_factory=Sampler)
    regression: Regression = Field(default_factory=Regression)
    checks: Checks = Field(default_factory=Checks)
    _table: Any = PrivateAttr(default=None)  # a panel held in memory, in place of files

    @field_validator("model", "written_for", mode="before")
    @classmethod
    def _path_as_text(cls, model: Any) -> Any:
        return os.fspath(model) if isinstance(model, os.PathLike) else model

    @field_validator("extra", "by_model", mode="before")
    @classmethod
    def _plain_values(cls, table: Any) -> Any:
        return plain(table)

    @field_validator("by_model")
    @classmethod
    def _known_sections(cls, tables: dict[str, dict[str, Any]]) -> Any:
        for key in (key for table in tables.values() for key in table if key not in BY_MODEL):
            raise unknown("key", key, BY_MODEL)
        return tables

    @field_validator("disease")
    @classmethod
    def _known_disease(cls, name: str | None) -> str | None:
        name = name and name.lower()
        find_disease(name)
        return name

    @field_validator("generation_interval")
    @classmethod
    def _published_interval(cls, interval: Any) -> Any:
        return _as_published(interval, find_disease(COVID).generation_interval)

    @field_validator("delays")
    @classmethod
    def _published_delays(cls, delays: dict[str, Any]) -> dict[str, Any]:
        published = find_disease(COVID).delays
        return {name: _as_published(own, published.get(name)) for name, own in delays.items()}

    @model_validator(mode="after")
    def _interval_of_disease(self) -> Self:
        """Like any default it stays unset, so that it follows a change of disease."""
        if "generation_interval" not in self.model_fields_set:
            self.__dict__["generation_interval"] = find_disease(self.disease).generation_interval
        return self

    def replace(self, **changes: Any) -> Self:
        """A copy with whole fields replaced."""
        noise = (changes.get("priors", self.priors) or {}).get("noise_sd")
        restated = noise != self.priors.get("noise_sd") or {"model", "priors"} <= set(changes)
        study = super().replace(**(self._origin(changes, restated) | changes))
        study._table = self._table
        return study

    def change(self, **changes: Any) -> Self:
        """A copy with changes merged in, table by table. ``None`` removes a key.

        A table that names a ``family``, or a settings object, replaces the old one whole. What is
        changed here also overrides ``by_model``.
        """
        current = plain(self) | self._times_to_change(changes)
        for table in current.get("by_model", {}).values():
            for section in set(table) & set(changes):
                if section == "generation_interval" or not isinstance(changes[section], Mapping):
                    del table[section]
                else:
                    table[section] = merged(table[section], dict.fromkeys(changes[section]))
        restated = isinstance(changes.get("priors"), Mapping) and "noise_sd" in changes["priors"]
        values = merged(current, self._origin(changes, restated) | changes)
        study = type(self)(**{key: value for key, value in values.items() if value is not None})
        study._table = self._table
        return study

    def _origin(self, changes: Mapping[str, Any], noise_restated: bool) -> dict[str, Any]:
        """``written_for`` after the changes, where it differs."""
        model, origin = changes.get("model", self.model) or DEFAULT_MODEL, self.written_for
        if "noise_sd" in self.priors or (self.by_model and self.model.endswith(".stan")):
            origin = origin or self.model
        if noise_restated or origin == str(model):
            origin = None
        return {} if origin == self.written_for else {"written_for": origin}

    def _times_to_change(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The generation interval and delays into which changes are merged.

        Values that only restate the disease's follow a change of disease. The ``days`` of a
        disease's delay suit its own values alone, so they go if they would cut a changed one.
        """
        old = new = find_disease(self.disease)
        if "disease" in changes:
            new = find_disease(type(self)(disease=changes["disease"]).disease)

        def start(own: Any, was: Any, now: Any, change: Any) -> Any:
            if own == was and new is not old:
                own = None
            if isinstance(change, Mapping) and now is not None:
                own = own or now
                if _outgrows_days(own, change, now):
                    own = own.replace(days=None)
            return plain(own)

        interval = (
            self.generation_interval if "generation_interval" in self.model_fields_set else None
        )
        times = {
            "generation_interval": start(
                interval,
                old.generation_interval,
                new.generation_interval,
                changes.get("generation_interval"),
            )
        }
        changed = changes["delays"] if isinstance(changes.get("delays"), Mapping) else {}
        if self.delays or changed:
            was, now = old.from_infection(), new.from_infection()
            times["delays"] = plain(
                {
                    name: start(
                        self.delays.get(name), was.get(name), now.get(name), changed.get(name)
                    )
                    for name in (*self.delays, *changed)
                }
            )
        return times

    def delay(self, outcome: str) -> Any:
        """The delay from infection to an outcome: the study's own, or else its disease's."""
        if outcome in self.delays:
            return self.delays[outcome]
        disease = find_disease(self.disease)
        if outcome in (known := disease.from_infection()):
            return known[outcome]
        message = f"The study gives no delay from infection to {outcome}"
        if self.disease:
            message += f", and npistan has no source for one in {disease.label}"
        form = '{ family = "gamma", mean = 7, sd = 3 }'
        message += f". Add your own, in the form delays.{outcome} = {form}."
        if disease.incubation:
            message += (
                " It includes the incubation period, which has a mean of {:.1f} days and an sd of "
                "{:.1f}. Counts by date of onset need no more: name their column onsets, and list "
                "it in data.outcomes.".format(*disease.incubation.moments())
            )
        raise NpistanError(message)


def _as_published(delay: Any, published: Any) -> Any:
    """The default delay, with its ``days``, for one that restates its values as ``init`` does."""
    return published if published and delay == published.replace(days=None) else delay


def _outgrows_days(delay: Any, change: Mapping[str, Any], usual: Any) -> bool:
    """Whether a delay has the disease's ``days``, and they would cut more of it once changed."""
    if (delay.family, delay.days) != (usual.family, usual.days) or not delay.days:
        return False
    try:
        changed = type(delay)(**merged(plain(delay), change))
    except NpistanError:  # another family, or a mistake that the study reports with its place
        return False
    return is_cut_more(changed, usual, delay.days)

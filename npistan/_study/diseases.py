"""The diseases that a study can name, read from ``data/diseases.toml``."""

import functools
import tomllib
from typing import Any

from pydantic import Field

from npistan._errors import unknown
from npistan._settings import Settings
from npistan._study.delay_maths import at_centre
from npistan._study.delays import Sum, _Delay
from npistan._study.priors import _Prior
from npistan._system import shipped

COVID = "covid-19"  # what a study that names no disease assumes


class Disease(Settings):
    """``delays`` run from infection, and ``from_onset`` from the end of the ``incubation``."""

    label: str
    r0: _Prior
    generation_interval: _Delay
    delays: dict[str, _Delay] = Field(default_factory=dict)
    incubation: _Delay | None = None
    from_onset: dict[str, _Delay] = Field(default_factory=dict)
    caveat: str = ""
    seasonal: bool = False  # whether it returns every year

    def from_infection(self) -> dict[str, Any]:
        """The delay to each outcome that has a source.

        An uncertain delay is fitted as a negative binomial, which can be neither as narrow as an
        incubation period nor as skewed as a lognormal. Those keep their shape, and are fixed.
        """
        if self.incubation is None:
            return dict(self.delays)
        found = {"onsets": at_centre(self.incubation)}
        for outcome, own in self.from_onset.items():
            parts = [self.incubation, own]
            is_skewed = own.family == "lognormal"
            found[outcome] = Sum(parts=[at_centre(part) for part in parts] if is_skewed else parts)
        return found | self.delays


@functools.cache
def _tables() -> dict[str, Any]:
    return tomllib.loads((shipped("data") / "diseases.toml").read_text(encoding="utf-8"))


def disease_names() -> list[str]:
    return list(_tables())


@functools.cache
def find_disease(name: str | None) -> Disease:
    name = COVID if name is None else name
    if name not in _tables():
        raise unknown("disease", name, _tables())
    return Disease(**_tables()[name])

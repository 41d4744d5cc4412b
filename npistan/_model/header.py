"""What a model file says of itself, in TOML on lines that start with ``//!``."""

import re
import tomllib
from typing import Any, Literal

from pydantic import Field, PositiveFloat

from npistan._engine.stan.program import Program
from npistan._settings import Settings, merged

STAGES = ("infections", "counts")  # their includes state defaults, which the file itself overrides


class Term(Settings):
    """A part of a model that a study can switch, and the variable of the data that it needs."""

    on: bool = True
    needs: str | None = None


class Header(Settings):
    """See docs/editing.md."""

    contract: Literal[1, 2] = 1
    summary: str = ""
    family: str = "default"
    series: Literal["outcome", "region"] = "outcome"
    generation: Literal["moments", "weights"] = "moments"
    seeding: Literal["lead_in", "first_count"] = "lead_in"
    noise: Literal["daily", "walk", "weekly", "none"] = "daily"
    noise_on: Literal["growth", "log_r"] = "growth"
    early_nodes: bool = False
    whole_weeks: bool = False
    true_scale: bool | str = False
    effects: Literal["multiplicative", "additive"] = "multiplicative"
    covariate_sd: PositiveFloat | None = None
    delay_floor: PositiveFloat | None = None
    powers: dict[str, float] = Field(default_factory=dict)
    spreads: tuple[str, ...] = ()
    outcomes: tuple[str, ...] = ()
    terms: dict[str, Term] = Field(default_factory=dict)
    r_terms: tuple[str, ...] = ()
    priors: dict[str, Any] = Field(default_factory=dict)
    options: dict[str, Any] = Field(default_factory=dict)
    sampler: dict[str, Any] = Field(default_factory=dict)


def header_text(program: Program) -> str:
    return "\n".join(re.findall(r"(?m)^\s*//!(.*)$", program.source))


def read_header(program: Program) -> Header:
    own, table = tomllib.loads(header_text(program)), {}
    if "contract" not in own:
        table = _implied(program, own)
    for stage in STAGES:
        defaults = own.pop(stage, {})
        table = merged(table, defaults if isinstance(defaults, dict) else {stage: defaults})
    tables = {key: table.get(key, {}) | v for key, v in own.items() if isinstance(v, dict)}
    return Header(**(table | own | tables))


def _implied(program: Program, own: dict[str, Any]) -> dict[str, Any]:
    """In contract 1, these names of variables and families stand for header keys."""
    data, parameters = program.declared("data"), program.declared("parameters")
    return {
        "generation": "weights" if "w" in program.declared("transformed parameters") else "moments",
        "seeding": "first_count" if "seeding" in data else "lead_in",
        "noise_on": "log_r" if own.get("family") in ("noisy-r", "renewal") else "growth",
        "early_nodes": "early_day" in data,
        "true_scale": "ifr" in data,
        "spreads": ["effect_sd"] if "alpha_z" in parameters else [],
    }

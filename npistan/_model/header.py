"""What a model file says of itself, in TOML: after ``//!``, and after ``//:`` for a parameter."""

import re
import tomllib
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat

from npistan._engine.stan.program import Program
from npistan._errors import unknown
from npistan._settings import Settings, merged

# Their includes state defaults, which the file itself overrides.
STAGES = ("transmission", "infections", "counts")
ROLE = re.compile(r"(?m)^([^/\n]*;)\s*//:(.*)$")
Kind = Literal[
    "r0", "r0_mean", "scale", "generation_mean", "generation_sd", "delay_mean", "nodes", "sizes",
    "effect", "spread", "share", "share_sd", "share_z", "background", "ratio", "susceptible",
    "group_share", "noisy_effect",
]  # fmt: skip


class Term(Settings):
    """A part of a model that a study can switch. See docs/editing.md."""

    on: bool = True
    needs: str | None = None
    needs_outcome: str | None = None
    needs_term: str | None = None
    needs_data: Literal["seasons", "groups"] | None = None
    unless: tuple[str, ...] = ()
    needs_option: str | None = None
    needs_outcomes: int = 1
    needs_regions: int = 1
    early_days: int = 0
    optional: dict[str, float] = Field(default_factory=dict)
    r_term: str | None = None
    simulated: bool = True


class Role(Settings):
    """What npistan knows of a parameter beyond its sizes and bounds. See docs/editing.md."""

    role: Kind | None = None
    process: Literal["transmission", "infections", "share", "counts"] | None = None
    power: float = 0
    start: Annotated[float, Field(gt=0, lt=1)] = 0.5
    like: str | None = None
    log_of: str | None = None
    stored: str | None = None
    nuisance: bool = False
    simulated: float | None = None


class Header(Settings):
    """See docs/editing.md."""

    contract: Literal[2] = 2
    summary: str = ""
    family: str = "default"
    series: Literal["outcome", "region"] = "outcome"
    generation: Literal["moments", "weights"] = "moments"
    seeding: Literal["lead_in", "first_count"] = "lead_in"
    own_start: NonNegativeInt | None = None
    one_calendar: bool = False
    noise: Literal["daily", "walk", "weekly", "none"] = "daily"
    noise_on: Literal["growth", "log_r"] = "growth"
    early_nodes: bool = False
    whole_weeks: bool = False
    true_scale: bool | str = False
    effects: Literal["multiplicative", "additive"] = "multiplicative"
    covariate_sd: PositiveFloat | None = None
    delay_floor: PositiveFloat | None = None
    delay_doubt: tuple[PositiveFloat, PositiveFloat] | None = None
    powers: dict[str, float] = Field(default_factory=dict)
    spreads: tuple[str, ...] = ()
    roles: dict[str, Role] = Field(default_factory=dict)
    outcomes: tuple[str, ...] = ()
    terms: dict[str, Term] = Field(default_factory=dict)
    r_terms: tuple[str, ...] = ()
    learned: dict[str, str] = Field(default_factory=dict)
    labels: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    priors: dict[str, Any] = Field(default_factory=dict)
    options: dict[str, Any] = Field(default_factory=dict)
    sampler: dict[str, Any] = Field(default_factory=dict)

    def role(self, parameter: str) -> Role:
        return self.roles.get(parameter) or Role()

    @property
    def further_effects(self) -> list[str]:
        """The parameters beside ``alpha`` that must converge as effects do."""
        return [name for name, own in self.roles.items() if own.role == "effect"]

    def with_role(self, role: str) -> str | None:
        """The parameter that has this role."""
        return next((name for name, own in self.roles.items() if own.role == role), None)


def header_text(program: Program) -> str:
    return "\n".join(re.findall(r"(?m)^\s*//!(.*)$", program.source))


def read_header(program: Program) -> Header:
    own, table = tomllib.loads(header_text(program)), {"roles": _declared_roles(program)}
    for stage in STAGES:
        defaults = own.pop(stage, {})
        table = merged(table, defaults if isinstance(defaults, dict) else {stage: defaults})
    table = merged(table, {"roles": own.pop("roles", {})})
    tables = {key: table.get(key, {}) | v for key, v in own.items() if isinstance(v, dict)}
    header = Header(**(table | own | tables))
    roles = {name: header.role(name).replace(power=power) for name, power in header.powers.items()}
    roles |= {n: roles.get(n, header.role(n)).replace(role="spread") for n in header.spreads}
    _require_declared(program, header)
    r_terms = (*header.r_terms, *(term.r_term for term in header.terms.values() if term.r_term))
    return header.replace(roles=header.roles | roles, r_terms=r_terms)


def _require_declared(program: Program, header: Header) -> None:
    known = list(program.declared("transformed parameters", "generated quantities"))
    for name, own in header.roles.items():
        if own.stored and own.stored not in known:
            raise unknown(f"variable to store for {name}", own.stored, known)


def _declared_roles(program: Program) -> dict[str, Any]:
    return {
        name: tomllib.loads(f"role = {{{text}}}")["role"]
        for declaration, text in ROLE.findall(program.source)
        for name in Program(f"parameters {{{declaration}}}").declared("parameters")
    }

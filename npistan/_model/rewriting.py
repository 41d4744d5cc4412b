"""The changes that npistan makes to a model's text. All keep its line numbers."""

import re
from collections.abc import Collection
from dataclasses import replace

from npistan._engine.stan.program import COMMENT, Declaration, Program, _split

TEXTBOOK = re.compile(
    r"counts\s*~\s*neg_binomial_2\(\s*expected\s*,\s*dispersion\[count_dispersion\]\s*\)\s*;"
)
QUICK = (
    "real_counts ~ reported(expected, dispersion, count_dispersion, distinct_counts, "
    "distinct_dispersion, distinct_times);"
)

ANY_SHAPE = re.compile(r"\bcounts\s*~\s*neg_binomial_2\(\s*expected\s*,\s*count_shape\s*\)\s*;")


def with_quick_counts(program: Program) -> Program:
    """The usual negative binomial, in a form that has the same density and a faster gradient."""
    source = TEXTBOOK.sub(lambda found: QUICK + "\n" * found[0].count("\n"), program.source)
    return replace(program, source=source)


def with_quick_shapes(program: Program) -> Program:
    """The same for counts with a shape each. Only a fit may use it, as it cannot be drawn from."""
    if "surveyed_lpdf" not in program.source:
        return program
    quick = "real_counts ~ surveyed(expected, count_shape);"
    source = ANY_SHAPE.sub(lambda found: quick + "\n" * found[0].count("\n"), program.source)
    return replace(program, source=source)


def declared_bounds(own: Declaration) -> tuple[float, float]:
    """The bounds that are written as numbers, also once they are joined with a prior's."""
    ends = {"lower": -float("inf"), "upper": float("inf")}
    for side, text in _constraint(own).items():
        if side in ends and (found := re.fullmatch(r"(?:fm..\()?([-\d.e]+)(?:, prior_.*)?", text)):
            ends[side] = float(found[1])
    return ends["lower"], ends["upper"]


def with_prior_bounds(program: Program, names: Collection[str] | None = None) -> Program:
    """Each parameter that has a ``prior_NAME`` is declared within that prior's bounds too."""
    data, declared = program.declared("data"), program.declared("parameters")
    texts = {name: _bounded(own, data.get(f"prior_{name}")) for name, own in declared.items()}
    changed = {name for name, own in declared.items() if texts[name] != own.text}
    changed &= set(declared if names is None else names)
    code = COMMENT.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), program.source)
    opening = re.search(r"(?:^|\})\s*parameters\s*\{([^}]*)", code)
    if not opening or not changed:
        return program
    source = program.source
    for found in reversed(list(re.compile(r"[^;\s][^;]*;").finditer(code, *opening.span(1)))):
        own = Program(f"parameters {{{found[0]}}}").declared("parameters")
        if changed & set(own):
            text = " ".join((texts[n] if n in changed else own[n].text) + ";" for n in own)
            text = " ".join(text.split()) + "\n" * found[0].count("\n")
            source = source[: found.start()] + text + source[found.end() :]
    return replace(program, source=source)


def _constraint(own: Declaration) -> dict[str, str]:
    pairs = (part.partition("=") for part in _split(own.constraint, ",") if part.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


def _bounded(own: Declaration, prior: Declaration | None) -> str:
    ends = _constraint(own)
    plain = own.type in ("real", "vector", "row_vector", "matrix") and set(ends) <= {
        "lower",
        "upper",
    }
    if prior is None or prior.sizes[:1] != ("6",) or not plain:
        return own.text
    for row, (side, tighter) in enumerate({"lower": "fmax", "upper": "fmin"}.items(), 1):
        if prior.name not in ends.get(side, ""):
            bound = f"{prior.name}[{row}]" + "'" * (len(prior.sizes) == 2)
            ends[side] = f"{tighter}({ends[side]}, {bound})" if side in ends else bound
    if ends == _constraint(own):
        return own.text
    outer, inner = (
        ", ".join(own.sizes[: own.n_array_dims]),
        ", ".join(own.sizes[own.n_array_dims :]),
    )
    kind = f"{own.type}<lower={ends['lower']}, upper={ends['upper']}>"
    return f"{outer and f'array[{outer}] '}{kind}{inner and f'[{inner}]'} {own.name}"

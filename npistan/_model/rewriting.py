"""The changes that npistan makes to a model's text. All keep its line numbers."""

import re
from dataclasses import replace

from npistan._engine.stan.program import COMMENT, Declaration, Program, _split

QUICK = (
    "real_counts ~ reported(expected, dispersion, count_dispersion, distinct_counts, "
    "distinct_dispersion, distinct_times);"
)
# By the shape of a negative binomial: a statement with the same density and a faster gradient.
QUICK_FORMS = {
    "dispersion[count_dispersion]": QUICK,
    "count_shape": "real_counts ~ surveyed(expected, count_shape);",
}


def with_quick_counts(program: Program, shape: str) -> Program:
    """With the quick form of ``counts ~ neg_binomial_2(expected, shape)``."""
    textbook = rf"\bcounts\s*~\s*neg_binomial_2\(\s*expected\s*,\s*{re.escape(shape)}\s*\)\s*;"
    source = re.sub(
        textbook, lambda found: QUICK_FORMS[shape] + "\n" * found[0].count("\n"), program.source
    )
    return replace(program, source=source)


def declared_bounds(own: Declaration) -> tuple[float, float]:
    """The bounds that are written as numbers, also once they are joined with a prior's."""
    ends = {"lower": -float("inf"), "upper": float("inf")}
    for side, text in _constraint(own).items():
        if side in ends and (found := re.fullmatch(r"(?:fm..\()?([-\d.e]+)(?:, prior_.*)?", text)):
            ends[side] = float(found[1])
    return ends["lower"], ends["upper"]


def with_prior_bounds(program: Program) -> Program:
    """Each parameter that has a ``prior_NAME`` is declared within that prior's bounds too."""
    data, declared = program.declared("data"), program.declared("parameters")
    texts = {name: _bounded(own, data.get(f"prior_{name}")) for name, own in declared.items()}
    changed = {name for name, own in declared.items() if texts[name] != own.text}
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

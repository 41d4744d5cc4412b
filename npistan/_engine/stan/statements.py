"""The distribution statements of a Stan program, and a program that writes out what they state.

A model states each distribution once, in its model block. To draw from one, that block is run
again as generated quantities, with each statement replaced by a record of its arguments.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from npistan._engine.stan.program import Program, _enclosed, _split
from npistan._engine.stan.rebuilding import from_blocks, simple_statements, without_density

TILDE = re.compile(r"(?P<left>[^~]+?)\s*~\s*(?P<family>\w+)\s*(?P<rest>\(.*)", re.DOTALL)
TARGET = re.compile(r"target\s*\+=\s*(?P<family>\w+)_lu?p[dm]f\s*(?P<rest>\(.*)", re.DOTALL)
LEFT = re.compile(r"to_vector\(\s*(?P<flat>\w+)\s*\)|(?P<name>\w+)\s*(?P<index>\[.*\])?", re.DOTALL)
FUNCTIONS = """
real stated_like(real old, real x) { return x; }
vector stated_like(vector old, vector x) { return x; }
vector stated_like(vector old, array[] real x) { return to_vector(x); }
real stated_part(real x, int i) { return x; }
vector stated_part(vector x, int i) { return segment(x, i, 1); }
"""


@dataclass(frozen=True)
class Statement:
    """``variable[index] ~ family(arguments) T[truncation]``, and its place in the model block."""

    variable: str
    index: str
    flattened: bool
    family: str
    arguments: tuple[str, ...]
    truncation: tuple[str, ...]
    start: int
    is_plain: bool  # on the whole variable, and outside any loop or condition

    def is_just(self, family: str, *arguments: str) -> bool:
        """Whether it gives the whole variable exactly this distribution."""
        own = tuple("".join(text.split()) for text in self.arguments)
        return self.is_plain and not self.truncation and (self.family, own) == (family, arguments)


def statements(program: Program) -> list[Statement]:
    """Those whose left side is a variable or a part of one, in order."""
    found = (_parsed(*own) for own in simple_statements(program.blocks.get("model", "")))
    return [statement for statement in found if statement]


def recording(
    program: Program, wanted: Sequence[Statement], known: Collection[str], scored: bool = False
) -> Program:
    """The program, with generated quantities ``stated_I_K`` in the shape of each variable.

    For statement I, K = 0 is positive where it applies. If its family is ``known``, the arguments
    and then any bounds follow. If not, there follow a draw from the family's ``_rng`` and, if
    ``scored``, each element's log probability.
    """
    declared = program.declared("data", "parameters", "transformed parameters")
    holders, records = [], {}
    for number, statement in enumerate(wanted):
        own = declared[statement.variable]
        sizes = [" * ".join(f"({s})" for s in own.sizes)] if statement.flattened else own.sizes
        kind = "row_vector" if own.type == "row_vector" and not statement.flattened else "vector"
        kind, listed = ("real", kind, "matrix")[min(len(sizes), 2)], ", ".join(sizes)
        lines = _record(statement, f"stated_{number}", statement.family in known, scored)
        for k in range(len(lines)):
            name = f"stated_{number}_{k}"
            holders.append(
                f"{kind}[{listed}] {name} = rep_{kind}(0, {listed});"
                if sizes
                else f"real {name} = 0;"
            )
        records[statement.start] = " ".join(lines)
    blocks = dict(program.blocks)
    body = without_density(blocks.pop("model"), records)
    blocks["functions"] = blocks.get("functions", "") + FUNCTIONS
    later = blocks.get("generated quantities", "")
    blocks["generated quantities"] = "\n".join([*holders, f"{{{body}}}", later])
    return from_blocks(blocks, program.name)


def _record(statement: Statement, prefix: str, known: bool, scored: bool) -> list[str]:
    """One line for each holder. Adding to zeros spreads a single value over a vector."""
    at, family, listed = statement.index, statement.family, ", ".join(statement.arguments)
    values = ["1"]
    if known:
        ends = zip(statement.truncation, ("negative", "positive"), strict=False)
        values += [*statement.arguments, *(text or f"{side}_infinity()" for text, side in ends)]
    else:
        values.append(f"stated_like({prefix}_1{at}, {family}_rng({listed}))")
    lines = [f"{prefix}_{k}{at} = {prefix}_{k}{at} + ({text});" for k, text in enumerate(values)]
    if scored and not known and at:
        lines.append(f"{prefix}_2{at} = {family}_lpmf({statement.variable}{at} | {listed});")
    elif scored and not known:
        parts = ", ".join(f"stated_part({text}, stated_i)" for text in statement.arguments)
        one = f"{statement.variable}[stated_i : stated_i]"
        lines.append(
            f"for (stated_i in 1 : rows({prefix}_2)) "
            f"{prefix}_2[stated_i] = {family}_lpmf({one} | {parts});"
        )
    return lines


def _parsed(text: str, start: int, once: bool) -> Statement | None:
    if not (found := TILDE.fullmatch(text) or TARGET.fullmatch(text)):
        return None
    inside, rest = _enclosed(found["rest"], "(", ")")
    left = found.groupdict().get("left")
    if left is None:
        left, _, inside = inside.partition("|")
    side = LEFT.fullmatch(left.strip())
    if not side or not (not rest or rest.startswith("T")):
        return None
    arguments = tuple(own.strip() for own in _split(inside, ",") if own.strip())
    bounds = _split(_enclosed(rest[1:].lstrip(), "[", "]")[0], ",") if rest else []
    name, index = side["flat"] or side["name"], side["index"] or ""
    truncation = tuple(own.strip() for own in bounds)
    flattened, plain = bool(side["flat"]), once and not index
    return Statement(name, index, flattened, found["family"], arguments, truncation, start, plain)

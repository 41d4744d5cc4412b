"""Joining a model's terms, each with blocks of its own, into one ordinary Stan program."""

import re
from collections.abc import Iterator

from npistan._engine.stan.program import COMMENT, Program
from npistan._errors import NpistanError

BLOCKS = (
    *("functions", "data", "transformed data", "parameters", "transformed parameters"),
    *("model", "generated quantities"),
)


def joined(program: Program) -> Program:
    """Blocks of one name become one, in the order in which they stand. Lines keep their origins.

    The comments above a block stay with it. A program that repeats no block is left as it is.
    """
    code = COMMENT.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), program.source)
    blocks = list(_blocks(code))
    names = [name for name, _, _ in blocks]
    if len(set(names)) == len(names) or not set(names) <= set(BLOCKS):
        return program
    origins = program.origins or ((program.name, 0),) * (code.count("\n") + 1)

    def lines(start: int, stop: int) -> list[tuple[str, tuple[str, int]]]:
        own = zip(program.source[start:stop].split("\n"), origins[code.count("\n", 0, start) :])  # noqa: B905
        return [(line, origin) for line, origin in own if line.strip()]

    ends = [0, *(closing + 1 for _, _, closing in blocks)]
    if code[ends[-1] :].strip():
        file, line = origins[code.count("\n", 0, len(code) - len(code[ends[-1] :].lstrip()))]
        raise NpistanError(f"{file}, line {line}: a block has no end, or this is in no block.")
    found = lines(ends[-1], len(code))
    for wanted in (name for name in BLOCKS if name in names):
        body = []
        for (name, opening, closing), end in zip(blocks, ends, strict=False):
            if name == wanted:
                above = lines(end, len(code[:opening].rstrip().removesuffix(name.split()[-1])))
                body += [own for own in above if own[0].strip() != name.split()[0]]
                body += lines(opening + 1, closing)
        place = origins[code.count("\n", 0, blocks[names.index(wanted)][1])]
        found += [(f"{wanted} {{", place), *body, ("}", place)]
    source = "".join(line + "\n" for line, _ in found)
    return Program(source, program.name, tuple(origin for _, origin in found))


def _blocks(code: str) -> Iterator[tuple[str, int, int]]:
    """Each outermost block's name, and the places of its two braces."""
    depth = end = opening = 0
    for brace in re.finditer("[{}]", code):
        opening = opening if depth else brace.start()
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            yield " ".join(code[end:opening].split()), opening, brace.start()
            end = brace.end()

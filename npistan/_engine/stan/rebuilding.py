"""Making one Stan program out of the blocks of another."""

import re
from collections.abc import Mapping

from npistan._engine.stan.program import COMMENT, Program, _split
from npistan._engine.stan.statements import _simple

BLOCKS = (
    "functions",
    "data",
    "transformed data",
    "parameters",
    "transformed parameters",
    "model",
    "generated quantities",
)


def from_blocks(blocks: Mapping[str, str], name: str) -> Program:
    """The blocks are put in Stan's order."""
    return Program("".join(f"{n} {{\n{blocks[n]}\n}}\n" for n in BLOCKS if n in blocks), name)


def masked(source: str) -> str:
    """With spaces for comments and strings, so that every character keeps its place."""
    return COMMENT.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), source)


def commented_blocks(program: Program) -> dict[str, str]:
    """The body of each block as it was written."""
    blocks, start = {}, 0
    for piece in _split(masked(program.source), ""):
        name, brace, _ = piece.partition("{")
        if brace:
            body = program.source[start + len(name) + 1 : start + len(piece) - 1]
            blocks[" ".join(name.split())] = body.strip("\n")
        start += len(piece)
    return blocks


def without_density(body: str, replacements: Mapping[int, str]) -> str:
    """A model block that can run as generated quantities.

    Statements that add to the density are removed, or replaced if ``replacements`` has their start.
    """
    for text, start, _ in reversed(list(_simple(body))):
        if re.search(r"~|\btarget\b|_lp\s*\(|^(reject|print)\b", text):
            body = f"{body[:start]}{{{replacements.get(start, '')}}}{body[start + len(text) + 1 :]}"
    return body

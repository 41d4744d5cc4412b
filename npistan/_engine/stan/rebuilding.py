"""Making one Stan program out of the blocks of another."""

import re
from collections.abc import Iterator, Mapping

from npistan._engine.stan.program import COMMENT, Program, _enclosed, _split

CONTROL = re.compile(r"\s*(?:[{}]|else\b|(?P<head>for|while|if|profile)\s*(?=\())")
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


def simple_statements(body: str) -> Iterator[tuple[str, int, bool]]:
    """Each statement that ends in a semicolon, its start, and whether it always runs once."""
    at, depth, governed = 0, 0, False
    while body[at:].strip():
        if control := CONTROL.match(body, at):
            at, mark = control.end(), control[0].strip()
            if control["head"]:
                at = len(body) - len(_enclosed(body[at:], "(", ")")[1])
            depth += (mark == "{") - (mark == "}")
            governed = mark not in ("{", "}")
            continue
        at = len(body) - len(body[at:].lstrip())
        end = re.compile(r'(?:"[^"\n]*"|[^;])*').match(body, at).end()  # type: ignore[union-attr]
        yield body[at:end], at, not depth and not governed
        at, governed = end + 1, False


def without_density(body: str, replacements: Mapping[int, str]) -> str:
    """A model block that can run as generated quantities.

    Statements that add to the density are removed, or replaced if ``replacements`` has their start.
    """
    for text, start, _ in reversed(list(simple_statements(body))):
        if re.search(r"~|\btarget\b|_lp\s*\(|^(reject|print)\b", text):
            body = f"{body[:start]}{{{replacements.get(start, '')}}}{body[start + len(text) + 1 :]}"
    return body

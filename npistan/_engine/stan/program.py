"""A Stan program as text: its includes, blocks and top-level declarations."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from npistan._errors import NpistanError

INCLUDE = re.compile(r"^\s*#include\s+[\"<]?([^\s\">]+)[\">]?")
COMMENT = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
TOKEN = re.compile(r'"[^"\n]*"|[\w.]+|\S')
DENSITY_SUFFIX = re.compile(r"_(lu?p[dm]f|lc?cdf|cdf)$")  # `y ~ f()` calls f_lpdf and its kin
TYPES = (
    "int|real|complex\\w*|vector|row_vector|matrix|simplex|unit_vector|ordered|positive_ordered|"
    "sum_to_zero_\\w+|cholesky_factor_\\w+|co(?:v|rr)_matrix|\\w+_stochastic_matrix"
)
TYPE = re.compile(rf"(?:array\s*\[(?P<array>.*?)\]\s*)?(?P<type>{TYPES})\b\s*", re.DOTALL)


@dataclass(frozen=True)
class Declaration:
    """One declared variable. ``sizes`` are Stan expressions, array dimensions first."""

    name: str
    type: str
    sizes: tuple[str, ...]
    n_array_dims: int
    constraint: str
    text: str  # the declaration alone, without a value or its semicolon


@dataclass(frozen=True)
class Program:
    """Source with its includes pasted in, and the file and line that each line came from."""

    source: str
    name: str = "model"
    origins: tuple[tuple[str, int], ...] = ()

    @classmethod
    def read(cls, path: Path, include_paths: Sequence[Path] = ()) -> "Program":
        """Includes are looked for beside the file first, then in ``include_paths``."""
        lines = _lines(path, [path.parent, *include_paths], (path.resolve(),))
        source = "".join(line + "\n" for line, _ in lines)
        return cls(source, path.stem, tuple(origin for _, origin in lines))

    @cached_property
    def blocks(self) -> dict[str, str]:
        """The body of each block, without comments."""
        code = COMMENT.sub(lambda found: found[0] if found[0][0] == '"' else " ", self.source)
        found = (piece.partition("{") for piece in _split(code, "") if "{" in piece)
        return {" ".join(name.split()): body.rstrip()[:-1] for name, _, body in found}

    def declared(self, *blocks: str) -> dict[str, Declaration]:
        """The variables that the given blocks declare at their top level, in order."""
        return {own.name: own for block in blocks for own in _declared(self.blocks.get(block, ""))}

    def used_code(self) -> list[str]:
        """The tokens that can bear on a result: no comments, and no function that is never used."""
        blocks = dict(self.blocks)
        unused = [TOKEN.findall(text) for text in _split(blocks.pop("functions", ""), ";")]
        tokens = [t for name, body in blocks.items() for t in (name, *TOKEN.findall(body))]
        while True:
            names = {DENSITY_SUFFIX.sub("", token) for token in tokens}
            used = [own for own in unused if _function_name(own) in names]
            if not used:
                return tokens
            unused = [own for own in unused if own not in used]
            tokens += [token for own in used for token in own]

    def explain(self, message: str) -> str:
        """One of Stan's messages, with its line numbers turned into the files' own."""

        def place(found: re.Match[str]) -> str:
            line = int(found[1])
            if not 1 <= line <= len(self.origins):
                return f"{self.name}, line {line}"
            return "{}, line {}".format(*self.origins[line - 1])

        def renumber(found: re.Match[str]) -> str:
            line = min(int(found[1]), len(self.origins))
            return f"{self.origins[line - 1][1] if line else found[1]:>6}:"

        message = re.sub(r"'[^'\n]*', line (\d+)", place, message)
        return re.sub(r"(?m)^ +(\d+):", renumber, message).strip()


def _lines(
    path: Path, folders: Sequence[Path], within: tuple[Path, ...]
) -> list[tuple[str, tuple[str, int]]]:
    """``within`` holds the real paths of this file and of those that include it."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        reason = getattr(error, "strerror", "it is not UTF-8 text")
        raise NpistanError(f"Cannot read the Stan file {path}: {reason}.") from error
    lines, name = [], str(path)
    for number, line in enumerate(text.splitlines(), 1):
        if not (wanted := "#include" in line and INCLUDE.match(line)):
            lines.append((line, (name, number)))
            continue
        found = next((f / wanted[1] for f in folders if (f / wanted[1]).is_file()), None)
        if found is None or (real := found.resolve()) in within:
            problem = "includes itself" if found else f"is not in {' or '.join(map(str, folders))}"
            raise NpistanError(f"{path}, line {number}: {wanted[1]} {problem}. Correct the path.")
        lines += _lines(found, folders, (*within, real))
    return lines


def _split(code: str, separator: str) -> list[str]:
    """Pieces that end at a separator outside all brackets, or at an outermost closing brace."""
    pieces, depth, start = [], 0, 0
    for found in re.finditer(r'"[^"\n]*"|[][(){};,]', code):
        mark = found[0]
        depth += (mark in "([{") - (mark in ")]}")
        if depth == 0 and (mark == separator or (mark == "}" and separator != ",")):
            pieces.append(code[start : found.end() - (mark == separator)])
            start = found.end()
    return [*pieces, code[start:]]


def _function_name(tokens: list[str]) -> str:
    """The word before the parenthesis that opens the arguments, without a density's suffix."""
    pairs = itertools.pairwise(tokens)
    name = next((a for a, b in pairs if b == "(" and a.isidentifier() and a != "tuple"), "")
    return DENSITY_SUFFIX.sub("", name)


def _enclosed(text: str, opening: str, closing: str) -> tuple[str, str]:
    """What a leading bracket encloses, and the rest."""
    if not text.startswith(opening):
        return "", text
    depth = 0
    for index, character in enumerate(text):
        depth += (character == opening) - (character == closing)
        if depth == 0:
            return text[1:index], text[index + 1 :].lstrip()
    return "", text


@lru_cache(maxsize=256)
def _declared(body: str) -> tuple[Declaration, ...]:
    return tuple(own for text in _split(body, ";") for own in _declarations(text.strip()))


def _declarations(statement: str) -> Iterator[Declaration]:
    if not (found := TYPE.match(statement)):
        return
    constraint, rest = _enclosed(statement[found.end() :], "<", ">")
    own, rest = _enclosed(rest, "[", "]")
    outer, inner = ([s.strip() for s in _split(t, ",")] if t else [] for t in (found["array"], own))
    prefix = statement[: len(statement) - len(rest)]
    for name in (part.partition("=")[0].strip() for part in _split(rest, ",")):
        if name.isidentifier():
            sizes = (*outer, *inner)
            yield Declaration(name, found["type"], sizes, len(outer), constraint, prefix + name)

"""The parts of the manual that are made from the source, as Markdown for MyST."""

import inspect
import re
import sys
import textwrap
from pathlib import Path

import typer
from typer.testing import CliRunner

import npistan
from npistan._cli import build
from npistan._settings import Settings

# A definition starts at the margin and ends with a brace there.
STAN_FUNCTION = re.compile(
    r"^(?:/\*\*(?P<comment>(?:(?!\*/).)*)\*/\n)?"
    r"(?P<code>(?P<signature>\w[\w\[\], ]* (?P<name>\w+)\([^{]*\)) \{$.*?^\})",
    re.MULTILINE | re.DOTALL,
)


def python() -> str:
    """Every public name, from its signature and docstring."""
    sections: dict[str, list[str]] = {"Functions": [], "Settings": [], "Results and errors": []}
    modules = ""
    for name in sorted(npistan.__all__):
        value = getattr(npistan, name)
        if inspect.ismodule(value):
            members = [_entry(member, getattr(value, member)) for member in value.__all__]
            modules += _section(value.__name__, [f".. automodule:: {value.__name__}\n", *members])
        elif inspect.isclass(value):
            kind = "Settings" if issubclass(value, Settings) else "Results and errors"
            sections[kind].append(_entry(name, value))
        else:
            sections["Functions"].append(_entry(name, value))
    home = ".. currentmodule:: npistan\n"
    return "".join(_section(title, [home, *own]) for title, own in sections.items()) + modules


def _entry(name: str, value: object) -> str:
    if not inspect.isclass(value):
        return f".. autofunction:: {name}\n"
    hidden = ("_", "model_") if issubclass(value, Settings) else ("_",)  # model_ is pydantic's
    members = {
        member
        for base in value.__mro__
        if base.__module__.startswith("npistan")
        for member, own in vars(base).items()
        if not member.startswith(hidden) and hasattr(own, "__get__")
    }
    options = f"   :members: {', '.join(sorted(members))}\n   :undoc-members:\n" * bool(members)
    return f".. autoclass:: {name}\n{options}"


def _section(title: str, directives: list[str]) -> str:
    return f"\n## {title}\n\n```{{eval-rst}}\n" + "\n".join(directives) + "```\n"


def stan(root: Path) -> str:
    """Every Stan function by file, with its comment and its code."""
    text = ""
    for path in sorted((root / "stan/functions").glob("*.stan")):
        source = path.read_text(encoding="utf-8")
        text += f"\n## {path.name}\n\n"
        if opening := re.match(r"(?s)/\*\n(.*?)\*/", source):
            text += _prose(opening[1])
        functions = list(STAN_FUNCTION.finditer(source))
        if len(functions) != len(re.findall(r"(?m)^\}", source)):
            sys.exit(f"{path} has a function that does not start and end at the margin.")
        for found in functions:
            if not found["comment"]:
                sys.exit(f"{found['name']} in {path} needs a /** comment */ just above it.")
            text += (
                f"\n### `{found['name']}`\n\n```{{code-block}} stan\n:class: signature\n\n"
                f"{' '.join(found['signature'].split())}\n```\n\n"
                f"{_prose(found['comment'])}\n<details><summary>Code</summary>\n\n"
                f"```stan\n{found['code']}\n```\n\n</details>\n"
            )
    return text


def _prose(comment: str) -> str:
    """Indented paragraphs become code, and ``@param`` and ``@return`` a list."""
    text, *tags = re.split(r"(?m)^@", re.sub(r"(?m)^ \* ?", "", comment).strip())
    paragraphs = [
        f"```text\n{textwrap.dedent(own)}\n```" if own.startswith("  ") else own
        for own in text.strip().split("\n\n")
    ]
    items = [re.sub(r"^param (\w+)", r"`\1`:", " ".join(tag.split())) for tag in tags]
    items = [re.sub("^return", "Returns:", item) for item in items]
    return "\n\n".join(paragraphs) + "\n\n" + "".join(f"- {item}\n" for item in items)


def commands() -> str:
    """The help of every command."""
    app, text = build(), ""
    for name in typer.main.get_command(app).commands:
        run = CliRunner().invoke(app, [name, "--help"], prog_name="npistan", catch_exceptions=False)
        text += f"\n## {name}\n\n```text\n{run.output}```\n"
    return text

"""A report is passed on, so it names files without the folders that they are in."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from markupsafe import Markup

ROOT = r"(?:/|[A-Za-z]:[\\/]|\\\\)"
QUOTED = re.compile(rf'"({ROOT}[^"\n]*[\\/])[^"\n]*"')  # as in a study, with any spaces
BARE = re.compile(rf"""(?<![^\s"'`(\[=,]){ROOT}(?:[^\s\\/"'*]+[\\/]+)+""")


def without_folders(folder: Path, studies: Iterable[str]) -> Callable[[Any], Any]:
    """A filter for each value of a page. ``studies`` are in TOML, and name folders in full."""
    named = {own for study in studies for own in QUOTED.findall(study)}
    named |= {own.replace("\\\\", "\\") for own in named}
    named |= {f"{own}/" for own in (folder.absolute(), folder.resolve())}
    longest_first = sorted((own for own in named if own.strip("/")), key=len, reverse=True)
    known = re.compile(rf"(?<![\w/])(?:{'|'.join(map(re.escape, longest_first)) or '(?!)'})")

    def shortened(value: Any) -> Any:
        if (
            not isinstance(value, str)
            or isinstance(value, Markup)
            or value.startswith("data:image")
        ):
            return value
        return BARE.sub("", known.sub("", value))

    return shortened

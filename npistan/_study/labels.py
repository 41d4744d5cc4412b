"""What people are shown in place of the names of a study's effects and NPIs."""

import re
from collections.abc import Collection, Iterable, Mapping

import pandas as pd

LEVEL = re.compile(r"(.+)>=(\d+)")  # of an ordinal NPI
OF_GROUP = re.compile(r"(.+)\[(.+)\]")


def label(name: str, labels: Mapping[str, str]) -> str:
    """A level of an ordinal NPI, and an effect on one group, take their NPI's label."""
    if name in labels:
        return labels[name]
    if (part := OF_GROUP.fullmatch(name)) and (whole := label(part[1], labels)) != part[1]:
        return f"{whole} ({label(part[2], labels)})"
    if (part := LEVEL.fullmatch(name)) and part[1] in labels:
        return f"{labels[part[1]]}, level {part[2]}"
    return name


def split_group(effect: str, effects: Collection[str]) -> tuple[str, str]:
    """``holiday[child]`` as its effect and group, if ``holiday`` is one of the ``effects``."""
    part = OF_GROUP.fullmatch(effect)
    return (part[1], part[2]) if part and part[1] in effects else (effect, "")


def ordinal_levels(npis: Iterable[str]) -> dict[str, dict[int, str]]:
    """For each ordinal NPI: its columns, by rising level."""
    found: dict[str, dict[int, str]] = {}
    for part in sorted(filter(None, map(LEVEL.fullmatch, npis)), key=lambda own: int(own[2])):
        found.setdefault(part[1], {})[int(part[2])] = part[0]
    return found


def labelled_as(table: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """A table that carries the labels to its figure."""
    table.attrs["labels"] = dict(labels)
    return table

"""The account of a reading: what was noted, and which options found something to act on."""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from npistan._errors import listing
from npistan._study.data import Data

# Options whose every entry is accounted for by itself.
ITEMISED = (
    *("columns", "select", "exclude", "ignore", "missing", "rename", "scale", "totals"),
    *("add_columns", "rates"),
)
# Options that are refused if they name nothing.
_CHECKED = (*Data.PATH_FIELDS, "source", "per_file", "npis", "levels", "covariates", "keep")


@dataclass
class Account:
    """Notes in order, and each use of an option: its ``per_file`` key, name and entry."""

    notes: list[str] = field(default_factory=list)
    used: set[tuple[str | None, str, str | None]] = field(default_factory=set)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def use(self, option: str, entry: str | None = None, key: str | None = None) -> None:
        self.used.add((key, option, entry))

    def idle(self, options: Data) -> Iterator[tuple[str | None, str, str | None]]:
        """What was asked for and has not been used so far."""
        common = options.model_dump(exclude_defaults=True)
        for key, given in [(None, common), *options.per_file.items()]:
            for option, value in given.items():
                for entry in _entries(option, value):
                    if option not in _CHECKED and (key, option, entry) not in self.used:
                        yield key, option, entry

    def closed(self, options: Data) -> tuple[str, ...]:
        """All notes, the last of which names the options that did nothing."""
        idle = [
            option + f" ({entry})" * (entry is not None) + f" for {key}" * (key is not None)
            for key, option, entry in self.idle(options)
        ]
        last = [f"Options with nothing to act on: {listing(idle, 50)}."] if idle else []
        return tuple(dict.fromkeys([*self.notes, *last]))


def _entries(option: str, value: Any) -> list[Any]:
    if option in ("columns", "select", "exclude"):
        return [entry for name, given in value.items() for entry in pairs(name, given)]
    return list(value) if option in ITEMISED else [None]


def several(given: Any) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def pairs(name: str, given: Any) -> list[str]:
    return [f"{name}={item}" for item in several(given)]


@dataclass(frozen=True)
class Source:
    """One file or DataFrame, with the options that hold for it."""

    name: str
    options: Data
    account: Account = field(default_factory=Account)
    own: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # Its part of per_file.
    parts: Collection[str] = ()
    is_file: bool = True

    @classmethod
    def of(
        cls, path: str | None, parts: Collection[str], options: Data, account: Account
    ) -> "Source":
        """``parts`` are its other keys in ``per_file``: the option that gave it, and its place."""
        own = {k: v for k, v in options.per_file.items() if k in parts or names_file(k, path)}
        for given in own.values():
            changes = dict(given)
            for name, value in given.items():
                if isinstance(value, Mapping):
                    changes[name] = getattr(options, name) | value
                elif name in ("ignore", "missing"):
                    changes[name] = (*getattr(options, name), *value)
            if {"cumulative", "totals"} & set(given):
                changes = {"cumulative": None, "totals": ()} | changes
            options = options.replace(**changes, per_file={})
        name = "The DataFrame" if path is None else path
        return cls(name, options, account, own, parts, path is not None)

    def note(self, text: str) -> None:
        self.account.note(f"{self.name}: {text}")

    def has_own(self, option: str) -> bool:
        return any(option in given for given in self.own.values())

    def use(self, option: str, entry: str | None = None) -> None:
        for key in self.own:
            self.account.use(option, entry, key)
        if entry is not None or not self.has_own(option):
            self.account.use(option, entry)


def names_file(key: str, path: str | None) -> bool:
    """Whether a key of ``per_file`` is a file's name, or the end of its path."""
    if path is None:
        return False
    parts = tuple(part for part in Path(os.path.normpath(key)).expanduser().parts if part != "..")
    file = Path(path).expanduser()
    return any(
        p.parts[-len(parts) :] == parts
        for p in (Path(os.path.normpath(file.absolute())), file.resolve())
    )

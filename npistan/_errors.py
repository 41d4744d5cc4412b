"""The one exception that users are meant to see, and helpers for its wording."""

import difflib
from collections.abc import Iterable


class NpistanError(ValueError):
    """Something the user can mend. The message says what, where and how."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown(kind: str, name: object, choices: Iterable[str]) -> NpistanError:
    """The error for a mistyped name, with the nearest valid one and the choices."""
    choices = list(choices)
    near = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return NpistanError(f"Unknown {kind} {name!r}.{hint} Choose from: {listing(choices, 30)}.")

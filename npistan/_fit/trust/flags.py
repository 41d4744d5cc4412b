"""A finding of a check, and the effects whose estimates it puts in doubt."""

from collections.abc import Collection
from typing import NamedTuple


class Flag(NamedTuple):
    """It bears on the named ``effects``, and on each effect of one of the ``npis``.

    If neither is given, it bears on all.
    """

    message: str
    npis: Collection[str] | None = None
    effects: Collection[str] | None = None

    def bears_on(self, effect: str, npis: Collection[str]) -> bool:
        if self.npis is None and self.effects is None:
            return True
        return effect in (self.effects or ()) or not set(npis).isdisjoint(self.npis or ())

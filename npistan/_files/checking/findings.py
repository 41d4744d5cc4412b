"""What is odd in the counts. Each finding is named, and nothing is changed."""

import difflib
from collections.abc import Collection

import numpy as np

from npistan._errors import listing
from npistan._files.account import Account
from npistan._files.tables.block import Block
from npistan._files.values.dates import iso
from npistan._study.data import Data


def note_oddities(block: Block, outcome: str, options: Data, account: Account) -> None:
    """Name negative and fractional counts and sudden jumps, all of which are kept."""
    counts = block.counts[outcome]
    if (counts < 0).any():
        account.use("negatives")
        values = counts[counts < 0]
        advice = f" A fit applies the option negatives ({options.negatives})." * (
            options.negatives != "auto"
        )
        if len(values) > 2 and np.ptp(values) == 0 and not block.revised:
            advice += (
                f" If {values[0]:g} is a code for a hidden count, name it in the option missing."
            )
        account.note(f"{outcome} are negative for {block.places(counts < 0, counts, 40)}.{advice}")
    if (fractional := counts % 1 > 0).any():
        account.note(
            f"{outcome} are not whole numbers for {block.places(fractional, counts, 3)}. If they "
            "are per so many people, say so with the option rates."
        )
    rate = np.pad(counts / block.span[outcome], ((0, 0), (7, 7)), constant_values=np.nan)
    around = np.full(counts.shape, np.nan)
    for shift in (*range(7), *range(8, 15)):
        around = np.fmax(around, rate[:, shift : shift + block.n_days])
    if (jump := (counts >= 100) & (rate[:, 7:-7] > 5 * np.maximum(around, 20))).any():
        account.note(
            f"{outcome} jump to over five times any count within a week, perhaps a backlog, for "
            f"{block.places(jump, counts)}."
        )
    repeats = (counts[:, 1:] == counts[:, :-1]) | np.isnan(counts[:, 1:])
    telling = (counts[:, 1:] >= 20).sum(axis=0) >= 3
    copied = np.flatnonzero(repeats.all(axis=0) & telling) + 1
    if 0 < len(copied) < telling.sum() / 4:
        account.note(
            f"{outcome} repeat those of the day before in every region on "
            f"{listing(iso(block.first + day) for day in copied)}, as if a report were copied."
        )


def note_renamed(block: Block, chosen: Collection[str], account: Account) -> None:
    """Name the ``chosen`` regions that end as another begins, or begin as another ends."""
    observed = np.any([~np.isnan(values) for values in block.counts.values()], axis=0)
    positive = np.any([values > 0 for values in block.counts.values()], axis=0)
    pairs = _successions(block, positive, by_name=True) | _successions(
        block, observed, by_name=False
    )
    if found := [text for pair, text in pairs.items() if any(name in chosen for name in pair)]:
        account.note(
            f"{listing(found, 20)}. If that is one region under two names, join them with the "
            'option rename (--rename "OLD=NEW").'
        )


def _successions(block: Block, active: np.ndarray, *, by_name: bool) -> dict[tuple[str, str], str]:
    """Pairs of regions; ``by_name``, only those of which one's name is within the other's."""
    some = active.any(axis=1)
    first, last = active.argmax(axis=1), block.n_days - 1 - active[:, ::-1].argmax(axis=1)
    pairs = {}
    for row in np.flatnonzero(some & (last < last[some].max(initial=0)))[:500]:
        step, old = first - last[row], block.regions[row]
        heirs = np.flatnonzero(some & (step >= 0) & (step <= 14) & (first > first[row]))
        named = {block.regions[heir]: heir for heir in heirs[np.argsort(step[heirs])][:50]}
        if by_name:
            found = [new for new in named if f" {old} " in f" {new} " or f" {new} " in f" {old} "]
        else:
            adjacent = [name for name, heir in named.items() if step[heir] in (1, 2, 7)]
            found = difflib.get_close_matches(old, named, 1, 0.5) or adjacent[:3]
        for new in found:
            pairs[old, new] = (
                f"{old!r} ends on {iso(block.first + last[row])} and {new!r} begins on "
                f"{iso(block.first + first[named[new]])}"
            )
    return pairs

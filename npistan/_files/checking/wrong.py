"""Data that are known to be wrong. They are left out or refused, and never only noted."""

import re
from collections.abc import Collection

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._files.account import Account
from npistan._files.tables import names
from npistan._files.tables.block import Block, before, pick
from npistan._files.tables.countries import country
from npistan._study.data import Data

_WHOLE = re.compile(
    r"(grand |national |state |county )?(totals?|totale|totaal|totalt|sum|summe|(ins)?gesamt)"
    r"( (general|nacional|national|cases))?|all( (regions|areas|states|counties|districts|"
    r"provinces))?|overall|national|nacional|(nation|state|country) ?wide|bundesweit|全国|合計|合计"
)
_INTERVENTION = re.compile(
    r"\b(npis?|interventions?|polic(y|ies)|measures?|\w*mask\w*|wearing|cover\w*|clos\w+|"
    r"schools?|universit\w+|holidays?|vacations?|lockdowns?|curfews?|bans?|banned|restrict\w*|"
    r"gatherings?|events?|stay|shelter\w*|distanc\w+|quarantin\w+|isolat\w+|tracing|stringency|"
    r"mandat\w+|orders?|tiers?|(tele)?work\w*|business\w*|shops?|restaurants?|travel|campaigns?)\b"
)
_OBSERVED = re.compile(r"\b(pos|prevalence|occupancy|absen\w+|ili|cfr)\b")


def check_regions(block: Block) -> None:
    """Refuse the regions that an earlier step found fault with, if they are still in use."""
    if faulty := [region for region in block.regions if region in block.faults]:
        others = f" The same holds for {listing(faulty[1:], 20)}." * (len(faulty) > 1)
        raise NpistanError(block.faults[faulty[0]] + others)


def without_wholes(block: Block, options: Data, account: Account) -> Block:
    """Without any region that holds the others, whose counts a fit would use twice."""
    while len(block.regions) > 1:
        counts = max(block.counts.values(), key=np.nansum)
        sums = np.nansum(counts, axis=1)
        largest = np.flatnonzero(sums >= 0.98 * sums.max())
        called = [row for row in largest if _WHOLE.fullmatch(names.words(block.regions[row]))]
        row = int(called[0] if called else sums.argmax())
        name, seen = block.regions[row], ~np.isnan(counts[row])
        whole = counts[row, seen]
        rest = np.nansum(counts[:, seen], axis=0) - whole
        telling = whole.sum() >= 50 and (sums > 0).sum() > 2 and np.ptp(whole) > 0
        if not (called and (sums > 0).sum() > 1) and not (
            telling and _holds(block, name, whole, rest)
        ):
            if telling and len(largest) == 1 and len(sums) > 6:
                _check_one_level(block, name, whole, rest)
            break
        if options.regions and telling and (whole == rest).all():
            raise NpistanError(
                f"{block.name}: {name} is the sum of the other regions, so a fit would count them "
                "twice. Take it out of the option regions."
            )
        if options.regions:
            account.note(f"{name} looks like the sum of the others, and is kept (option regions).")
            account.use("regions")
            break
        account.note(
            f"Left out {name}, which is the sum of the other regions, so that a fit does not count "
            "them twice. If it is a region of its own, name the regions in the option regions."
        )
        block = block.only([i for i in range(len(sums)) if i != row])
    return block


def _holds(block: Block, name: str, whole: np.ndarray, rest: np.ndarray) -> bool:
    """Whether a series is the sum of the others, perhaps with some cases of unknown place."""
    if (whole == rest).all():
        return len(whole) > 2
    share, off = rest.sum() / whole.sum(), np.abs(whole - rest).sum() / whole.sum()
    some = (whole > 0) & (rest > 0)
    if not 0.75 <= share <= 1.1 or some.sum() < 6:
        return False
    # Counts of different people differ at least by Poisson noise, which makes this about 1.
    noise = np.mean((share * whole - rest)[some] ** 2 / (share**2 * whole + rest)[some])
    if some.sum() >= 14 and noise < 0.2:
        return True
    if off <= 0.02 and ((whole >= rest).mean() >= 0.95 or noise > 3 or len(block.regions) > 4):
        return True
    others = [region for region in block.regions if region != name]
    return bool(
        off <= 0.1
        and len(others) > 3
        and country(name, block.countries)
        and np.mean([bool(country(region, block.countries)) for region in others]) < 0.5
    )


def _check_one_level(block: Block, name: str, whole: np.ndarray, rest: np.ndarray) -> None:
    for levels in (2, 3):
        if len(whole) > 2 and np.abs(levels * whole - rest).sum() <= 0.001 * rest.sum():
            raise NpistanError(
                f"{block.name}: the other regions add up to {levels} times {name}, so they are "
                "areas within each other, and a fit would count them more than once. Keep one "
                "level with the option select, exclude or regions."
            )


def check_population(block: Block) -> None:
    """Refuse more events within a year than there are people."""
    people = block.extra.get("population")
    if people is None:
        return
    for outcome, counts in block.counts.items():
        running = np.nancumsum(counts, axis=1)
        yearly = running - np.pad(running, ((0, 0), (365, 0)))[:, : block.n_days]
        most = yearly.max(axis=1)
        if (rows := np.flatnonzero((most > people) & (people > 0))).size:
            found = (f"{block.regions[r]} ({most[r]:,.0f} among {people[r]:,.15g})" for r in rows)
            raise NpistanError(
                f"{block.name}: within a year there are more {outcome} than the population in "
                f"{listing(found)}. If the population is in thousands, say so with the option "
                "scale (--scale population=0.001). If the counts are running totals, name them "
                "in the option totals. Otherwise correct the data, or leave those regions out."
            )


def check_npis(block: Block, declared: Collection[str]) -> None:
    """Refuse an undeclared column that moves like an observation, such as test positivity."""
    for name in (name for name in block.undeclared if name in block.npis and name not in declared):
        values, header = np.where(block.present, block.npis[name], np.nan), names.words(name)
        known = ~np.isnan(values)
        fractions = values[(values > 0) & (values < 1)]
        observed = names.is_measure(name) or _OBSERVED.search(header)
        imposed, n_values = _INTERVENTION.search(header), len(np.unique(fractions))
        if n_values < 3:
            continue
        steps = values - pick(values, before(known))
        # A weekly figure that is repeated in daily rows changes on one day in seven.
        moving = (np.abs(steps) > 0).sum() >= 0.12 * (~np.isnan(steps)).sum()
        phased = (values == 1).any() and len(fractions) < known.sum() / 2
        drifts = moving and not phased and n_values >= 6
        if (observed and drifts) if imposed else (observed or drifts):
            raise NpistanError(
                f"{block.name}: {name} lies from 0 to 1, but changes from row to row as a "
                "measurement does. If it follows the epidemic, like the share of positive tests, "
                "it would take the credit for the NPIs' effects: leave it out with the option "
                f'ignore (--ignore "{name}"). If it is an NPI, name the NPIs in the option npis; '
                "or name it in covariates or keep."
            )

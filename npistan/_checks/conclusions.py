"""Whether a stated conclusion holds in one fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from npistan._study.checks import Claim

LEAST_ADDITIVE = 1.0  # percent: additive effects are positive by construction, so 0 tests nothing


def holds(claim: Claim, draws: pd.DataFrame, ranked: Sequence[str], additive: bool) -> float:
    """1 or 0, or NaN if an effect is missing. ``draws`` has a column for each effect."""
    if not {claim.effect, claim.times or claim.effect} <= set(draws):
        return np.nan
    medians = draws.median()
    values = draws if claim.probability else medians
    own, unit = values[claim.effect], values[claim.times] if claim.times else 1
    above = claim.above
    if additive and above == 0 and not claim.times:
        above = LEAST_ADDITIVE
    inside = np.ones(np.shape(own), bool)
    if above is not None:
        inside &= np.asarray(own > above * unit)
    if claim.at_most is not None:
        inside &= np.asarray(own <= claim.at_most * unit)
    others = medians[medians.index.isin(ranked)] - medians[claim.effect]
    return float(
        inside.mean() >= (claim.probability or 1)
        and (others > 0).sum() < (claim.highest or np.inf)
        and (others < 0).sum() < (claim.lowest or np.inf)
    )

"""R-hat, effective sample sizes, and the verdict on a fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npistan._study.sections import Sampler

# Other parameters must pass the R-hat limit of the published analyses, and have a quarter of the
# ESS asked of the effects.
OTHER_RHAT, OTHER_ESS_SHARE = 1.05, 0.25


def summarise(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Stan's rank-normalised diagnostics of chain-by-draw arrays. Constant ones are left out."""
    import stanli

    varying = {name: values for name, values in draws.items() if np.ptp(values) != 0}
    columns = ["r_hat", "ess_bulk", "ess_tail"]
    index = pd.Index(list(varying), name="quantity")
    if not varying:
        return pd.DataFrame(columns=columns, index=index, dtype=float)
    stacked = np.stack(list(varying.values()), axis=-1)
    names = [f"x{number}" for number in range(len(varying))]
    stats = np.zeros((*stacked.shape[:2], len(stanli.SAMPLER_COLUMNS)))
    summary = stanli.Fit(names, stacked, stats, max_depth=10, seed=0).summary()
    return pd.DataFrame({column: getattr(summary, column) for column in columns}, index=index)


@dataclass(frozen=True)
class Verdict:
    """``shortfall`` is about how many times more draws would be needed; 1 or less if none."""

    problems: list[str]
    shortfall: float
    summary: str


def judge(table: pd.DataFrame, divergences: int, chains: int, sampler: Sampler) -> Verdict:
    """``table`` is from :func:`summarise`, with a column ``is_effect``."""
    problems, shortfall = [], 0.0
    effects = table[table["is_effect"]]
    for own, most, least in (
        (effects, sampler.max_rhat, sampler.min_ess),
        (
            table[~table["is_effect"]],
            max(OTHER_RHAT, sampler.max_rhat),
            OTHER_ESS_SHARE * sampler.min_ess,
        ),
    ):
        if own.empty:
            continue
        r_hat, ess = own["r_hat"].fillna(np.inf), own["ess_bulk"].fillna(0)
        if r_hat.max() >= most:
            problems.append(f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()} (limit {most})")
        if ess.min() < least:
            problems.append(f"the ESS is {ess.min():.0f} for {ess.idxmin()} (at least {least:.0f})")
        shortfall = max(shortfall, least / max(ess.min(), 1), (r_hat.max() - 1) / (most - 1))
    if effects.empty and table.empty:
        problems.append("the chains did not move")
    advice = ["Run longer: raise --draws, or leave it unset and raise sampler.max_draws."] * bool(
        problems
    )
    if divergences:
        problems.append(f"{divergences} transitions diverged")
        advice.append(
            "Raise --target-accept towards 0.99, and look for series with hardly any counts or "
            "priors that the data contradict."
        )
    if chains < 2:
        problems.append("one chain cannot show convergence")
        advice.append("Run at least 2 chains.")
    if problems:
        return Verdict(
            problems, shortfall, f"NOT CONVERGED: {'; '.join(problems)}. {' '.join(advice)}"
        )
    shown = table if effects.empty else effects
    summary = (
        f"Converged: no divergences; R-hat at most {shown['r_hat'].max():.3f} and bulk ESS at "
        f"least {shown['ess_bulk'].min():.0f} for every effect."
    )
    return Verdict(problems, shortfall, summary)

"""R-hat, effective sample sizes, and the verdict on a fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npistan._errors import listing
from npistan._study.sections import Sampler

# Other parameters must pass the R-hat limit of the published analyses, and have a quarter of the
# ESS asked of the effects. One that fails is only named if it is too weakly correlated with the
# effects to move them: a mean's Monte Carlo variance gains about correlation^2 / ESS from it.
OTHER_RHAT, OTHER_ESS_SHARE, STUCK_RHAT = 1.05, 0.25, 1.5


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


def correlation_with(draws: Mapping[str, np.ndarray], effects: pd.Index) -> pd.Series:
    """Each quantity's strongest correlation with an effect, as an absolute value."""
    table = pd.DataFrame({name: values.ravel() for name, values in draws.items()})
    scores = (table - table.mean()) / table.std(ddof=0)
    return (scores.T @ scores[effects] / len(table)).abs().max(axis=1)


@dataclass(frozen=True)
class Verdict:
    """``shortfall`` is about how many times more draws are needed; below 1 if none."""

    problems: list[str]
    shortfall: float
    summary: str


def judge(table: pd.DataFrame, divergences: int, chains: int, sampler: Sampler) -> Verdict:
    """``table`` is from :func:`summarise`, with ``is_effect`` and ``correlation``."""
    table = table.fillna({"r_hat": np.inf, "ess_bulk": 0, "correlation": 1})
    r_hat, ess, is_effect = table["r_hat"], table["ess_bulk"], table["is_effect"]
    most = np.where(is_effect, sampler.max_rhat, max(OTHER_RHAT, sampler.max_rhat))
    least = sampler.min_ess * np.where(is_effect, 1, OTHER_ESS_SHARE)
    lack = np.maximum(least / ess.clip(lower=1), (r_hat - 1) / (most - 1)).sort_values()[::-1]
    harm = np.maximum(
        sampler.min_ess * table["correlation"] ** 2 / ess.clip(lower=1),
        (r_hat - 1) / (STUCK_RHAT - 1),
    ).mask(is_effect, np.inf)
    failing = lack[lack >= 1].index

    def named(names: pd.Index) -> str:
        return listing((f"{n} (R-hat {r_hat[n]:.3f}, ESS {ess[n]:.0f})" for n in names), 3)

    problems, advice = [], []
    if len(bad := failing[harm[failing] >= 1]) or table.empty:
        problems.append(f"the chains have not mixed for {named(bad) or 'any parameter'}")
        advice.append(
            f"Effects need R-hat below {sampler.max_rhat} and an ESS of {sampler.min_ess:.0f}: "
            "raise --draws, or leave it unset and raise sampler.max_draws."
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
    shortfall = float(np.minimum(lack, harm)[bad].max()) if len(bad) else 0.0
    if problems:
        summary = f"NOT CONVERGED: {'; '.join(problems)}. {' '.join(advice)}"
        return Verdict(problems, shortfall, summary)
    summary = "Converged: no divergences"
    if is_effect.any():
        summary += (
            f"; R-hat at most {r_hat[is_effect].max():.3f} and bulk ESS at least "
            f"{ess[is_effect].min():.0f} for every effect"
        )
    if len(failing):
        summary += (
            f". Mixing is slow for {named(failing)}, which hardly bears on the effects; "
            "raise --draws before you rely on its own posterior"
        )
    return Verdict(problems, shortfall, summary + ".")

"""R-hat, effective sample sizes, and the verdict on a fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npistan._errors import listing
from npistan._fit.daily_mixing import DailyRhat
from npistan._fit.wording import in_words
from npistan._study.sections import Sampler

# Other parameters must pass the R-hat limit of the published analyses, and have a quarter of the
# ESS asked of the effects. One that fails is only named if it is too weakly correlated with the
# effects to move them: a mean's Monte Carlo variance gains about correlation^2 / ESS from it.
OTHER_RHAT, OTHER_ESS_SHARE, STUCK_RHAT = 1.05, 0.25, 1.5
PARTLY_RHAT = 1.2  # from here on, the verdict does not open with "Converged"
TAIL_SHARE = 0.5  # of the bulk ESS that is asked: an interval's ends then err by about 0.2 sds
CAUSES = "series with hardly any counts, and priors that the data contradict"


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


def judge(
    table: pd.DataFrame,
    divergences: int,
    chains: int,
    sampler: Sampler,
    daily: DailyRhat | None = None,
) -> Verdict:
    """``table`` is from :func:`summarise`, with ``is_effect`` and ``correlation``."""
    table, needs_all = _filled(table), sampler.converge == "all"
    lack, harm = _lack_and_harm(table, sampler)
    failing = lack[lack >= 1].index
    bad = failing[harm[failing] >= 1]
    shortfall = float(np.minimum(lack, harm)[bad].max()) if len(bad) else 0.0
    stuck, slow = _named(table, bad), _named(table, failing.difference(bad, sort=False))
    highest = table["r_hat"].max()
    if daily is not None:
        limit = max(daily.limit(OTHER_ESS_SHARE * sampler.min_ess), OTHER_RHAT, sampler.max_rhat)
        if (worst := daily.values.max()) >= limit:
            share = f"{(daily.values >= limit).sum()} of the {len(daily.values)} daily values"
            highest, words = max(highest, worst), f"{share} (R-hat up to {worst:.3g})"
            if worst < (most := limit if needs_all else max(limit, STUCK_RHAT)):
                slow.insert(0 if worst == highest else len(slow), words)
            else:
                stuck.append(words)
                shortfall = max(shortfall, (worst - 1) / (most - 1))

    problems, advice = [], []
    if stuck or table.empty:
        problems.append(f"the chains have not mixed for {listing(stuck, 3) or 'any parameter'}")
        others = f", and other parameters {OTHER_ESS_SHARE:.0%} of that ESS" * needs_all
        advice.append(
            f"Effects need R-hat below {sampler.max_rhat}, an ESS of {sampler.min_ess:.0f} and a "
            f"tail ESS of {TAIL_SHARE * sampler.min_ess:.0f}{others}: raise --draws, or leave it "
            "unset and raise sampler.max_draws."
        )
    if divergences:
        problems.append(f"{divergences} transitions diverged")
        advice.append(f"Raise --target-accept towards 0.99, and look for {CAUSES}.")
    if chains < 2:
        problems.append("one chain cannot show convergence")
        advice.append("Run at least 2 chains.")
    if problems:
        summary = f"NOT CONVERGED: {'; '.join(problems)}. {' '.join(advice)}"
        return Verdict(problems, shortfall, summary)
    return Verdict([], shortfall, _passed(table[table["is_effect"]], slow, highest))


def given_up(divergences: int, transitions: int) -> Verdict:
    """The verdict on a run in which most transitions diverge."""
    problem = f"{divergences} of {transitions} transitions diverged"
    return Verdict(
        [problem],
        0.0,
        f"NOT CONVERGED: {problem}, so sampling stopped early: more draws would not help. The "
        f"model probably does not suit these data. Look for {CAUSES}; or try another model, or "
        "--target-accept 0.99.",
    )


def progress(table: pd.DataFrame, sampler: Sampler) -> str:
    """How far the effects are from convergence."""
    own = _filled(table).query("is_effect")
    if own.empty:
        return "no effect is estimated"
    return (
        f"the effects' lowest ESS is {own['ess_bulk'].min():.0f} of the {sampler.min_ess:.0f} "
        f"needed, and their highest R-hat {own['r_hat'].max():.3f} (limit {sampler.max_rhat})"
    )


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    """What could not be computed counts as failing."""
    table = table.assign(ess_tail=table.get("ess_tail", table["ess_bulk"]))
    return table.fillna({"r_hat": np.inf, "ess_bulk": 0, "ess_tail": 0, "correlation": 1})


def _lack_and_harm(table: pd.DataFrame, sampler: Sampler) -> tuple[pd.Series, pd.Series]:
    """How far each quantity is from its limits, worst first, and how far that moves the effects."""
    r_hat, is_effect = table["r_hat"], table["is_effect"]
    ess = np.minimum(table["ess_bulk"], table["ess_tail"] / TAIL_SHARE).clip(lower=1)
    most = np.where(is_effect, sampler.max_rhat, max(OTHER_RHAT, sampler.max_rhat))
    least = sampler.min_ess * np.where(is_effect, 1, OTHER_ESS_SHARE)
    lack = np.maximum(least / ess, (r_hat - 1) / (most - 1)).sort_values()[::-1]
    harm = np.maximum(
        sampler.min_ess * table["correlation"] ** 2 / table["ess_bulk"].clip(lower=1),
        (r_hat - 1) / (STUCK_RHAT - 1),
    )
    return lack, harm + np.where(is_effect | (sampler.converge == "all"), np.inf, 0)


def _named(table: pd.DataFrame, quantities: pd.Index) -> list[str]:
    """An NPI's coefficient and its percentage are named once."""
    found: dict[str, str] = {}
    for name, row in table.loc[quantities].iterrows():
        tail = f", tail ESS {row.ess_tail:.0f}" * (row.ess_tail < TAIL_SHARE * row.ess_bulk)
        found.setdefault(
            in_words(str(name)), f"R-hat {row.r_hat:.3f}, ESS {row.ess_bulk:.0f}{tail}"
        )
    return [f"{words} ({figures})" for words, figures in found.items()]


def _passed(effects: pd.DataFrame, slow: list[str], highest: float) -> str:
    figures = "no divergences"
    if len(effects):
        figures += (
            f"; R-hat at most {effects['r_hat'].max():.3f}, bulk ESS at least "
            f"{effects['ess_bulk'].min():.0f} and tail ESS at least "
            f"{effects['ess_tail'].min():.0f} for every effect"
        )
    if not slow:
        return f"Converged: {figures}."
    opening = "Converged for the effects only" if highest < PARTLY_RHAT else "PARTLY CONVERGED"
    return (
        f"{opening}: mixing is slow for {listing(slow, 3)}. Before you rely on that, fit with "
        "--set sampler.converge=all. It hardly bears on the effects, which have converged: "
        f"{figures}."
    )

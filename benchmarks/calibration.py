"""Simulation-based calibration: draw from the prior, simulate, refit, and rank the truth.

    python -m benchmarks.calibration DIR [--sets 100] [--models default general]

If the sampler draws from the model's posterior, each effect's rank is uniform. Each rank is kept in
DIR, so a run can be stopped and resumed.
"""

import argparse
import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import npistan
from npistan import delays, priors
from npistan._output import write_text

REGIONS, DAYS, RANKS, BINS = 4, 40, 100, 10
NOISE_SD = {"default": 0.1, "renewal": 0.4}
GENERAL_DAYS = 70
# The term neighbours takes the counts as data, so no simulation from the prior can test it.
FOR_MEASURES = (
    "regional_effects",
    "phase_in",
    "waning_effects",
    "wrong_dates",
    "detection",
    "swings",
)
GENERAL_PRIORS = {
    "r0_mean": priors.Normal(mean=0.3, sd=0.05),
    "r0_sd": priors.LogNormal(mean=0.05, sd=0.02),
    "log_seed": priors.Normal(mean=5, sd=0.5),
    "alpha": priors.Normal(mean=0.15, sd=0.1),
    "onset": priors.Normal(mean=0, sd=0.1),
    "season_weight": priors.Normal(mean=0, sd=0.05),
    "response": priors.Normal(mean=0.05, sd=0.05),
}


def small_study(model: str) -> npistan.Study:
    """Priors under which an epidemic neither dies out nor explodes within its days."""
    days = GENERAL_DAYS if model == "general" else DAYS
    index = [list("ABCD"), pd.date_range("2020-03-01", periods=days)]
    table = pd.MultiIndex.from_product(index, names=["region", "date"]).to_frame(index=False)
    table["cases"] = 0
    for npi, starts in {"first": [8, 14, 20, 26], "second": [24, 10, 28, 16]}.items():
        table[npi] = (np.arange(days) >= np.c_[starts]).ravel().astype(int)
    delay = delays.NegativeBinomial(
        mean=priors.Normal(mean=6, sd=0.5), dispersion=priors.Normal(mean=5, sd=0.3), days=20
    )
    if model == "general":  # nothing in the model may depend on the counts
        terms = dict.fromkeys(FOR_MEASURES, True)
        terms |= {"incomplete_days": False, "background": False, "neighbours": False}
        options = {"lead_in": 0, "alarm_level": 100, "terms": terms}
        return npistan.study(
            table,
            model=model,
            disease="covid-19",
            options=options,
            delays={"cases": delay},
            priors=GENERAL_PRIORS,
        )
    return npistan.study(
        table,
        model=model,
        disease="covid-19",
        options={"lead_in": 0},
        delays={"cases": delay},
        priors={
            "r0_mean": 1.7,
            "r0_sd": priors.LogNormal(mean=0.25, sd=0.08),
            "log_seed": priors.Normal(mean=4, sd=0.5),
            "dispersion": priors.LogNormal(mean=10, sd=4),
            "noise_sd": NOISE_SD.get(model, 0.1),
        },
    )


def ranks(model: str, sets: int, folder: Path) -> pd.DataFrame:
    """The truth's rank, 0 to 99, among 99 thinned draws. No fit is discarded."""
    simulation = npistan.simulate(small_study(model), samples=sets, seed=1)
    rows = []
    for sample, truth in simulation.effects().iterrows():
        if (path := folder / f"{model}-{sample}.json").exists():
            rows.append(json.loads(path.read_text(encoding="utf-8")))
            continue
        fit = npistan.fit(
            simulation.study(sample),
            seed=sample,
            chains=2,
            min_ess=150,
            max_rhat=1.05,
            daily_draws=0,
            cores=1,
        )
        draws = fit.effect_draws().stack(sample=("chain", "draw")).to_pandas().T
        thinned = draws.iloc[np.linspace(0, len(draws) - 1, RANKS - 1).astype(int)]
        rows.append((thinned < truth).sum().to_dict() | {"converged": fit.converged})
        write_text(path, json.dumps(rows[-1]))
    return pd.DataFrame(rows)


def uniformity(table: pd.DataFrame) -> pd.DataFrame:
    """For each effect: its ranks by decile, and the p-value of a chi-squared test."""
    rows = {}
    for effect in table.columns.drop("converged"):
        counts = np.bincount(table[effect] * BINS // RANKS, minlength=BINS)
        rows[effect] = {"deciles": " ".join(map(str, counts)), "p": stats.chisquare(counts).pvalue}
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", nargs="+", default=[*NOISE_SD, "general"])
    parser.add_argument("--sets", type=int, default=100)
    arguments = parser.parse_args()
    logging.getLogger("npistan").setLevel(logging.ERROR)
    for model in arguments.models:
        table = ranks(model, arguments.sets, arguments.folder)
        print(f"{model}: {table['converged'].sum()} of {len(table)} fits converged")
        print(uniformity(table).to_string(), flush=True)


if __name__ == "__main__":
    main()

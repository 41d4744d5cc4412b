"""How often the checks of the model flag data that were simulated from that very model.

python -m benchmarks.false_flags [--sets 10] [--first 300] [--keep DIR] [DESIGN ...]
"""

import argparse
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import npistan
from npistan._panel.panel import make_panel

DAYS = 70
ALPHA = -np.log([0.7, 0.4, 1.0])  # reductions of 30%, 60% and 0%
DESIGNS: dict[str, dict[str, Any]] = {
    "cases": {},
    "cases-and-deaths": {"outcomes": ["cases", "deaths"], "regions": 4},
    "weekly": {"span": 7, "regions": 8},
    "renewal": {"model": "renewal", "regions": 4, "log_seed": -8.0},
    "random-walk": {"model": "random-walk", "regions": 4, "log_seed": 3.0},
}


def simulated(
    seed: int,
    model: str = "default",
    outcomes: tuple[str, ...] = ("cases",),
    regions: int = 5,
    span: int = 1,
    log_seed: float = -6.0,
) -> npistan.Study:
    """NPIs that start on random days. All but the effects and the seeds come from the priors."""
    rng, day = np.random.default_rng(seed), np.arange(DAYS)
    starts = {"a": (8, 28), "b": (12, 30), "c": (25, 55)}
    active = {npi: day >= rng.integers(*days, (regions, 1)) for npi, days in starts.items()}
    counts = np.tile(np.where(day % span == span - 1, 0, np.nan), (regions, 1))
    panel = make_panel(
        [f"R{number + 1}" for number in range(regions)],
        pd.date_range("2020-03-01", periods=DAYS),
        dict.fromkeys(outcomes, counts),
        active,
        span=dict.fromkeys(outcomes, span),
    )
    alpha = ALPHA / (3 if model == "random-walk" else 1)  # whose R0 is 1.35, and not 3.28
    given = {"alpha": alpha, "log_seed": log_seed}
    return npistan.simulate(panel, given, seed=seed, model=model, disease="covid-19").study()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--sets", type=int, default=10, help="of each design")
    parser.add_argument("--first", type=int, default=300, help="the first set's seed")
    parser.add_argument("--keep", type=Path, help="a folder for the fits")
    arguments = parser.parse_args()
    logging.getLogger("npistan").setLevel(logging.ERROR)
    flagged = {}
    for design in arguments.designs:
        for number in range(arguments.first, arguments.first + arguments.sets):
            seed = 1000 * list(DESIGNS).index(design) + number
            study = simulated(seed, **DESIGNS[design])
            fit = npistan.fit(study, cores=1, chains=2, draws=200, seed=seed)
            if arguments.keep:
                fit.save(arguments.keep / f"{design}-{number}.nc")
            flagged[design, number] = fit.model_checks()["state"] == "flagged"
            for flag in fit.flags:
                print(f"{design} {number}: {flag}", flush=True)
    table = pd.DataFrame(flagged).T
    table["any"] = table.any(axis=1)
    print(table.groupby(level=0, sort=False).sum().to_string())
    print(f"{table['any'].sum()} of {len(table)} data sets got a flag")


if __name__ == "__main__":
    main()

"""How often the event study shows a pre-trend where there is none, and where there is one.

    python -m benchmarks.pre_trends DIR [--seeds 301 302 303] [--worlds plain early]

In the world `early`, an unrecorded change in R of 15% comes three weeks before each switch of
`plain`: a fall before a start, and a rise before a lift. Each table is kept in DIR, so a run can be
stopped or extended.
"""

import argparse
import itertools
import logging
from pathlib import Path

import numpy as np
import pandas as pd

import npistan
from benchmarks.worlds import policies, simulator
from npistan._checks.evidence.placebos import with_r_changed
from npistan._checks.suite import base_study
from npistan._output import write_text

EARLY, CHANGE, DAYS_EARLY = "early", 15, 21


def world_study(world: str, seed: int) -> tuple[npistan.Study, pd.Series]:
    """With the true effects."""
    module = simulator if world in simulator.WORLDS else policies
    own = module.simulate("plain" if world == EARLY else world, seed)
    study = base_study(npistan.read(own.table, side=own.side), False, {"disease": "covid-19"})
    if world == EARLY:
        active = study.panel().active.sum(axis=2)
        ahead = np.pad(active, ((0, 0), (0, DAYS_EARLY)), "edge")[:, DAYS_EARLY:]
        study = with_r_changed(study, np.log1p(-CHANGE / 100) * ahead, np.random.default_rng(seed))
    return study, own.truth.set_index("effect")["percent"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=(301, 302, 303))
    parser.add_argument("--worlds", nargs="+", default=("plain", EARLY))
    given, tables = parser.parse_args(), {}
    logging.getLogger("npistan").setLevel(logging.ERROR)
    for seed, world in itertools.product(given.seeds, given.worlds):
        if not (path := given.folder / f"{world}-{seed}.csv").exists():
            study, truth = world_study(world, seed)
            write_text(path, npistan.event_study(study).loc[truth.index].to_csv())
        tables[world, seed] = pd.read_csv(path).groupby("effect").first()
    results = pd.concat(tables, names=["world", "seed"])
    print(results[["early_change", "p_value", "pre_trend", "converged"]].round(3).to_string())
    print(results.groupby("world")["pre_trend"].agg(["sum", "size"]).to_string())


if __name__ == "__main__":
    main()

"""What a sensitivity check saves by starting from the main fit, and how far that moves its medians.

    python -m benchmarks.warm_checks DIR [--worlds clean life] [--seeds 211] [--exact-main]

Each condition of the grid `short` is fitted approximately, from the main fit and from nothing, one
after the other in one process. A shift is the largest difference in an NPI's median, in posterior
standard deviations. Each result is kept in DIR, so a run can be stopped and resumed.
"""

import argparse
import itertools
import logging
import time
from pathlib import Path

import pandas as pd

import npistan
from benchmarks.pre_trends import world_study
from npistan._checks.sensitivity import sensitivity_conditions
from npistan._checks.suite import for_checks
from npistan._output import write_text


def timed(study: npistan.Study, start: npistan.Fit | None) -> tuple[float, npistan.Fit]:
    began = time.process_time()
    fit = npistan.fit(study.change(sampler={"daily_draws": 0}), cores=1, start=start)
    return time.process_time() - began, fit


def compared(world: str, seed: int, is_exact: bool) -> pd.DataFrame:
    study, truth = world_study(world, seed)
    rough = for_checks(study.change(checks={"grid": "short"}))
    main, rows = timed(study if is_exact else rough, None)[1], []
    for condition in sensitivity_conditions(rough)[0][1:]:
        (warm_cpu, warm), (cold_cpu, cold) = (timed(condition.study, own) for own in (main, None))
        shift = (warm.effects()["median"] - cold.effects()["median"]) / cold.effects()["sd"]
        rows.append(
            {"world": world, "condition": condition.name, "warm": warm_cpu, "cold": cold_cpu}
            | {"ratio": warm_cpu / cold_cpu, "shift": shift[truth.index].abs().max()}
            | {"warm_passed": warm.converged, "cold_passed": cold.converged}
        )
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--worlds", nargs="+", default=("clean", "life"))
    parser.add_argument("--seeds", type=int, nargs="+", default=(211,))
    parser.add_argument("--exact-main", action="store_true", help="as in `npistan analyse`")
    given, tables = parser.parse_args(), []
    logging.getLogger("npistan").setLevel(logging.ERROR)
    for seed, world in itertools.product(given.seeds, given.worlds):
        if not (path := given.folder / f"{world}-{seed}{'-exact' * given.exact_main}.csv").exists():
            write_text(path, compared(world, seed, given.exact_main).to_csv(index=False))
        tables.append(pd.read_csv(path))
    results = pd.concat(tables).set_index(["world", "condition"])
    print(results.round(2).to_string(), results.describe().round(2).to_string(), sep="\n\n")


if __name__ == "__main__":
    main()

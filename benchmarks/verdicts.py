"""The verdicts of `npistan analyse` on the simulated worlds, against their true effects.

    python -m benchmarks.verdicts DIR [--seeds 301] [--worlds plain] [--approximate] [--refits N]

Each world has one NPI without an effect. Its analysis has the side table, and every fit that a
verdict rests on; the path of assumptions and the report are skipped. Each world's run folder is
kept in DIR, so a run can be stopped or extended. The world `early` is `plain` with an unrecorded
change in R of 15%, three weeks before each switch.
"""

import argparse
import itertools
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import npistan
from benchmarks.pre_trends import EARLY, world_study
from benchmarks.worlds import policies, simulator
from npistan._analysis.analyse import REFITS
from npistan._analysis.finishing import collected, fitted
from npistan._checks.folders import plans_in
from npistan._checks.verdicts import LITTLE, ROBUST, SMALL
from npistan._output import write_text

WORLDS = (*simulator.WORLDS, *policies.WORLDS)
LARGE = 20  # percent


def verdicts(
    folder: Path, world: str, seed: int, options: dict[str, Any], runner: npistan.Runner
) -> pd.DataFrame:
    study, truth = world_study(world, seed)
    planning = npistan.Runner(plan_only=True)
    npistan.analyse(study, folder, runner=planning, checks={"assumptions": False}, **options)
    plan = plans_in(folder)["analysis"]
    result = collected(fitted(plan, folder, runner)[0], folder)
    fits, table = result.conditions(), result.verdicts().loc[truth.index]
    return table.assign(
        truth=truth,
        world=world,
        seed=seed,
        fits=len(fits),
        refits=fits["refitted"].sum(),
        unusable=(fits["state"] != "done").sum(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=(301,))
    parser.add_argument("--worlds", nargs="+", choices=(*WORLDS, EARLY), default=WORLDS)
    parser.add_argument("--approximate", action="store_true", help="the main fits too")
    parser.add_argument("--refits", type=int, default=REFITS)
    parser.add_argument("--workers", type=int)
    given, tables = parser.parse_args(), []
    logging.getLogger("npistan").setLevel(logging.ERROR)
    runner = npistan.Runner(workers=given.workers)
    options = {"approximate": given.approximate or None, "refits": given.refits}
    name = f"{'approximate' if given.approximate else 'exact'}-{given.refits}-refits.csv"
    for seed, world in itertools.product(given.seeds, given.worlds):
        folder = given.folder.absolute() / f"{world}-{seed}"
        if not (path := folder / name).exists():
            write_text(path, verdicts(folder, world, seed, options, runner).to_csv())
        tables.append(pd.read_csv(path))
    results = pd.concat(tables, ignore_index=True)
    sizes = ["none", f"below {SMALL}%", f"{SMALL}% to {LARGE}%", f"{LARGE}% or more"]
    results["true effect"] = np.take(sizes, np.digitize(results["truth"], [1e-9, SMALL, LARGE]))
    counts = pd.crosstab(results["true effect"], results["verdict"]).reindex(sizes, fill_value=0)
    print(f"{len(tables)} worlds{', APPROXIMATE main fits' * given.approximate}")
    print(counts.to_string())
    print(
        results.groupby(["world", "seed"])[["fits", "refits", "unusable"]].first().sum().to_dict()
    )
    print(f"Pre-trends: {results['pre_trend'].sum()} of {len(results)}", end="\n\n")
    is_robust, truth = results["verdict"] == ROBUST, results["truth"]
    is_wrong = np.where(is_robust, truth == 0, truth >= LARGE)
    for row in results[is_wrong | ((results["verdict"] == LITTLE) & (truth >= SMALL))].itertuples():
        print(f"{row.world} {row.seed}, {row.effect}, truth {row.truth:.0f}: {row.reason}")


if __name__ == "__main__":
    main()

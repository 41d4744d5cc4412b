"""The verdicts of `npistan analyse` on the simulated worlds, against their true effects.

    python -m benchmarks.verdicts DIR [--seeds 104 105] [--worlds clean] [--approximate]
        [--refits N]

Each world has one NPI without an effect. Its analysis has the side table, and all fits and refits
of the command. The regressions and the report are skipped, since no verdict rests on them. Each
world's run folder is kept in DIR, so a run can be stopped or extended.
"""

import argparse
import itertools
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import npistan
from benchmarks.worlds.scores import scores
from benchmarks.worlds.simulator import NPIS, WORLDS, simulate
from npistan._analysis.analyse import REFITS
from npistan._analysis.finishing import collected, refitted
from npistan._checks.folders import plans_in
from npistan._checks.suite import run_plans
from npistan._output import write_text
from npistan._runner.folder import read_record

LARGE = 20  # percent


def verdicts(
    folder: Path, world: str, seed: int, options: dict[str, Any], runner: npistan.Runner
) -> pd.DataFrame:
    own = simulate(world, seed)
    study = npistan.study(npistan.read(own.table, side=own.side), disease="covid-19")
    planning = npistan.Runner(plan_only=True)
    npistan.analyse(study, folder, runner=planning, **options)
    plan = plans_in(folder)["analysis"]
    run_plans(folder, [plan], runner)
    result = collected(refitted(plan, folder, runner), folder)
    fits, table = result.conditions(), result.verdicts().loc[list(NPIS)]
    return table.assign(
        truth=own.truth["percent"].to_numpy(),
        world=world,
        seed=seed,
        refits=fits["refitted"].sum(),
        unusable=(fits["state"] != "done").sum(),
        converged=fits["state"].iloc[0] == "done",
        cpu=fits["seconds"].iloc[0],  # a fit has one core
        cost=sum(read_record(own)["seconds"] for own in folder.glob("conditions/*/done.json")),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=(104, 105))
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=WORLDS)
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
    sizes = ["none", f"below {LARGE}%", f"{LARGE}% or more"]
    results["true effect"] = np.choose(
        (results["truth"] > 0) * 1 + (results["truth"] >= LARGE), sizes
    )
    counts = pd.crosstab(results["true effect"], results["verdict"]).reindex(sizes)
    print(f"{len(tables)} worlds{', APPROXIMATE main fits' * given.approximate}")
    print(counts.to_string(), end="\n\n")
    print(f"The main fits:\n{scores(results).dropna().round(1).to_string()}")
    ratio = (results["cost"] / results["cpu"]).describe()[["50%", "max"]].round(1)
    print("All fits cost {} main fits in the median, and at most {}".format(*ratio), end="\n\n")
    is_robust = results["verdict"] == "robust"
    wrong = results[np.where(is_robust, results["truth"] == 0, results["truth"] >= LARGE)]
    for row in wrong.itertuples():
        print(f"{row.world} {row.seed}, {row.effect}, truth {row.truth:.0f}: {row.reason}")


if __name__ == "__main__":
    main()

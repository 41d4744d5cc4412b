"""Score default fits of several seasons, with and without age groups.

    python -m benchmarks.seasons DIR [--seeds 231 232] [--worlds seasons ages]

Each result is kept in DIR, so a run can be stopped and resumed. The model was developed on seeds
1 to 3. Errors and widths are in points of percent reduction, over every row of the truth.
"""

import argparse
import itertools
from pathlib import Path

import pandas as pd

from benchmarks.measuring import measured_fit
from benchmarks.worlds.scores import scores
from benchmarks.worlds.seasons import WORLDS, simulate
from npistan._output import write_text

OPTIONS = {"measures": "--interventions", "side": "--side", "contacts": "--contacts"}


def estimate(folder: Path, world: str, seed: int) -> pd.DataFrame:
    tables, options = simulate(world, seed), ["--cores", 1, "--disease", "influenza"]
    for name, table in tables.items():
        write_text(path := folder / f"{name}.csv", table.to_csv(index=False))
        options += [OPTIONS[name], path] if name in OPTIONS else []
    cost, fit = measured_fit(str(folder / "table.csv"), folder / "fit", *options)
    truth = tables["truth"].set_index("effect")["percent"]
    table = fit.effects().loc[truth.index, ["median", "lower95", "upper95"]]
    table = table.assign(converged=fit.converged, flagged=bool(fit.flags))
    return table.assign(cpu=cost.cpu, megabytes=cost.megabytes, truth=truth, world=world, seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(231, 236))
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=WORLDS)
    given, tables = parser.parse_args(), []
    for seed, world in itertools.product(given.seeds, given.worlds):
        folder = given.folder / f"{world}-{seed}"
        if not (path := folder / "result.csv").exists():
            write_text(path, estimate(folder, world, seed).to_csv())
        tables.append(pd.read_csv(path))
    results = pd.concat(tables)
    print(results.groupby("world", sort=False).apply(scores).round(1).to_string())
    print(results.query("effect == 'holiday[child]'").round(1).to_string(index=False))


if __name__ == "__main__":
    main()

"""Score estimators on the simulated worlds.

    python -m benchmarks.worlds DIR [--seeds 143 144] [--worlds clean] [--estimators general]

Each result is kept in DIR, so a run can be stopped, extended, or shared between processes. The
models were developed on seeds 1 to 10. Errors and widths are in points of percent reduction.
The model `general` has its default settings. The published models get 2 chains of 200 draws, which
is enough for their scores, because they can take very long to converge where they do not suit.
"""

import argparse
import itertools
from pathlib import Path

import pandas as pd

from benchmarks.measuring import measured_fit
from benchmarks.worlds import reference
from benchmarks.worlds.scores import scores
from benchmarks.worlds.simulator import NPIS, WORLDS, simulate

ESTIMATORS = ("general+side", "general", "default", "random-walk", "reference+side", "reference")
ESTIMATORS += ("approximate+side", "approximate")  # of the model general
SHORT = ["--chains", 2, "--draws", 200]
ENDS = ["median", "lower95", "upper95"]


def estimate(folder: Path, world: str, seed: int, estimator: str) -> pd.DataFrame:
    own, (model, _, side) = simulate(world, seed), estimator.partition("+")
    if model == "reference":
        table = reference.fit(own.table, own.side if side else None).set_index("effect")[ENDS]
    else:
        own.table.to_csv(folder / "table.csv", index=False)
        own.side.to_csv(folder / "side.csv", index=False)
        options = [
            "--cores",
            1,
            "--disease",
            "covid-19",
            *(["--side", folder / "side.csv"] * bool(side)),
            "--model",
        ]
        options += ["general", "--approximate"] if model == "approximate" else [model]
        options += SHORT if model in ("default", "random-walk") else []
        cost, fit = measured_fit(str(folder / "table.csv"), folder / "fit", *options)
        table = fit.effects().loc[list(NPIS), ENDS]
        table = table.assign(converged=fit.converged, cpu=cost.cpu, megabytes=cost.megabytes)
        table["flagged"] = bool(fit.flags)
        table["gi_mean"] = float(fit.posterior["gi_mean"].mean())
    truth = own.truth["percent"].to_numpy()
    return table.assign(truth=truth, world=world, seed=seed, estimator=estimator)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(143, 148))
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=WORLDS)
    parser.add_argument("--estimators", nargs="+", choices=ESTIMATORS, default=ESTIMATORS)
    given, tables = parser.parse_args(), []
    for seed, estimator, world in itertools.product(given.seeds, given.estimators, given.worlds):
        folder = given.folder / f"{world}-{seed}-{estimator}"
        if not (path := folder / "result.csv").exists():
            folder.mkdir(parents=True, exist_ok=True)
            estimate(folder, world, seed, estimator).to_csv(path)
        tables.append(pd.read_csv(path))
    results = pd.concat(tables)
    for by in (["estimator"], ["estimator", "world"]):
        print(results.groupby(by, sort=False).apply(scores).round(1).to_string(), end="\n\n")


if __name__ == "__main__":
    main()

"""Score estimators on the simulated worlds.

    python -m benchmarks.worlds DIR [--seeds 201 202] [--worlds clean life] [--estimators general]

`--worlds policies` stands for the worlds of policies.py; the default is those of simulator.py. An
estimator is a model, `approximate` for that fit of `general`, or `reference`; `+side` and
`+neighbours` give it those files.

Each result is kept in DIR, so a run can be stopped, extended, or shared between processes. The
models were developed on seeds 1 to 12. Errors and widths are in points of percent reduction.
The model `general` has its default settings. The published models get 2 chains of 200 draws, which
is enough for their scores, because they can take very long to converge where they do not suit.
"""

import argparse
import itertools
from pathlib import Path

import pandas as pd

from benchmarks.measuring import measured_fit
from benchmarks.worlds import policies, reference, simulator
from benchmarks.worlds.scores import scores
from benchmarks.worlds.simulator import NPIS
from npistan._output import write_text

ESTIMATORS = ("general+side", "general", "default", "random-walk", "reference+side", "reference")
ESTIMATORS += ("approximate+side", "approximate")
WITH_NEIGHBOURS = ("general+side+neighbours", "approximate+side+neighbours")
SHORT = ["--chains", 2, "--draws", 200]
ENDS = ["median", "lower95", "upper95"]


def estimate(folder: Path, world: str, seed: int, estimator: str) -> pd.DataFrame:
    own = (policies if world in policies.WORLDS else simulator).simulate(world, seed)
    model, *files = estimator.split("+")
    if model == "reference":
        table = reference.fit(own.table, own.side if files else None).set_index("effect")[ENDS]
    else:
        own.table.to_csv(folder / "table.csv", index=False)
        own.side.to_csv(folder / "side.csv", index=False)
        policies.neighbours().to_csv(folder / "neighbours.csv", index=False)
        options = [word for name in files for word in (f"--{name}", folder / f"{name}.csv")]
        options += ["--cores", 1, "--disease", "covid-19", "--model"]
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
    parser.add_argument("--seeds", type=int, nargs="+", default=range(201, 206))
    worlds = [*simulator.WORLDS, *policies.WORLDS, "policies"]
    parser.add_argument("--worlds", nargs="+", choices=worlds, default=simulator.WORLDS)
    estimators = [*ESTIMATORS, *WITH_NEIGHBOURS]
    parser.add_argument("--estimators", nargs="+", choices=estimators, default=ESTIMATORS)
    given, tables = parser.parse_args(), []
    chosen = policies.WORLDS if given.worlds == ["policies"] else given.worlds
    for seed, estimator, world in itertools.product(given.seeds, given.estimators, chosen):
        folder = given.folder / f"{world}-{seed}-{estimator}"
        if not (path := folder / "result.csv").exists():
            folder.mkdir(parents=True, exist_ok=True)
            write_text(path, estimate(folder, world, seed, estimator).to_csv())
        tables.append(pd.read_csv(path))
    results = pd.concat(tables)
    for by in (["estimator"], ["estimator", "world"]):
        print(results.groupby(by, sort=False).apply(scores).round(1).to_string(), end="\n\n")


if __name__ == "__main__":
    main()

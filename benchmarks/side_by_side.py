"""The CPU time of default, exact fits, beside that of another checkout of npistan.

    python -m benchmarks.side_by_side DIR CHECKOUT [--cases brauner clean] [--seeds 1 2 3]

A case is `brauner`, or a simulated world with its side data. Each result is kept in DIR, so a run
can be stopped and resumed. Delete DIR/this to measure this checkout again after a change.
"""

import argparse
import contextlib
import itertools
import json
import os
from pathlib import Path

import pandas as pd

from benchmarks.measuring import lowest_ess, measured_fit
from benchmarks.worlds.simulator import WORLDS, simulate

CASES = ("brauner", "clean", "depletion", "imports")


def measure(checkout: Path, folder: Path, case: str, seed: int, off: list[str]) -> dict[str, float]:
    study, options = case, ["--cores", 1, "--seed", seed]
    if case in WORLDS:
        world, study = simulate(case, seed), str(folder / "table.csv")
        world.table.to_csv(study, index=False)
        world.side.to_csv(folder / "side.csv", index=False)
        options += ["--side", folder / "side.csv", "--model", "general", "--disease", "covid-19"]
        options += [word for term in off for word in ("--set", f"options.terms.{term}=false")]
    os.environ["PYTHONPATH"] = str(checkout)
    with contextlib.chdir(folder):  # or else Python would find this checkout first
        cost, fit = measured_fit(study, folder / "fit", *options)
    return {"cpu": cost.cpu, "ess": lowest_ess(fit), "converged": fit.converged}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--cases", nargs="+", choices=["brauner", *WORLDS], default=CASES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--sides", nargs="+", choices=["other", "this"], default=["other", "this"])
    parser.add_argument("--without", nargs="+", default=[], help="terms that the other lacks")
    given, rows = parser.parse_args(), []
    checkouts = {"other": given.checkout.resolve(), "this": Path(__file__).resolve().parents[1]}
    for seed, case, side in itertools.product(given.seeds, given.cases, given.sides):
        folder = given.folder.resolve() / side / f"{case}-{seed}"
        if not (path := folder / "result.json").exists():
            folder.mkdir(parents=True, exist_ok=True)
            off = given.without if side == "this" else []
            path.write_text(json.dumps(measure(checkouts[side], folder, case, seed, off)))
        rows.append({"case": case, "seed": seed, "side": side} | json.loads(path.read_text()))
    results = pd.DataFrame(rows)
    print(results.pivot(index=["case", "seed"], columns="side").round().to_string(), end="\n\n")
    medians = results.pivot_table("cpu", "case", "side", "median")
    if len(given.sides) == len(checkouts):
        medians["ratio"] = medians["this"] / medians["other"]
    print(f"Median CPU s\n{medians.round(2).to_string()}")


if __name__ == "__main__":
    main()

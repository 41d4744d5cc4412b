"""How the cost of a default fit of `general` grows with the regions and with the days.

    python -m benchmarks.large_worlds DIR [--sizes 12x210 120x210] [--fits approximate exact]

A size is regions by days, of the world `clean` with its side data. Ratios are to the first size.
Each result is kept in DIR, so a run can be stopped and resumed.
"""

import argparse
import itertools
import json
from pathlib import Path

import pandas as pd

from benchmarks.measuring import measured_fit
from benchmarks.worlds.simulator import NPIS, simulate
from npistan._output import write_text

FITS = ("approximate", "exact")


def measure(folder: Path, size: str, kind: str, seed: int) -> dict[str, float]:
    world = simulate("clean", seed, *map(int, size.split("x")))
    write_text(folder / "table.csv", world.table.to_csv(index=False))
    write_text(folder / "side.csv", world.side.to_csv(index=False))
    options = ["--side", folder / "side.csv", "--disease", "covid-19", "--cores", 1]
    options += ["--approximate"] * (kind == "approximate")
    cost, fit = measured_fit(str(folder / "table.csv"), folder / "fit", *options)
    errors = fit.effects()["median"][list(NPIS)] - world.truth.set_index("effect")["percent"]
    costs = {"cpu": cost.cpu, "megabytes": cost.megabytes}
    return costs | {"converged": fit.converged, "largest_error": errors.abs().max()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sizes", nargs="+", default=("12x210", "120x210"))
    parser.add_argument("--fits", nargs="+", choices=FITS, default=FITS)
    parser.add_argument("--seed", type=int, default=211)
    given, rows = parser.parse_args(), {}
    for kind, size in itertools.product(given.fits, given.sizes):
        folder = given.folder / f"{size}-{given.seed}-{kind}"
        if not (path := folder / "result.json").exists():
            write_text(path, json.dumps(measure(folder, size, kind, given.seed)))
        rows[kind, size] = json.loads(path.read_text())
    results = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["fit", "size"])
    costs = results[["cpu", "megabytes"]]
    ratios = costs / costs.groupby("fit").transform("first")
    print(results.join(ratios.add_suffix("_ratio")).round(1).to_string())


if __name__ == "__main__":
    main()

"""How often an invented NPI with realistic timing gets an interval that excludes 0, in real data.

    python -m benchmarks.placebo STUDY DIR [--fits 10] [--each 4] [--exact] [--set KEY=VALUE]

The placebos are those of `npistan analyse`. Each fit of the model `general` has the study's real
NPIs and a few placebos. Its result is kept in DIR, so a run can be stopped or extended: give each
study and each set of options a folder of its own.
"""

import argparse
import logging
import time
from pathlib import Path

import pandas as pd

import npistan
from npistan._checks.evidence.placebos import with_placebos
from npistan._checks.suite import base_study
from npistan._cli.options import study_from
from npistan._output import write_text


def estimates(study: npistan.Study, each: int, number: int) -> pd.DataFrame:
    began, (invented, names) = time.process_time(), with_placebos(study, each, number)
    fit = npistan.fit(invented, cores=1, daily_draws=0)
    table = fit.effects().loc[list(names), ["median", "lower95", "upper95"]]
    return table.assign(fit=number, converged=fit.converged, cpu=time.process_time() - began)


def summary(table: pd.DataFrame) -> pd.Series:
    """Sizes are in points of percent reduction."""
    found = (table["lower95"] > 0) | (table["upper95"] < 0)
    return pd.Series(
        {
            "placebos": len(table),
            "excluding_0": found.sum(),
            "percent": 100 * found.mean(),
            "mean": table["median"].mean(),
            "rms": (table["median"] ** 2).mean() ** 0.5,
            "largest": table["median"].abs().max(),
            "width": (table["upper95"] - table["lower95"]).mean(),
            "cpu_per_fit": table["cpu"].mean(),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--fits", type=int, default=10)
    parser.add_argument("--each", type=int, default=4, help="placebos in each fit")
    parser.add_argument("--exact", action="store_true")
    parser.add_argument("--set", action="append", metavar="KEY=VALUE", help="any study key")
    given, tables = parser.parse_args(), []
    logging.getLogger("npistan").setLevel(logging.ERROR)
    chosen = study_from([given.study], given.set, model="general", approximate=not given.exact)
    study = base_study(chosen, False, {})
    for number in range(given.fits):
        if not (path := given.folder / f"{number + 1}.csv").exists():
            write_text(path, estimates(study, given.each, number).to_csv())
        tables.append(pd.read_csv(path))
    results = pd.concat(tables)
    print(results.round(1).to_string(index=False), end="\n\n")
    print("Exact fits" if given.exact else "APPROXIMATE fits")
    print(results.groupby("converged").apply(summary).round(1).to_string())


if __name__ == "__main__":
    main()

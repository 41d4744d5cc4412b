"""Brauner et al.'s 201 conditions, fitted approximately and exactly, and compared one by one.

    python -m benchmarks.conditions DIR [OPTION ...]

Options go to `npistan sensitivity`, as in `--first 2`. All fits are of screening length, so the
differences include about a point of Monte Carlo error. DIR must be new, since fits that are kept
would not be timed.
"""

import sys
from pathlib import Path

import pandas as pd

import npistan
from benchmarks.measuring import measured
from benchmarks.robustness import markdown

CONDITION = ["analysis", "label"]


def effects(folder: Path, options: list[str]) -> pd.DataFrame:
    cost, _ = measured(
        "-m", "npistan", "sensitivity", "brauner", "--screen", "--out", folder, *options
    )
    result = npistan.Sensitivity.load(folder)
    print(
        f"{folder.name}: {cost}; {result.conditions()['state'].value_counts().to_dict()}",
        flush=True,
    )
    return result.effects().droplevel("model")


def compared(rough: pd.DataFrame, exact: pd.DataFrame) -> pd.DataFrame:
    """By condition, the largest difference of any effect, in points."""
    columns = ["median", "lower95", "upper95"]
    gaps = (rough[columns] - exact[columns]).abs().groupby(CONDITION, sort=False).max()
    return pd.DataFrame(
        {
            "passed": rough["converged"].groupby(CONDITION, sort=False).all(),
            "converged": exact["converged"].groupby(CONDITION, sort=False).all(),
            "median": gaps["median"],
            "ends": gaps[["lower95", "upper95"]].max(axis=1),
        }
    )


def main(folder: Path, options: list[str]) -> None:
    if folder.exists():
        raise SystemExit(f"{folder} exists. Choose a new folder.")
    rough = effects(folder / "approximate", ["--approximate", *options])
    table = compared(rough, effects(folder / "exact", options))
    summary = table.groupby("passed")[["median", "ends"]].agg(["count", "median", "max"])
    print(markdown(table), summary.round(1).to_string(), sep="\n\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])

"""Time the regression ensemble and check its answers, or print the docs' side-by-side table.

    NPISTAN_DATA=... python benchmarks/regression.py [--cores 2]
    NPISTAN_DATA=... python benchmarks/regression.py --table brauner [FIT.nc ...]
    python benchmarks/regression.py --coverage 100

The first form runs the command on the StopptCOVID files with the published settings. Times include
starting Python and reading the files.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import npistan

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from tests.regression.conftest import TRUTH, as_panel, simulate
from tests.regression.published import answer_key, worst_errors

LINEAR = "baseline,dk,dk_published,ebisuzaki,bt,bt_async,bt_cross,2wfe,pcr"


def timed_run(folder: Path, out: Path, options: list[str]) -> tuple[float, float]:
    """Wall and CPU seconds of one command, its workers included."""
    command = [sys.executable, "-m", "npistan", "regress", str(folder / "panel.csv")]
    command += ["--interventions", str(folder / "synthetic_npi.csv"), "--preset", "stopptcovid"]
    start, before = time.perf_counter(), os.times()
    subprocess.run([*command, "--out", str(out), *options], check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    cpu = after.children_user + after.children_system
    return time.perf_counter() - start, cpu - before.children_user - before.children_system


def benchmark(cores: int) -> bool:
    """Print times and errors; true if every method is within its tolerance."""
    if "NPISTAN_DATA" not in os.environ:
        sys.exit("Set NPISTAN_DATA to the folder that holds stopptcovid/.")
    folder = Path(os.environ["NPISTAN_DATA"]) / "stopptcovid"
    with tempfile.TemporaryDirectory() as out:
        for label, options in (("Linear methods", ["--method", LINEAR]), ("All methods", [])):
            wall, cpu = timed_run(folder, Path(out), ["--cores", str(cores), *options])
            print(f"{label}: {wall:.1f} s on {cores} cores, {cpu:.1f} CPU seconds", flush=True)
        effects = pd.read_csv(Path(out) / "effects.csv", index_col=["method", "effect"])
        importance = npistan.Ensemble.load(out).regressors()["rf_importance"]
    key = answer_key(folder)
    errors = worst_errors(effects, key)
    worst = (importance - key.loc["rf_importance", "estimate"]).abs().max(skipna=False)
    errors.loc["rf_importance"] = (worst, float("nan"), worst <= 0.05)
    print("Largest errors: absolute for estimates, relative for standard errors")
    print(errors.to_string(float_format="{:.2g}".format, na_rep="-"))
    return bool(errors["passed"].all())


def side_by_side(study: str, fits: list[str], cores: int) -> None:
    """Print the percent reductions as Markdown, a method to a row. ``study`` may be a result."""
    loaded = [npistan.load(fit) for fit in fits]
    saved = Path(study).is_dir()
    ensemble = npistan.Ensemble.load(study) if saved else npistan.regress(study, cores=cores)
    table = npistan.compare_methods(ensemble, *loaded)
    effects = table.index.unique("effect")
    print("| Method | " + " | ".join(f"`{effect}`" for effect in effects) + " |")
    print("|---" * (len(effects) + 1) + "|")
    for method, rows in table.groupby("method", sort=False):
        cells = {
            effect: f"{round(row['median'])} ({round(row['lower95'])}, {round(row['upper95'])})"
            + " †" * bool(row["conflicts"])
            for (effect, _), row in rows.iterrows()
        }
        name = f"`{method}`" + " (not converged)" * (not rows["converged"].all())
        print(f"| {name} | " + " | ".join(cells.get(effect, "") for effect in effects) + " |")
    for method, reason in ensemble.failures.items():
        print(f"\n`{method}` failed: {reason}")
    watson, vif = ensemble.regions()["durbin_watson"], ensemble.regressors()["vif"]
    print(f"\nMedian Durbin-Watson {watson.median():.2f}; largest VIF {vif.max():.1f}")


def coverage(n_epidemics: int) -> None:
    """Print the error of each regression on simulated epidemics, and how often intervals hold."""
    methods = ["baseline", "dk", "ebisuzaki", "bt", "2wfe", "pcr", "elastic_net", "arma", "dyn"]
    runs = [
        npistan.regress(
            as_panel(*simulate(seed)), disease="covid-19", methods=methods, cores=1, seed=seed
        ).effects()
        for seed in range(n_epidemics)
    ]
    table = pd.concat(runs).drop("all", level="effect")
    error = table["estimate"] - table.index.get_level_values("effect").map(TRUTH)
    print("| Method | Mean error | Root mean square error | Mean `se` | 95% intervals that hold |")
    print("|---" * 5 + "|")
    for method, rows in table.assign(error=error).groupby("method", sort=False):
        held = (rows["error"].abs() < 1.96 * rows["se"]).mean()
        print(
            f"| `{method}` | {rows['error'].mean():.3f} | {(rows['error'] ** 2).mean() ** 0.5:.3f} "
            f"| {rows['se'].mean():.3f} | {held:.0%} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--table", nargs="+", metavar=("STUDY", "FIT"))
    parser.add_argument("--coverage", type=int, metavar="EPIDEMICS")
    arguments = parser.parse_args()
    if arguments.coverage:
        coverage(arguments.coverage)
    elif arguments.table:
        side_by_side(arguments.table[0], arguments.table[1:], arguments.cores)
    else:
        sys.exit(not benchmark(arguments.cores))

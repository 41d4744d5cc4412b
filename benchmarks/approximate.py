"""The approximate fit of every published model, beside its exact fit.

    python -m benchmarks.approximate DIR [NAME ...]

Prints a Markdown row for each. Errors are the largest of any reported effect, in points, and
include the Monte Carlo error of both fits. For `general`, see `benchmarks.worlds`.
"""

import argparse
from pathlib import Path

from benchmarks.measuring import lowest_ess, measured_fit
from benchmarks.variants import MODELS, STUDIES, medians

OWN_STUDIES = [*STUDIES, "second-wave"]
COLUMNS = ["Model", "Diagnostic", "Error of a mean", "Of an end", "CPU s", "Exact, CPU s"]
COLUMNS += ["MB", "Lowest ESS", "Medians"]  # of the exact fit


def row(folder: Path, name: str) -> list[str]:
    study, options = (name, []) if name in OWN_STUDIES else ("brauner", ["--model", name])
    (cost, rough), (exact_cost, exact) = (
        measured_fit(study, folder / name / kind, f"--{kind}", "--cores", 1, *options)
        for kind in ("approximate", "exact")
    )
    errors = (rough.effects() - exact.effects()).abs().max()
    return [
        f"`{name}`",
        f"{rough.tree.attrs['approximation_error']:.2f}{', failed' * (not rough.converged)}",
        f"{errors['mean']:.1f}",
        f"{errors[['lower95', 'upper95']].max():.1f}",
        f"{cost.cpu:.0f}",
        f"{exact_cost.cpu:.0f}{', not converged' * (not exact.converged)}",
        f"{exact_cost.megabytes:.0f}",
        f"{lowest_ess(exact):.0f}",
        " ".join(f"{value:.0f}" for value in medians(exact)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=[*MODELS, *OWN_STUDIES])
    given = parser.parse_args()
    print(f"| {' | '.join(COLUMNS)} |")
    for name in given.names:
        print(f"| {' | '.join(row(given.folder, name))} |", flush=True)


if __name__ == "__main__":
    main()

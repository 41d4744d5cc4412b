"""Every first-wave model on the 41 countries, and the other first-wave studies.

    python -m benchmarks.variants DIR [NAME ...]

Uses default settings. Prints a Markdown row for each, and leaves its fit in DIR/NAME.
"""

import sys
from pathlib import Path

import npistan
from benchmarks.measuring import lowest_ess, measured_fit

# Cumulative medians saved in the notebooks of Sharma et al. (NeurIPS 2020); the run is not named.
PUBLISHED = {
    "default": "-1 16 28 35 22 29 43 9",
    "different-effects": "2 19 29 35 21 29 41 18",
    "noisy-r": "-2 18 29 36 22 30 44 10",
    "renewal": "2 3 17 42 33 41 42 12",
    "renewal-deaths": "1 1 30 53 19 29 44 4",
}
MODELS = [name for name in npistan.models().index if name not in ("flaxman", "random-walk")]
STUDIES = ["brauner-science", "sharma-arxiv", "flaxman"]


def main(folder: str, *names: str) -> None:
    print(
        "| Model | Wall s | CPU s | Lowest ESS | Highest R-hat | Converged | Medians | Published |"
    )
    for name in names or [*MODELS, *STUDIES]:
        study, options = (name, []) if name in STUDIES else ("brauner", ["--model", name])
        cost, fit = measured_fit(study, Path(folder, name), *options)
        r_hat = fit.diagnostics().query("is_effect")["r_hat"].max()
        medians = " ".join(
            str(round(m)) for m in fit.effects()["median"].drop("all", errors="ignore")
        )
        cells = [f"`{name}`", f"{cost.wall:.0f}", f"{cost.cpu:.0f}", f"{lowest_ess(fit):.0f}"]
        cells += [
            f"{r_hat:.3f}",
            "yes" if fit.converged else "no",
            medians,
            PUBLISHED.get(name, ""),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

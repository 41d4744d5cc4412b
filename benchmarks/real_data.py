"""What a fit costs on real surveillance data, and whether it converges with default settings.

    python -m benchmarks.real_data DATA DIR [--inputs us_states counties] [--seed 1] [--all]

DATA has a folder for each input, with its study.toml; docs/benchmarks.md has results. Each fit
runs on one core in a fresh process, and is kept in DIR with its cost.
"""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.measuring import lowest_ess, measured_fit
from npistan._output import write_text

GENERAL = "--model", "general"
US_SIDE = (
    *("--side", "{data}/us_states/side.csv"),
    *("--set", 'data.columns.vaccinated_share="vaccinated"'),
    *("--set", 'data.columns.variant_share="alpha_share"'),
)
ONE_WINTER = "--set", "data.start=2010-08-02", "--set", "data.end=2011-07-31"
MASK_PRIOR = 'priors.alpha[wearing]={{family="normal", mean=0, sd=0.4}}'
INPUTS = {
    "philadelphia": ("single/philadelphia.toml", *GENERAL),
    "new_york": ("single/new_york.toml", *GENERAL),
    "flu1918": ("flu1918/study.toml", *GENERAL),
    "flu1918+side": ("flu1918/study.toml", *GENERAL, "--side", "{data}/flu1918/population.csv"),
    "seasonality": ("seasonality/study.toml", *GENERAL),
    "masks": ("masks/study.toml", *GENERAL),
    "italy_tiers": ("italy_tiers/study.toml", *GENERAL),
    "us_states": ("us_states/study.toml", *GENERAL),
    "us_states+side": ("us_states/study.toml", *GENERAL, *US_SIDE),
    "counties": ("counties/study.toml", *GENERAL),
    "france_flu": ("france_flu/study.toml",),
    "france_flu-one-winter": ("france_flu/study.toml", *ONE_WINTER),
    "masks-random-walk": ("masks/study.toml", "--model", "random-walk"),
    # To compare with the published effects:
    "summer": ("seasonality/study.toml", *GENERAL, "--set", "options.terms.season=false"),
    "wearing": ("masks/study.toml", *GENERAL, "--set", MASK_PRIOR),
}


def measure(data: Path, name: str, out: Path, seed: int, needs_all: bool) -> pd.DataFrame:
    study, *options = (word.format(data=data) for word in INPUTS[name])
    options += ["--set", "sampler.converge=all"] * needs_all
    cost, fit = measured_fit(str(data / study), out, "--cores", 1, "--seed", seed, *options)
    row = {
        "converged": fit.converged,
        "draws": fit.posterior.sizes["draw"],
        "lowest_ess": lowest_ess(fit),
        "lowest_ess_of_all": fit.diagnostics()["ess_bulk"].min(),
        "cpu": cost.cpu,
        "megabytes": cost.megabytes,
    }
    return pd.DataFrame(row, index=pd.Index([name], name="input"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--inputs", nargs="+", choices=INPUTS, default=list(INPUTS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--all", action="store_true", help="go on until all parameters have mixed")
    given, tables = parser.parse_args(), []
    for name in given.inputs:
        out = given.folder / f"{name}-{given.seed}{'-all' * given.all}"
        if not (path := out / "cost.csv").exists():
            write_text(path, measure(given.data, name, out, given.seed, given.all).to_csv())
        tables.append(pd.read_csv(path))
    print(pd.concat(tables).round().to_string(index=False))


if __name__ == "__main__":
    main()

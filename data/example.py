"""Writes example.csv: 12 invented regions, simulated from the default model.

The true effects stand in studies/example.toml. Run this file from anywhere to rebuild the table.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import npistan

REGIONS, DAYS = 12, 75
FIRST_DAY = {"masks": (5, 60), "schools_closed": (8, 45), "stay_home": (15, 40)}


def main() -> None:
    rng = np.random.default_rng(2020)
    study = npistan.study("example")
    table = pd.MultiIndex.from_product(
        [
            [f"Region {chr(65 + i)}" for i in range(REGIONS)],
            pd.date_range("2020-03-01", periods=DAYS),
        ],
        names=["region", "date"],
    ).to_frame(index=False)
    table[["cases", "deaths"]] = 0
    for npi, window in FIRST_DAY.items():
        starts = rng.integers(*window, (REGIONS, 1))
        table[npi] = (np.arange(DAYS) >= starts).ravel().astype(int)
    parameters = {
        "alpha": {npi: -np.log1p(-study.truth[npi] / 100) for npi in FIRST_DAY},
        "r0": rng.normal(2.4, 0.2, REGIONS),
        "gi_mean": 5.06,
        "gi_sd": 2.11,
        "delay_mean": [10.9, 21.8],
        "delay_dispersion": [5.4, 14.3],
        "dispersion": 10,
        "log_seed": np.r_[np.full(REGIONS, -3.0), np.full(REGIONS, -6.5)],
        "noise_sd": study.priors["noise_sd"],
    }
    simulated = npistan.simulate(table, parameters, seed=2020).panel().to_frame()
    simulated.to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%g")


if __name__ == "__main__":
    main()

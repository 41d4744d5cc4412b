"""How often the regressions' 95% intervals hold in the simulated worlds.

python -m benchmarks.regression_worlds
"""

import itertools

import pandas as pd

import npistan
from benchmarks.worlds.simulator import NPIS, WORLDS, simulate

METHODS, SEEDS = ("dk", "ebisuzaki", "2wfe", "arma"), (104, 105)


def held(world: str, seed: int) -> pd.Series:
    own = simulate(world, seed)
    ensemble = npistan.regress(own.table, disease="covid-19", methods=METHODS, cores=1)
    table = ensemble.effects().query("effect in @NPIS")
    truth = table.index.get_level_values("effect").map(
        dict(zip(NPIS, own.truth["percent"], strict=True))
    )
    return (table["lower95"] <= truth) & (truth <= table["upper95"])


if __name__ == "__main__":
    found = pd.concat(itertools.starmap(held, itertools.product(WORLDS, SEEDS)))
    print(found.groupby("method").agg(["mean", "size"]).to_string())

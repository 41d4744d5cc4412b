"""An exact fit of `general` with default settings, on epidemics from outside its own equations."""

import npistan
from benchmarks.worlds.simulator import NPIS, simulate

REGIONS, DAYS = 5, 126


def test_an_exact_fit_converges_and_finds_the_known_effects():
    world = simulate("clean", 1)
    is_kept = world.table["region"].isin(world.table["region"].unique()[:REGIONS])
    table = world.table[is_kept].groupby("region").head(DAYS)
    fit = npistan.fit(table, model="general", disease="covid-19", cores=1)
    assert fit.converged and fit.tree.attrs["framed"] and not fit.approximate
    effects, truth = fit.effects().loc[list(NPIS)], world.truth["percent"].to_numpy()
    assert ((effects["lower95"] < truth) & (truth < effects["upper95"])).all()
    assert (effects["upper95"] - effects["lower95"]).max() < truth.max() / 2

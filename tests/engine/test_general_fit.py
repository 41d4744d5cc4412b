"""An exact fit of `general` with default settings, on epidemics from outside its own equations."""

import pytest

import npistan
from benchmarks.worlds.simulator import NPIS, simulate
from tests.models.test_general import LIFE

REGIONS, DAYS = 5, 126


@pytest.mark.parametrize("sharp", [False, True], ids=["default", "measures act at once"])
def test_an_exact_fit_converges_and_finds_the_known_effects(sharp):
    world = simulate("clean", 1)
    is_kept = world.table["region"].isin(world.table["region"].unique()[:REGIONS])
    table = world.table[is_kept].groupby("region").head(DAYS)
    off = dict.fromkeys(LIFE["terms"], False) if sharp else {}
    fit = npistan.fit(table, disease="covid-19", options={"terms": off}, cores=1)
    assert fit.converged and fit.tree.attrs["framed"] and not fit.approximate
    effects, truth = fit.effects().loc[list(NPIS)], world.truth["percent"].to_numpy()
    assert ((effects["lower95"] < truth) & (truth < effects["upper95"])).all()
    assert (effects["lower95"] > truth / 2)[truth > 20].all()
    if sharp:
        assert (effects["upper95"] - effects["lower95"]).max() < truth.max() / 2

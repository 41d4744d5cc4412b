"""The few conditions of an analysis: the other choices that are most likely to move an effect."""

from npistan._checks.grids import changes as c
from npistan._checks.grids.changes import GENERATION, Analysis
from npistan._checks.grids.short import one_outcome, scaled_times
from npistan._model.setup import set_up
from npistan._panel.rates import main_outcome
from npistan._source.study import Study

OTHER_MODEL = "random-walk"


def grid(study: Study) -> list[Analysis]:
    setup = set_up(study)
    panel = setup.panel
    lesser = [name for name in panel.outcomes if name != panel.outcomes[main_outcome(panel)]]
    times = scaled_times(setup.study, GENERATION, *panel.outcomes)
    return [
        Analysis("delays and generation interval", "priors", times),
        Analysis("model", "structure", c.other_models(study, [OTHER_MODEL] * bool(setup.terms))),
        Analysis("outcomes", "structure", one_outcome(lesser)),
    ]

"""The few conditions of an analysis: the other choices that are most likely to move an effect."""

from contextlib import suppress

from npistan._checks.grids import changes as c
from npistan._checks.grids.changes import GENERATION, Analysis
from npistan._checks.grids.short import one_outcome, scaled_times
from npistan._errors import NpistanError
from npistan._model.defaults import leaving_for
from npistan._model.setup import set_up
from npistan._panel.rates import main_outcome
from npistan._source.study import Study

OTHER_MODEL = "random-walk"


def grid(study: Study) -> list[Analysis]:
    setup, models = set_up(study), c.Changes()
    panel = setup.panel
    if setup.terms:
        with suppress(NpistanError):  # it takes no groups or seasons, and only some options
            set_up(study.change(**(change := leaving_for(study, OTHER_MODEL))))
            models[OTHER_MODEL] = change
    lesser = [name for name in panel.outcomes if name != panel.outcomes[main_outcome(panel)]]
    times = scaled_times(setup.study, GENERATION, *panel.outcomes)
    return [
        Analysis("delays and generation interval", "priors", times),
        Analysis("model", "structure", models),
        Analysis("outcomes", "structure", one_outcome(lesser)),
    ]

"""About a dozen conditions for any study: choices that another analyst could as well have made."""

from npistan import priors
from npistan._checks.grids import changes as c
from npistan._checks.grids.changes import GENERATION, Analysis
from npistan._model.setup import Setup, set_up
from npistan._settings import plain
from npistan._source.study import Study

FACTORS = {"25% shorter": 0.75, "25% longer": 1.25}
SHIFTS = {"3 days earlier": -3, "3 days later": 3}
WIDE_EFFECTS = priors.Normal(mean=0, sd=0.5)
SWITCHED = ("behaviour", "regional_effects")


def grid(study: Study) -> list[Analysis]:
    setup = set_up(study)
    used, panel = setup.study, setup.panel

    moved, npis = study.preprocess.shift_npis, study.replace(preprocess={}).panel().npis
    dates = {
        label: c.setting("preprocess.shift_npis", {n: moved.get(n, 0) + days for n in npis})
        for label, days in SHIFTS.items()
    }
    alone = one_outcome(panel.outcomes)
    return [
        Analysis("npi-dates", "data", dates),
        Analysis("terms", "structure", _terms(setup)),
        Analysis("priors", "priors", _wide_priors(setup)),
        Analysis("delays", "priors", scaled_times(used, *panel.outcomes)),
        c.delay_analysis(GENERATION, scaled_times(used, GENERATION)),
        Analysis("outcomes", "structure", alone if len(alone) > 1 else {}),
    ]


def scaled_times(used: Study, *names: str) -> c.Changes:
    """The means of these delays, all shorter and all longer."""
    means = {name: mean for name in names if (mean := c.mean_of(used, name)) > 0}
    return {
        label: c.together(*(c.whole_delay_mean(used, n, factor * m) for n, m in means.items()))
        for label, factor in FACTORS.items()
        if means
    }


def one_outcome(outcomes: list[str]) -> c.Changes:
    return {
        f"{name} only": {"outcomes": [name], "options": {"alarm_outcome": None}}
        for name in outcomes
    }


def _terms(setup: Setup) -> c.Changes:
    return {
        f"{'without' if on else 'with'} {name}": c.setting(f"options.terms.{name}", not on)
        for name, on in setup.terms.items()
        if name in SWITCHED and (name != "regional_effects" or len(setup.panel.places) > 1)
    }


def _wide_priors(setup: Setup) -> c.Changes:
    """A model of terms assumes no disease's R0, so its own prior is the wide one."""
    used, own = setup.study.priors, setup.model.header.priors
    found: c.Changes = {}
    if "alpha" in used:
        found["wide on effects"] = {"priors": {"alpha": WIDE_EFFECTS}}
    r0 = {name: own[name] for name in ("r0", "r0_mean") if name in own and name in used}
    if setup.terms and any(plain(used[name]) != plain(prior) for name, prior in r0.items()):
        found["wide on R0"] = {"priors": r0}
    return found

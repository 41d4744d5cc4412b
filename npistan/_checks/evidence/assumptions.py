"""The path of each effect from "only NPIs change R" to the main fit, one assumption at a time."""

from collections.abc import Mapping

import pandas as pd

from npistan._checks.evidence.columns import with_terms_off
from npistan._checks.grids.changes import other_models
from npistan._model.defaults import leaving_for
from npistan._model.setup import set_up
from npistan._source.study import Study
from npistan._study.study import DEFAULT_MODEL

FIRST, PLAINEST = "only NPIs", "default"
# In order, by step: its terms, and what it allows for.
STEPS = {
    "drift": (
        ("drift", "swings", "share_drift", "start_up"),
        "unrecorded drift in R and in reporting",
    ),
    "season": (("season",), "the time of year"),
    "immunity": (("immunity", "waning_immunity"), "growing immunity"),
    "strains and vaccines": (("strains", "vaccination", "severity"), "new strains and vaccines"),
    "behaviour": (("behaviour",), "people's own caution as counts rise"),
    "testing": (("testing",), "changes in testing"),
    "measures": (
        (
            "regional_effects",
            "phase_in",
            "waning_effects",
            "wrong_dates",
            "detection",
            "neighbours",
        ),
        "measures that act slowly, unevenly or on reporting, and regions that infect each other",
    ),
}
CLOSE = 0.75  # of the largest step


def assumption_studies(study: Study) -> dict[str, Study]:
    """By step. The ``study`` itself is among them: the last, unless it is of the plainest model.

    A model without terms has the steps of the model with terms before it.
    """
    has_terms = bool(set_up(study).terms)
    general = study if has_terms else study.change(**leaving_for(study, DEFAULT_MODEL))
    on = {name for name, is_on in set_up(general).terms.items() if is_on}
    if "several_seasons" in on:  # without immunity, no season's epidemic would end
        on -= set(STEPS["immunity"][0])
    steps = {step: terms for step, (terms, _) in STEPS.items() if on.intersection(terms)}
    found = {
        step: with_terms_off(general, *(n for own in list(steps.values())[at:] for n in own))
        for at, step in enumerate([FIRST, *steps])
    }
    found[list(found)[-1]] = general
    if study.model == PLAINEST:
        return found | {FIRST: study}
    if steps and (changes := other_models(study, [PLAINEST])):
        found[FIRST] = study.change(**changes[PLAINEST])
    return found if has_terms else found | {f"the model {study.model}": study}


def path_table(ends: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """See :func:`npistan.assumptions`. ``ends`` has each step's estimates by effect, or NaN."""
    table = pd.concat(ends, names=["step", "effect"]).swaplevel()
    table = table.loc[table.index.unique("effect")]
    table.insert(3, "change", table["median"].groupby("effect").diff())
    return table.dropna(subset="median")


def largest_step(path: pd.DataFrame) -> tuple[str, float, float] | None:
    """Of one effect's rows: what that step allows for, and the medians before and after it."""
    if path["change"].isna().all():
        return None
    step = str(path["change"].abs().idxmax())
    after, change = path.loc[step, ["median", "change"]]
    return _allowed_for(step), after - change, after


def close_second(path: pd.DataFrame) -> str:
    """What the next largest step allows for, if an approximation's error could put it first."""
    sizes = path["change"].abs().dropna().nlargest(2)
    is_close = len(sizes) > 1 and sizes.iloc[1] > CLOSE * sizes.iloc[0]
    return _allowed_for(str(sizes.index[1])) if is_close else ""


def _allowed_for(step: str) -> str:
    return STEPS[step][1] if step in STEPS else f"the assumptions of {step}"

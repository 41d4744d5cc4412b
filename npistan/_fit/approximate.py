"""What sets an approximate fit apart: its settings, its verdict, and the mark on its tables."""

import math

import pandas as pd

from npistan._engine.laplace.approximation import MAX_ERROR
from npistan._errors import listing
from npistan._fit.diagnostics import Verdict
from npistan._model.catalog import find_model
from npistan._model.choices import own_settings
from npistan._source.study import Study
from npistan._study.sections import Sampler

DRAWS_PER_ESS = 2.5  # an exact fit, too, ends with well over the ESS that is asked of it
FEWEST_DRAWS = 250
JUDGED = ("alpha", "share")  # the parameters behind the effects
USED = ("approximate", "chains", "seed", "draws", "min_ess", "daily_draws")


def is_approximate(study: Study) -> bool:
    """Whether the study, or else its model's header, asks for an approximate fit."""
    of_model, given = _settings(study)
    return bool((of_model | given).get("approximate"))


def draws_per_chain(sampler: Sampler) -> int:
    return max(sampler.draws or 0, math.ceil(_least_draws(sampler) / sampler.chains))


def sampler_notes(study: Study) -> list[str]:
    """On the study's settings that only an exact fit follows. A model's own are not named."""
    (of_model, given), usual, notes = _settings(study), Sampler(), []
    unused = [f"sampler.{k}" for k, v in given.items() if k not in USED and v != getattr(usual, k)]
    if unused:
        notes.append(f"An approximate fit has no use for {listing(unused, len(unused))}.")
    sampler = Sampler(**of_model | given)
    if "draws" in given and (draws := draws_per_chain(sampler)) > given["draws"]:
        notes.append(
            f"An approximate fit takes at least {_least_draws(sampler)} draws in all: {draws} in "
            f"each chain, not {given['draws']}."
        )
    return notes


def judge_error(error: float, if_infinite: str) -> Verdict:
    """``error`` is the diagnostic for the effects, in posterior standard deviations."""
    size = f"the effects may be off by about {error:.2f} posterior sds (limit {MAX_ERROR})"
    if error <= MAX_ERROR:
        return Verdict(
            [],
            0.0,
            f"APPROXIMATE fit, which passed its diagnostic: {size}. Fit exactly, without "
            "--approximate, before you publish.",
        )
    problem = size if math.isfinite(error) else if_infinite
    return Verdict(
        [problem],
        0.0,
        f"APPROXIMATE fit, which FAILED its diagnostic: {problem}. Fit exactly, without "
        "--approximate.",
    )


def marked(table: pd.DataFrame, approximate: bool) -> pd.DataFrame:
    """A table for a file: with a last column ``approximate`` if it is, and has none yet."""
    return table.assign(approximate=True) if approximate and "approximate" not in table else table


def _least_draws(sampler: Sampler) -> int:
    return max(math.ceil(DRAWS_PER_ESS * sampler.min_ess), FEWEST_DRAWS)


def _settings(study: Study) -> tuple[dict, dict]:
    """The sampler's settings in the model's header, and those in the study."""
    model = find_model(study.model)
    return model.header.sampler, own_settings(study, model).get("sampler", {})

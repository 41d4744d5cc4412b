"""A study's priors and delays as Stan data."""

from typing import Any

import numpy as np

from npistan import priors
from npistan._errors import NpistanError
from npistan._model.delay_data import UNUSED, delay_data
from npistan._model.rewriting import declared_bounds
from npistan._model.setup import Setup
from npistan._panel.preprocess import require
from npistan._study.delay_maths import is_uncertain
from npistan._study.prior_maths import encode, is_fixed

POSITIVE = {"r0", "r0_sd", "dispersion"}  # in every model


def prior_data(setup: Setup) -> dict[str, Any]:
    """Everything named ``prior_...``, and the delays' probabilities."""
    study = setup.study
    names = dict.fromkeys(key.partition("[")[0] for key in study.priors)
    data = {f"prior_{name}": prior_of(setup, name) for name in names}
    if not isinstance(study.priors.get("r0"), priors.Pooled):
        data |= {"prior_r0_mean": UNUSED, "prior_r0_sd": UNUSED}
    return data | delay_data(setup)


def prior_of(setup: Setup, name: str) -> np.ndarray:
    """One encoded prior, or a column for each element."""
    declared = setup.model.program.declared("data").get(f"prior_{name}")
    labels = _labels(setup, name, declared.sizes if declared else ())
    rows = [_row(setup, name, _given(setup, name, label)) for label in labels or [""]]
    return np.transpose(rows) if labels else rows[0]


def _labels(setup: Setup, name: str, sizes: tuple[str, ...]) -> list[str]:
    """Those of the columns of a prior that is a matrix, which a study can set one by one."""
    panel = setup.rows
    known = {"n_npis": panel.npis, "n_outcomes": panel.outcomes, "n_regions": panel.regions}
    labels = known.get(sizes[-1], []) if len(sizes) == 2 else []
    for key in setup.study.priors.keys() - setup.model.header.priors.keys():
        if not key.startswith(f"{name}["):
            continue
        if not labels:
            raise NpistanError(
                f"priors.{key} cannot be used: {setup.study.model} has one prior for all of "
                f"{name}. Set priors.{name}, or declare prior_{name} with a column for each."
            )
        if sizes[-1] != "n_outcomes" or not setup.study.outcomes:  # else some are left out
            require(f"label in priors.{key}:", [key[len(name) + 1 : -1]], labels)
    return labels


def _given(setup: Setup, name: str, label: str) -> Any:
    given, panel, sd = setup.study.priors, setup.rows, setup.model.header.covariate_sd
    if f"{name}[{label}]" in given:
        return given[f"{name}[{label}]"]
    if name == "alpha" and sd and label in panel.covariates:
        spread = panel.dataset["active"].sel(npi=label).values.std()
        return priors.Normal(mean=0, sd=sd / (spread or 1))
    return given[name]


def _row(setup: Setup, name: str, prior: Any) -> np.ndarray:
    """The encoded prior, within the bounds that its parameter is declared with."""
    n_effects = len(setup.rows.npis) - len(setup.study.options.fixed_effects)
    row = encode(prior, name in POSITIVE, max(n_effects, 1))
    fixed, own = is_fixed(row), setup.model.program.declared("parameters").get(name)
    lower, upper = declared_bounds(own) if own else (-np.inf, np.inf)
    lower, upper = max(lower, row[0]), min(upper, row[1])
    if lower >= upper or (fixed and not lower < row[3] < upper):
        values = "positive values" if lower == 0 else f"values above {lower:g}"
        below = f" below {upper:g}" * bool(lower < upper < np.inf)
        raise NpistanError(f"priors.{name} must allow {values}{below}. Change it.")
    if fixed and name == "log_seed":
        raise NpistanError("priors.log_seed cannot be fixed. Give it a narrow normal prior.")
    row[:2] = lower, row[1] if fixed else upper  # a flat prior with two bounds is a uniform one
    return row


def unused_parameters(setup: Setup) -> set[str]:
    """Parameters of the Stan program that take no part in this study's model."""
    study, unused = setup.study, set()
    if not isinstance(study.priors.get("r0"), priors.Pooled):
        unused |= {"r0_mean", "r0_sd"}
    if not any(is_uncertain(study.delay(outcome)) for outcome in setup.rows.outcomes):
        is_stretched = not all(map(is_fixed, delay_data(setup)["prior_delay_mean"].T))
        unused |= {"delay_dispersion"} if is_stretched else {"delay_mean", "delay_dispersion"}
    return unused

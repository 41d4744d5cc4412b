"""A study's priors and delays as Stan data."""

import functools
from typing import Any

import numpy as np

from npistan import delays, priors
from npistan._errors import NpistanError
from npistan._model.setup import Setup
from npistan._study.delay_maths import is_uncertain
from npistan._study.prior_maths import encode, is_fixed

POSITIVE = {"r0", "r0_sd", "noise_sd", "effect_sd", "dispersion", "share", "infection_noise"}
POSITIVE |= {"seed_mean", "ifr_noise", "fatality_ratio"}
UNUSED = encode(1.0, positive=True)  # holds a parameter still where the study has no use for it


def prior_data(setup: Setup) -> dict[str, Any]:
    """Everything named ``prior_...``, and the delays' probabilities."""
    study = setup.study
    n_effects = len(setup.panel.npis) - len(study.options.fixed_effects)
    data = {}
    for name, prior in study.priors.items():
        row = encode(prior, name in POSITIVE, max(n_effects, 1))
        if row[0] >= row[1] or (is_fixed(row) and row[3] <= row[0]):
            raise NpistanError(f"priors.{name} must allow positive values. Change it.")
        if is_fixed(row) and name == "log_seed":
            raise NpistanError("priors.log_seed cannot be fixed. Give it a narrow normal prior.")
        data[f"prior_{name}"] = row
    if not isinstance(study.priors.get("r0"), priors.Pooled):
        data |= {"prior_r0_mean": UNUSED, "prior_r0_sd": UNUSED}
    return data | _generation(setup) | _delays(setup)


def unused_parameters(setup: Setup) -> set[str]:
    """Parameters of the Stan program that take no part in this study's model."""
    study, unused = setup.study, set()
    if not isinstance(study.priors.get("r0"), priors.Pooled):
        unused |= {"r0_mean", "r0_sd"}
    if not any(is_uncertain(study.delay(outcome)) for outcome in setup.panel.outcomes):
        unused |= {"delay_mean", "delay_dispersion"}
    return unused


def delay_notes(setup: Setup) -> list[str]:
    """Where a delay is not used in the form in which it was given."""
    notes = [
        f"The uncertain delay to {outcome} was matched to a negative binomial by bootstrap."
        for outcome in setup.panel.outcomes
        if is_uncertain(delay := setup.study.delay(outcome)) and delay.family != "negative_binomial"
    ]
    if setup.study.generation_interval.family != "gamma" and not setup.renews:
        notes.append("Growth follows a gamma with the generation interval's mean and sd.")
    return notes


def _generation(setup: Setup) -> dict[str, Any]:
    interval: Any = setup.study.generation_interval
    options = setup.study.options
    uncertain = is_uncertain(interval)
    if (uncertain or options.generation_weights == "density") and interval.family != "gamma":
        raise NpistanError(
            "generation_interval must be a gamma to have priors or density weights. "
            "Use a gamma, or fixed parameters."
        )
    mean, sd = (interval.mean, interval.sd) if uncertain else interval.moments()
    weights = interval.probabilities()
    if setup.renews and weights[0] > 0:
        raise NpistanError(
            f"generation_interval gives lag 0 a probability of {weights[0]:.3g}, which a renewal "
            "model cannot use. Move it to lag 1, or use a gamma."
        )
    weights = weights[1:]
    if uncertain and interval.days is None:  # room for the longer intervals that the priors allow
        weights = np.pad(weights, (0, len(weights) // 2))
    if options.generation_weights == "density" and setup.renews:
        from scipy import stats

        if uncertain:
            raise NpistanError("Density weights need a generation interval with fixed parameters.")
        lags = np.arange(1, len(weights) + 1 - options.generation_shift)
        weights = stats.gamma.pdf(lags, (mean / sd) ** 2, scale=sd**2 / mean)
    return {
        "prior_gi_mean": encode(mean, positive=True),
        "prior_gi_sd": encode(sd or 1e-3 * mean, positive=True),
        "generation_is_given": int(not uncertain),
        "generation_shift": options.generation_shift,
        "n_generation_lags": len(weights),
        "given_generation": weights,
    }


@functools.lru_cache(maxsize=16)
def _as_negative_binomial(delay: Any) -> delays.NegativeBinomial:
    return delay if delay.family == "negative_binomial" else delays.bootstrap(delay)


def _delays(setup: Setup) -> dict[str, Any]:
    columns, means, dispersions, given = [], [], [], []
    for outcome in setup.panel.outcomes:
        delay = setup.study.delay(outcome)
        given.append(int(not is_uncertain(delay)))
        if given[-1]:
            columns.append(delay.probabilities())
            means.append(encode(max(delay.moments()[0], 1e-3), positive=True))
            dispersions.append(UNUSED)
        else:
            delay = _as_negative_binomial(delay)
            columns.append(delay.probabilities())
            means.append(encode(delay.mean, positive=True))
            dispersions.append(encode(delay.dispersion, positive=True))
    n_lags = [len(column) for column in columns]
    return {
        "n_lags": n_lags,
        "delay_is_given": given,
        "given_delay": np.transpose([np.pad(c, (0, max(n_lags) - len(c))) for c in columns]),
        "prior_delay_mean": np.transpose(means),
        "prior_delay_dispersion": np.transpose(dispersions),
    }

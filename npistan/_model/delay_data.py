"""A study's generation interval and delays as Stan data."""

import functools
from typing import Any

import numpy as np

from npistan import delays, priors
from npistan._errors import NpistanError
from npistan._model.defaults import SPARE_LAGS
from npistan._model.setup import Setup
from npistan._study.delay_maths import is_uncertain
from npistan._study.diseases import find_disease
from npistan._study.prior_maths import encode, typical

UNUSED = encode(1.0, positive=True)  # holds a parameter still where the study has no use for it


def delay_data(setup: Setup) -> dict[str, Any]:
    """A stored fit has its own, so that no change in how delays are worked out can move it."""
    if setup.delays is not None:
        return {name: np.array(value) for name, value in setup.delays.items()}
    means = [round(setup.study.delay(name).moments()[0]) for name in setup.panel.outcomes]
    usual = {"usual_gi": setup.study.generation_interval.moments()[0], "usual_delay": means}
    return usual | _generation(setup) | _delays(setup)


def _shape_prior(setup: Setup, value: Any) -> np.ndarray:
    """A model with the term ``delay_shapes`` learns a shape only if that is on."""
    return encode(value if setup.terms.get("delay_shapes", True) else typical(value), positive=True)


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
        weights = np.pad(weights, (0, int(SPARE_LAGS * len(weights))))
    if options.generation_weights == "density" and setup.renews:
        from scipy import stats

        if uncertain:
            raise NpistanError("Density weights need a generation interval with fixed parameters.")
        lags = np.arange(1, len(weights) + 1 - options.generation_shift)
        weights = stats.gamma.pdf(lags, (mean / sd) ** 2, scale=sd**2 / mean)
    return {
        "prior_gi_mean": encode(mean, positive=True),
        "prior_gi_sd": _shape_prior(setup, sd or 1e-3 * mean),
        "generation_is_given": int(not uncertain),
        "generation_shift": options.generation_shift,
        "n_generation_lags": len(weights),
        "given_generation": weights,
    }


@functools.lru_cache(maxsize=16)
def _as_negative_binomial(delay: Any) -> delays.NegativeBinomial:
    return delay if delay.family == "negative_binomial" else delays.bootstrap(delay)


def _doubt(setup: Setup, outcome: str) -> float:
    """The sd of a disease's mean delay, over that mean. A study's own is used as it is given.

    Counts show how far apart two delays are. They hardly tell the shortest one from slow uptake,
    and any misfit would drag it along that ridge, so the term phase_in takes most of its doubt.
    """
    study, doubts = setup.study, setup.model.header.delay_doubt
    usual = find_disease(study.disease).from_infection().get(outcome)
    if not (
        doubts and usual and usual.replace(days=None) == study.delay(outcome).replace(days=None)
    ):
        return 0
    shortest = min(setup.panel.outcomes, key=lambda own: study.delay(own).moments())
    return doubts[outcome != shortest or not setup.terms.get("phase_in")]


def _delays(setup: Setup) -> dict[str, Any]:
    columns, means, dispersions, given = [], [], [], []
    for outcome in setup.panel.outcomes:
        delay = setup.study.delay(outcome)
        doubt = _doubt(setup, outcome)
        given.append(int(not is_uncertain(delay)))
        if given[-1]:
            lags, mean = delay.probabilities(), max(delay.moments()[0], 1e-3)
            room = int((1 + SPARE_LAGS) * len(lags))
            columns.append(delay.replace(days=room).probabilities() if doubt else lags)
            dispersions.append(UNUSED)
        else:
            delay = _as_negative_binomial(delay)
            columns.append(delay.probabilities())
            mean = delay.mean
            dispersions.append(_shape_prior(setup, delay.dispersion))
        if doubt:
            mean = priors.LogNormal(mean=typical(mean), sd=doubt * typical(mean))
        means.append(encode(mean, positive=True))
    n_lags = [len(column) for column in columns]
    return {
        "n_lags": n_lags,
        "delay_is_given": given,
        "given_delay": np.transpose([np.pad(c, (0, max(n_lags) - len(c))) for c in columns]),
        "prior_delay_mean": np.transpose(means),
        "prior_delay_dispersion": np.transpose(dispersions),
    }

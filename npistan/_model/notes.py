"""What a user should hear of a study's settings before it is fitted."""

from typing import Any

import numpy as np

from npistan._errors import listing
from npistan._model.catalog import shipped_headers
from npistan._model.choices import NOISES, noise_is_foreign, own_settings, with_model_tables
from npistan._model.defaults import DEFAULT_PRIORS
from npistan._model.setup import Setup
from npistan._settings import plain
from npistan._source.panels import JOINT
from npistan._source.study import Study
from npistan._study.delay_maths import MOST_DAYS, is_uncertain
from npistan._study.delay_tails import NOTABLE, NOTABLE_IN_PRIOR, kept_mean, longest, share_cut
from npistan._study.diseases import COVID, find_disease
from npistan._study.prior_maths import typical
from npistan._study.priors import Pooled

LONG_DAYS, TROUGH = 182, 3  # between two waves, counts fall to a third
# The priors whose defaults were chosen for COVID-19, in the user's words.
FOR_COVID = {
    "r0_mean": "R0",
    "r0": "R0",
    "r0_sd": "the spread of R0 between regions",
    "noise_sd": "the transmission noise",
    "infection_noise": "the noise in infections",
    "effect_sd": "the spread of effects between regions",
}


def setup_notes(study: Study, setup: Setup) -> list[str]:
    """Defaults and unused settings that a user should know of."""
    notes = _disease_notes(study, setup)
    if values := assumed(study, setup):
        notes.append(f"Used the values of COVID-19 in 2020 for {listing(values, len(values))}.")
    notes += _noise_notes(study, setup) + _unused_notes(study, setup) + delay_notes(setup)
    if not setup.terms and not study.data.source and _is_long(setup):
        notes.append(
            "These data are long or have several waves. Immunity, seasons and changes in testing "
            "are then credited to the NPIs; the model general allows for them (--model general)."
        )
    if JOINT in setup.panel.npis and not study.effects:
        own = next((n for n, s in study.effect_sets(setup.panel).items() if s == (JOINT,)), JOINT)
        if own != JOINT:
            notes.append(f"The NPI {JOINT} is reported as {own!r}; {JOINT!r} is the joint effect.")
    return notes


def assumed(study: Study, setup: Setup) -> list[str]:
    """Each value of COVID-19 in 2020 that the fit rests on, such as ``R0 (priors.r0_mean = 3.28)``.

    A study of a published data set assumes none, since those values are its paper's.
    """
    if study.data.source:
        return []
    given, used = own_settings(study, setup.model)["priors"], setup.study.priors
    found = _times_of(COVID, setup)
    for name, words in FOR_COVID.items():
        if name not in used or name in given or name in _idle_r0(setup):
            continue
        if setup.terms and name in setup.model.header.priors:  # such a model assumes no disease
            continue
        shipped = [DEFAULT_PRIORS, *(header.priors for header in shipped_headers())]
        is_default = any(plain(used[name]) == plain(table.get(name)) for table in shipped)
        if is_default or (name == _r0_key(setup) and study.disease in (None, COVID)):
            found.append(f"{words} ({_prior_text(name, used[name])})")
    key = "outcome_share[deaths]"  # it turns deaths into the infections that leave people immune
    if setup.true_scale and key in used and key not in given and "deaths" in setup.panel.outcomes:
        found.append(f"the share of infections that end in death ({_prior_text(key, used[key])})")
    return found


def _is_long(setup: Setup) -> bool:
    """Whether a typical region has half a year of counts, or a second wave."""
    found = []
    for counts, span in zip(setup.panel.counts[0], setup.panel.span[0], strict=True):
        if len(days := np.flatnonzero(~np.isnan(counts))):
            daily = np.interp(np.arange(days[0], days[-1] + 1), days, (counts / span)[days])
            level = np.convolve(daily, np.ones(14) / 14, "valid")
            peaks = np.minimum(
                np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1]
            )
            found.append(len(daily) > LONG_DAYS or (peaks > TROUGH * (level + 1)).any())
    return bool(2 * sum(found) > len(found))


def _r0_key(setup: Setup) -> str:
    return "r0_mean" if isinstance(setup.study.priors.get("r0"), Pooled) else "r0"


def _idle_r0(setup: Setup) -> set[str]:
    """The priors that say nothing of the size of R0, given the family of the one on ``r0``."""
    return {"r0"} if _r0_key(setup) == "r0_mean" else {"r0_mean", "r0_sd"}


def _prior_text(name: str, prior: Any) -> str:
    return f"priors.{name} {'=' if isinstance(prior, float) else 'about'} {typical(prior):.3g}"


def _times(setup: Setup) -> dict[str | None, Any]:
    """The generation interval, under None, and the delay to each outcome."""
    delays: dict[Any, Any] = {
        outcome: setup.study.delay(outcome) for outcome in setup.panel.outcomes
    }
    return {None: setup.study.generation_interval, **delays}


def _words(outcome: str | None) -> str:
    return "generation interval" if outcome is None else f"delay to {outcome}"


def _times_of(name: str, setup: Setup) -> list[str]:
    """Those that have this disease's values, even if a study file restates them."""
    disease = find_disease(name)
    usual: dict[Any, Any] = {None: disease.generation_interval} | disease.from_infection()
    return [
        f"the {_words(outcome)} (mean {delay.moments()[0]:.3g} days)"
        for outcome, delay in _times(setup).items()
        if outcome in usual and delay.replace(days=None) == usual[outcome].replace(days=None)
    ]


def _disease_notes(study: Study, setup: Setup) -> list[str]:
    if study.disease is None or study.disease == COVID:
        return []
    disease, values, r0 = (
        find_disease(study.disease),
        _times_of(study.disease, setup),
        _r0_key(setup),
    )
    from_onset = any(f"{_words(name)} (" in text for name in disease.from_onset for text in values)
    if r0 in setup.study.priors and r0 not in own_settings(study, setup.model)["priors"]:
        scale = ", as its log" * getattr(setup.study.priors.get("r0"), "log", False)
        values.append(f"R0 ({_prior_text(r0, setup.study.priors[r0])}{scale})")
    if not values:
        return [f"The study's own values override all those of {disease.label}."]
    caveat = f" {disease.caveat}" if from_onset else ""
    return [f"Used the values of {disease.label} for {listing(values, len(values))}.{caveat}"]


def _noise_notes(study: Study, setup: Setup) -> list[str]:
    if setup.model.noise_on not in NOISES or "noise_sd" not in setup.study.priors:
        return []
    key, meaning = NOISES[setup.model.noise_on]
    given = with_model_tables(study, setup.model).get("priors", {})
    if key in given and given.get("noise_sd", given[key]) != given[key]:
        return [f"priors.noise_sd overrides priors.{key}. Remove it to use the latter."]
    if noise_is_foreign(study, setup.model) and not {key, "noise_sd"} & set(given):
        return [
            f"Did not use the study's noise_sd, which was written for the model "
            f"{study.written_for}. In {study.model} it is the sd of {meaning}: set priors.{key}."
        ]
    return []


def _unused_notes(study: Study, setup: Setup) -> list[str]:
    own, notes = own_settings(study, setup.model), []
    given = set(own["priors"])
    if setup.model.noise_on is None:
        given |= set(study.priors) & {"noise_sd"}
    if priors := (given - set(setup.study.priors)) | (given & _idle_r0(setup) - {"r0"}):
        notes.append(f"The model has no use for the priors on {listing(sorted(priors))}.")
    options = own.get("options", {})
    idle = [f"options.{key}" for key in options if not _uses(setup, key)]
    if "neighbours" in setup.panel.dataset and not setup.terms.get("neighbours"):
        idle.append("data.neighbours")
    if not (study.outcomes or setup.model.header.outcomes):  # else some are left out on purpose
        tables = {"delays": study.delays, "options.reporting_rates": options.get("reporting_rates")}
        for name, table in tables.items():
            idle += [f"{name}.{key}" for key in table or () if key not in setup.panel.outcomes]
    if idle:
        notes.append(f"With this model and these data there is no use for {listing(idle, 20)}.")
    return notes


def _uses(setup: Setup, option: str) -> bool:
    header, noise, study = setup.model.header, setup.model.header.noise, setup.study
    weights = setup.renews or bool(study.data.source)  # named studies set them for their grids
    return {
        "lead_in": header.seeding == "lead_in",
        "seed_lead": header.seeding == "first_count",
        "quiet_days": noise == "daily",
        "walk_period": noise in ("walk", "weekly"),
        "terms": bool(header.terms),
        "season_peak": setup.declares("season_peak") and setup.terms.get("season", True),
        "alarm_outcome": setup.terms.get("behaviour", False),
        "alarm_days": setup.terms.get("behaviour", False),
        "alarm_level": setup.terms.get("behaviour", False),
        "reporting_delays": header.whole_weeks,
        "seed_days": setup.renews,
        "generation_shift": weights,
        "generation_weights": weights,
        "regional_npis": setup.declares("regional_npi"),
        "dispersion": study.options.dispersion != "group" or "group" in setup.panel.dataset,
    }.get(option, True)


def delay_notes(setup: Setup) -> list[str]:
    """Where a delay is not used in the form in which it was given."""
    notes = []
    for outcome, delay in _times(setup).items():
        if outcome is not None and is_uncertain(delay) and delay.family != "negative_binomial":
            notes.append(
                f"The uncertain delay to {outcome} was matched to a negative binomial by bootstrap."
            )
        if outcome is not None or setup.renews or delay.family == "probabilities":
            notes += _cut_notes(outcome, delay)
    if setup.study.generation_interval.family != "gamma" and not setup.renews:
        notes.append("Growth follows a gamma with the generation interval's mean and sd.")
    return notes


def _cut_notes(outcome: str | None, delay: Any) -> list[str]:
    days = delay.days or MOST_DAYS
    key = "generation_interval" if outcome is None else f"delays.{outcome}"
    opening = f"The {_words(outcome)} is cut short at {days} days"
    remedy = f"Raise or remove {key}.days." if days < MOST_DAYS else "No delay can be longer."
    if (share := share_cut(delay, days)) > NOTABLE:
        whole = kept_mean(delay) if delay.family == "probabilities" else delay.moments()[0]
        return [
            f"{opening}, which drops {share:.1%} of it and lowers its mean from {whole:.1f} to "
            f"{kept_mean(delay, days):.1f} days. {remedy}"
        ]
    if (share := max(share_cut(own, days) for own in longest(delay))) > NOTABLE_IN_PRIOR:
        return [
            f"{opening}, which drops {share:.0%} of the longest that its priors allow. {remedy}"
        ]
    return []

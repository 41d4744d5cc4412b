"""Invented NPIs in the real counts: placebos, which have no effect, and one with a known effect."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from npistan._checks.evidence.columns import (
    by_place,
    by_row,
    changing_measures,
    free_name,
    with_columns,
    with_terms_off,
)
from npistan._errors import NpistanError
from npistan._model.setup import set_up
from npistan._panel.panel import Panel, changed
from npistan._panel.rates import main_outcome
from npistan._panel.recent import recent
from npistan._panel.seasons import season_labels
from npistan._source.panels import raw_panel
from npistan._source.resolve import with_table
from npistan._source.study import Study

PLACEBOS = 4
PLANTED = 20.0  # percent
# These lengths are for data of LONG_DAYS or more, and shrink in proportion in shorter ones.
LONG_DAYS = 140
SHIFT_DAYS = (14, 35)  # by which a real schedule moves
SPELL_DAYS = (28, 56)  # of a planted NPI, and between its spells
WATCH_DAYS, STANDING_DAYS = 35, 21  # before a reactive placebo's first decision, and between two
MOST_TRIES = 100

Invented = tuple[Study, dict[str, float]]  # with the true effect of each invented NPI


def with_placebos(study: Study, count: int, number: int) -> Invented:
    """The study with up to ``count`` placebos. Each ``number`` gives other ones.

    They take turns: one follows the counts, and the next has the shifted dates of a real NPI.
    """
    raw, real = raw_panel(study), changing_measures(study)
    rng, columns = np.random.default_rng([study.sampler.seed, 10, number]), {}
    schedules = list(np.moveaxis(by_place(raw, raw.active).max(axis=1), -1, 0))
    for turn in range(number * count, (number + 1) * count):
        if turn % 2:
            kind, own = (
                "shifted",
                _shifted(schedules[raw.npis.index(real[turn // 2 % len(real)])], schedules, rng),
            )
        else:
            kind, own = "reactive", np.array([_reactive(rate, rng) for rate in _heard(raw)])
        if own.any():
            schedules.append(own)
            name = free_name(f"{kind} placebo {turn // 2 + 1}", [*raw.npis, *study.effects])
            columns[name] = by_row(raw, own)
    return with_columns(with_terms_off(study), columns), dict.fromkeys(columns, 0.0)


def with_planted_effect(study: Study) -> Invented:
    """The study with an NPI at random dates, and its counts as they would have been with it.

    People responded to the counts as they were published, so the term ``behaviour`` is off.
    """
    if season_labels(set_up(study).panel):
        raise NpistanError("Immunity ends a season's epidemic, and scaled counts would ignore it.")
    raw, rng = raw_panel(study), np.random.default_rng([study.sampler.seed, 11])
    active = np.array([_random_spells(len(raw.dates), rng) for _ in raw.places])
    planted = with_r_changed(study, np.log1p(-PLANTED / 100) * active, rng)
    name = free_name("planted effect", [*raw.npis, *study.effects])
    planted = with_columns(with_terms_off(planted, "behaviour"), {name: by_row(raw, active)})
    return planted, {name: PLANTED}


def with_r_changed(study: Study, change: np.ndarray, rng: np.random.Generator) -> Study:
    """The counts scaled as by a ``change`` in log R, by region and day, less its region's mean."""
    raw = raw_panel(study)
    counts = raw.counts.copy()
    for outcome, ratio in _ratios(study, change - change.mean(axis=1, keepdims=True)).items():
        at = raw.outcomes.index(outcome)
        middle = (np.arange(len(raw.dates)) - raw.span[at] // 2).clip(0)  # of each count's days
        factor = np.take_along_axis(by_row(raw, ratio), middle, axis=1)
        counts[at] = np.floor(counts[at] * factor + rng.random(factor.shape))
    return with_table(study, changed(raw, counts=counts))


def false_effects(ends: pd.DataFrame, truth: Mapping[str, float]) -> pd.DataFrame:
    """The rows of the invented NPIs, with their ``truth``."""
    return ends.loc[list(truth)].assign(truth=list(truth.values())).rename_axis("null")


def _scaled(days: int, n_days: int) -> int:
    return max(round(days * min(n_days / LONG_DAYS, 1)), 1)


def _heard(panel: Panel) -> np.ndarray:
    """By region and day: the main outcome's daily mean in the week before."""
    index = main_outcome(panel)
    rates = pd.DataFrame(recent(panel.counts[index], panel.span[index], 7)).ffill(axis=1)
    return by_place(panel, rates.fillna(0).to_numpy()).sum(axis=1)


def _reactive(rate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Imposed while the counts are high and rising, and lifted once they have fallen."""
    rise, fall = rng.uniform(1.3, 2), rng.uniform(0.6, 0.9)
    watch, standing = (_scaled(days, len(rate)) for days in (WATCH_DAYS, STANDING_DAYS))
    active, since = np.zeros(len(rate)), 0
    for t in range(max(watch, 8), len(rate)):
        if active[t - 1]:
            is_due = rate[t] < fall * rate[since : t + 1].max()
        else:
            is_due = rate[t] > max(rise * rate[max(t - 42, 0) : t].min(), 1.05 * rate[t - 7])
        switches = is_due and t - since >= standing and rng.random() < 1 / 5
        active[t], since = (1 - active[t - 1], t) if switches else (active[t - 1], since)
    return active


def _random_spells(n_days: int, rng: np.random.Generator) -> np.ndarray:
    least, most = (_scaled(days, n_days) for days in SPELL_DAYS)
    switches = rng.integers(least, most + 1, n_days // least + 1).cumsum()
    return 1.0 * (np.searchsorted(switches + rng.integers(-least // 2, least), range(n_days)) % 2)


def _ratios(study: Study, log_factor: np.ndarray) -> dict[str, np.ndarray]:
    """By outcome, region and day: the counts with R times exp(``log_factor``), over the real ones.

    A smooth epidemic is read off the counts, and the renewal equation runs it again.
    """
    raw, outcomes = raw_panel(study), study.panel().outcomes
    weights = study.generation_interval.probabilities()[:0:-1]
    delays = {name: study.delay(name).probabilities() for name in outcomes}
    main = raw.outcomes[main_outcome(raw)]
    lag = round(study.delay(main if main in outcomes else outcomes[0]).moments()[0]) + 4
    lead = max(len(weights), lag, *map(len, delays.values()))
    level = np.exp(gaussian_filter1d(np.log(_heard(raw) + 1), 5))
    real = np.pad(level, ((0, 0), (lead - lag, lag)), "edge")
    other = real.copy()
    for t in range(lead, real.shape[1]):
        past = slice(t - len(weights), t)
        other[:, t] *= np.exp(log_factor[:, t - lead]) * (other[:, past] @ weights)
        other[:, t] /= real[:, past] @ weights
    return {
        name: np.array(
            [
                np.convolve(a, p) / np.convolve(b, p).clip(1e-300)
                for a, b in zip(other, real, strict=True)
            ]
        )[:, lead : real.shape[1]]
        for name, p in delays.items()
    }


def _shifted(schedule: np.ndarray, taken: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Each region gets the schedule of a region drawn without replacement, moved by some weeks.

    That keeps how long and how often measures were in force, and roughly when in the epidemic.
    """
    n_regions, n_days = schedule.shape
    least, most = (_scaled(days, n_days) for days in SHIFT_DAYS)
    for _ in range(MOST_TRIES):
        shifts = rng.choice([-1, 1]) * rng.integers(least, most + 1, (n_regions, 1))
        days = (np.arange(n_days) - shifts).clip(0, n_days - 1)
        own = np.take_along_axis(schedule[rng.permutation(n_regions)], days, axis=1)
        if np.ptp(own, axis=1).any() and not any(np.array_equal(own, other) for other in taken):
            return own
    raise NpistanError("The data are too short for NPIs with another timing than the real ones.")

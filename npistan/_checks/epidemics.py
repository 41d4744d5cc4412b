"""Simulated epidemics with known effects, on a study's own NPI timing and at its count levels."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from npistan._checks.grids.changes import GENERATION, in_force, mean_of, r0_centre
from npistan._fit.forward import over_spans
from npistan._fit.laws import draw_counts
from npistan._fit.program_run import has_usual_counts
from npistan._fit.simulation import Simulator
from npistan._model.catalog import find_model, model_names
from npistan._model.defaults import leaving_for
from npistan._panel.panel import Panel, changed
from npistan._source.resolve import with_table
from npistan._source.study import Study
from npistan._study.preprocess import Preprocess

NULL_EVERY = 3  # each NPI has no effect in one simulation of this many
EFFECT_RANGE = (0.05, 0.7)  # of the typical alpha that is taken from the data
DISPERSION_RANGE = (1.0, 100.0)
BEHAVIOUR_DAYS, BEHAVIOUR_LEAD = 14, 7  # how long a change takes, and how early it can come
POOLED = ("different-effects",)  # its regional effects are not what the check is about
BEHAVIOUR = "unobserved behaviour"


class Epidemics:
    """Each number gives one epidemic. Its two versions, with and without the unobserved change in
    behaviour, share their effects, R0 and transmission noise."""

    def __init__(self, study: Study) -> None:
        panel = study.panel()
        npis = [npi for npi in panel.npis if npi not in study.preprocess.leave_out]
        self.panel = changed(panel, dataset=panel.dataset.sel(npi=npis))
        self.study = study.replace(preprocess=Preprocess(), npis=(), outcomes=(), report=())
        self._generator = _generator(self.study)
        size = study.checks.effect_size
        self._typical = _alpha(size) if size else _typical_effect(self._generator, self.panel)
        self._dispersion = np.array([_dispersion(counts) for counts in self.panel.counts])
        self._latest: dict[int, Simulator] = {}  # serves both versions

    def alpha(self, number: int) -> np.ndarray:
        """From half to 1.5 times the typical effect, or 0."""
        seed, size = self.study.sampler.seed, len(self.panel.npis)
        block, turn = divmod(number, NULL_EVERY)
        turns = np.random.default_rng([seed, 7, block]).permutation(max(size, NULL_EVERY))[:size]
        factors = np.random.default_rng([seed, 8, number]).uniform(0.5, 1.5, size)
        return self._typical * factors * (turns % NULL_EVERY != turn)

    def counts(self, number: int, behaviour: bool) -> Panel:
        """The panel with simulated counts in its observed cells, and without the hidden change."""
        panel, rng = self.panel, np.random.default_rng([self.study.sampler.seed, 9, number])
        hidden = panel.dataset["active"].isel(npi=[0]).assign_coords(npi=[BEHAVIOUR])
        dataset = panel.dataset.reindex(npi=np.array([*panel.npis, BEHAVIOUR], object))
        dataset["active"].loc[{"npi": [BEHAVIOUR]}] = hidden.copy(data=_behaviour(panel, rng))
        generator = with_table(self._generator, changed(panel, dataset=dataset))
        size = behaviour * _alpha(self.study.checks.behaviour_size)
        parameters = {"alpha": np.r_[self.alpha(number), size], "log_seed": 0.0}
        seed = int(rng.integers(2**31))

        header = find_model(generator.model).header
        if header.role("latent").process:
            exposure = dataset["active"].values @ parameters["alpha"]
            parameters["r0"] = np.exp(exposure.mean(axis=1))  # so that a year stays in bounds

        if number not in self._latest:
            self._latest = {number: Simulator(generator, seed)}
        simulator = self._latest[number]

        def expected() -> tuple[np.ndarray, np.ndarray]:
            means = over_spans(simulator.expected(parameters), panel.span) + 0 * panel.counts
            totals = np.nansum(panel.counts, axis=2), np.nansum(means, axis=2)
            return means, totals[0] / totals[1].clip(1e-300)

        means, scale = expected()
        present = ~np.isnan(panel.counts).all(axis=2)
        own_counts = not has_usual_counts(find_model(generator.model)) and not header.whole_weeks
        if header.series == "region":  # its noise does not scale
            scale, present = scale.max(axis=0), present.any(axis=0)
        if header.series == "region" or own_counts:
            parameters["log_seed"] = np.log(scale, where=scale > 0, out=0 * scale)[present]
            means, scale = expected()
        if own_counts:
            counts = simulator.run(parameters).panel().counts
        else:
            counts = draw_counts(means * scale[..., None], self._dispersion[:, None, None], rng)
        return dataclasses.replace(changed(panel, counts=counts), notes=("Simulated data.",))


def for_simulated(study: Study) -> Study:
    """Without the terms whose side data do not belong to the simulated counts.

    These never run out of susceptibles, so the population says nothing about their course.
    """
    terms = find_model(study.model).header.terms
    off = [name for name, term in terms.items() if term.needs and not term.simulated]
    return study.change(options={"terms": dict.fromkeys(off, False)}) if off else study


def _alpha(percent: float) -> float:
    return -float(np.log1p(-percent / 100))


def _generator(study: Study) -> Study:
    """The study's own model if it can simulate any effects from a seed; else the default one."""
    model, is_shipped = find_model(study.model), study.model in model_names()
    usable = {"prior_alpha", "prior_log_seed"} <= set(model.program.declared("data"))
    usable &= not model.header.outcomes and not (is_shipped and model.header.family in POOLED)
    priors: dict[str, Any] = dict.fromkeys(
        key for key in study.priors if key.partition("[")[0] == "alpha"
    )
    options: dict[str, Any] = {"fixed_effects": None}
    if usable and model.header.terms:  # some do not scale with the counts, or are far too wild
        off = [name for name, term in model.header.terms.items() if not term.simulated]
        options |= {"terms": dict.fromkeys(off, False), "count_days": 1}
        roles = model.header.roles.items()
        priors |= {name: own.simulated for name, own in roles if own.simulated is not None}
    if not usable:
        study, options["regional_npis"] = study.change(**leaving_for(study, "default")), None
    return study.change(priors=priors, options=options)


def _typical_effect(study: Study, panel: Panel) -> float:
    """The alpha with which the prior's R0 gives the average growth of the observed counts."""
    if find_model(study.model).header.role("latent").process:
        return _swinging_effect(study, panel)
    counts, delay = panel.counts[0] / panel.span[0], round(mean_of(study, panel.outcomes[0]))
    slopes, exposures = [], []
    for own, active in zip(counts, panel.active, strict=True):
        if len(days := np.flatnonzero(~np.isnan(own))) > 2:
            slopes.append(np.polyfit(days, np.log(own[days] + 0.5), 1)[0])
            exposures.append(np.abs(active[(days - delay).clip(0)]).sum(axis=1).mean())
    if not any(exposures):
        return EFFECT_RANGE[0]
    fall = np.log(r0_centre(in_force(study))) - np.mean(slopes) * mean_of(study, GENERATION)
    return float(np.clip(fall / (np.mean(exposures) * (1 - 1 / NULL_EVERY)), *EFFECT_RANGE))


def _swinging_effect(study: Study, panel: Panel) -> float:
    """Where R is 1 on average: the alpha with which log counts swing as widely as the observed."""
    exposure = panel.active.sum(axis=2)
    swing = (exposure - exposure.mean(axis=1, keepdims=True)).cumsum(axis=1).std(axis=1).mean()
    daily = pd.DataFrame(panel.counts[0] / panel.span[0]).T.rolling(7, min_periods=1).mean()
    observed = (daily + 0.5).apply(np.log).std().mean() * mean_of(study, GENERATION)
    return (
        float(np.clip(observed / swing, *EFFECT_RANGE)) if observed * swing > 0 else EFFECT_RANGE[0]
    )


def _dispersion(counts: np.ndarray) -> float:
    """By moments, from how far each count lies from the mean of its two neighbours."""
    excess, weight = 0.0, 0.0
    for own in counts:
        own = pd.Series(own).dropna()
        level = own.rolling(7, center=True).mean()
        variance = (own - (own.shift(1) + own.shift(-1)) / 2) ** 2 / 1.5
        share = level**2 / (level + 10) ** 2  # small counts say little about overdispersion
        excess += (share * (variance - level) / level.clip(lower=0.1) ** 2).sum()
        weight += share.sum()
    return float(np.clip(weight / excess if excess > 0 else np.inf, *DISPERSION_RANGE))


def _behaviour(panel: Panel, rng: np.random.Generator) -> np.ndarray:
    """From 0 to 1: a gradual echo of each region's NPIs, up to a week ahead of them."""
    shares = [npi not in panel.covariates for npi in panel.npis]
    level = panel.active[:, :, shares].sum(axis=2)
    level = uniform_filter1d(level, BEHAVIOUR_DAYS, axis=1, mode="nearest")
    ahead = np.arange(level.shape[1]) + rng.integers(0, BEHAVIOUR_LEAD + 1, (len(level), 1))
    level = np.take_along_axis(level, ahead.clip(max=level.shape[1] - 1), axis=1)
    return (level / level.max(axis=1, keepdims=True).clip(1e-9)).clip(0, 1)[..., None]

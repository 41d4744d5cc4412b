"""A grid for any study, scaled to its own priors and data."""

from collections.abc import Iterable

import numpy as np

from npistan._checks.grids import changes as c
from npistan._checks.grids.changes import GENERATION, Analysis
from npistan._model.setup import set_up
from npistan._panel.panel import Panel
from npistan._panel.seasons import season_labels
from npistan._source.study import Study
from npistan._study.prior_maths import encode, quantile

MODELS = ("default", "different-effects", "noisy-r", "renewal")
FACTORS = (0.75, 0.875, 1.125, 1.25)  # of mean delays and of R0
THRESHOLD_FACTORS = (0.3, 0.5, 2, 3)
THRESHOLD_SHARES = (0.002, 0.02)  # of the median region's total, where no threshold is set
SHIFT_DAYS = (-3, 3)
MOST_REGIONS = 50


def grid(study: Study) -> list[Analysis]:
    setup = set_up(study)
    used, panel = setup.study, setup.panel
    # Models of one wave are no test of a model of many: it is tested by leaving out its terms.
    others = ("random-walk",) if setup.terms else MODELS
    models = c.other_models(study, (name for name in others if name != study.model))
    terms = {
        f"without {name}": c.setting(f"options.terms.{name}", False)
        for name, on in setup.terms.items()
        if on and not setup.model.header.terms[name].needs_data
    }
    if "renewal" in models:
        models["renewal"] |= c.fixed_generation(used)
    outcomes = {f"{name} only": {"outcomes": [name]} for name in panel.outcomes}
    return [
        Analysis("outcomes", "structure", outcomes if len(outcomes) > 1 else {}),
        Analysis("model", "structure", models),
        Analysis("terms", "structure", terms),
        *_data(study, panel),
        *_priors(used, panel),
        *_unobserved(study, panel),
    ]


def _data(study: Study, panel: Panel) -> list[Analysis]:
    step = -(-len(panel.places) // MOST_REGIONS)
    several = len(panel.places) > 1
    found = [Analysis("regions", "data", c.hold_out(panel.places[::step]) if several else {})]
    left_out = study.preprocess.leave_out_seasons
    seasons = {
        season: c.setting("preprocess.leave_out_seasons", [*left_out, season])
        for season in season_labels(panel)
    }
    found.append(Analysis("seasons", "data", seasons))
    for outcome, counts in zip(panel.outcomes, panel.counts, strict=True):
        if now := study.preprocess.thresholds.get(outcome):
            values = _scaled(now, THRESHOLD_FACTORS, 2)
        else:
            values = _scaled(np.median(np.nansum(counts, axis=1)), THRESHOLD_SHARES, 1)
        changes = c.thresholds(outcome, (value for value in values if value >= 1))
        found.append(Analysis(f"{outcome}-threshold", "data", changes))
    scaling = {"random scaling": c.random_scaling(study, panel.outcomes[0])}
    shifts = {
        f"{days:+d}": {"preprocess": {"shift_npis": dict.fromkeys(panel.npis, days)}}
        for days in SHIFT_DAYS
    }
    return [
        *found,
        Analysis("undercounting", "data", scaling),
        Analysis("npi-dates", "data", shifts),
    ]


def _priors(used: Study, panel: Panel) -> list[Analysis]:
    found = []
    for which in (GENERATION, *panel.outcomes):
        means = _scaled(c.mean_of(used, which), FACTORS, 3)
        changes = {f"{mean:g}": c.whole_delay_mean(used, which, mean) for mean in means if mean > 0}
        found.append(c.delay_analysis(which, changes))
    if {"cases", "deaths"} <= set(panel.outcomes):
        axes = [_scaled(c.mean_of(used, w), (0.75, 1, 1.25), 3) for w in c.DELAYS.values()]
        found.append(c.delay_grid(used, axes, on_request=True, move=c.whole_delay_mean))
    if "r0" in used.priors:
        r0 = c.r0_means(used, _scaled(c.r0_centre(used), FACTORS, 3))
        found.append(Analysis("r0-prior", "priors", r0))
    if "share" in used.priors:
        found.append(Analysis("effect-prior", "priors", c.effect_priors(used, {}, (1, 5, 20))))
    elif "alpha" in used.priors:
        row = encode(used.priors["alpha"], n_npis=len(panel.npis))
        size = np.sqrt(np.mean(quantile(row, np.linspace(0.01, 0.99, 99)) ** 2))
        families = c.normals(*_scaled(size, (1, 5), 1))
        found.append(Analysis("effect-prior", "priors", c.effect_priors(used, families, ())))
    if noise := c.noise_centre(used):
        sds = _scaled(noise, (0.5, 2), 2)
        found.append(Analysis("noise", "priors", c.each("priors.noise_sd", sds)))
    return found


def _unobserved(study: Study, panel: Panel) -> list[Analysis]:
    shares = [npi for npi in panel.npis if npi not in panel.covariates]
    if len(shares) < 2:
        return []
    any_npi = {} if "any_npi" in shares else {"added": c.setting("preprocess.any_npi", shares)}
    return [
        Analysis("leave-out", "unobserved", c.leave_out(study)),
        Analysis("any-npi", "unobserved", any_npi),
    ]


def _scaled(value: float, factors: Iterable[float], digits: int) -> list[float]:
    return [float(f"{value * factor:.{digits}g}") for factor in factors]

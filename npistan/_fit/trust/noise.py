"""Whether the transmission noise does work that belongs to the NPIs, or to something left out.

The model takes its shocks to be independent. Sums of them are then standard normal once scaled, in
every posterior draw as in the prior, if the data come from the model.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from npistan._errors import listing
from npistan._fit.trust.evidence import LEVEL, Evidence, NotApplicableError, critical, surprise
from npistan._fit.trust.flags import Flag
from npistan._model.grid import fitting_grid

STRETCHES = (14, 28)  # days over which the noise is summed; also on each side of an NPI's change
LEAST_RATIO = 1.25  # of the variance of such sums to that of independent shocks


def persistence(evidence: Evidence) -> Iterator[Flag]:
    """Noise that keeps one sign for weeks, in each series or in all together."""
    from scipy.special import chdtrc

    shocks, sampled, _, _ = _shocks(evidence)
    weeks = np.arange(0, shocks.shape[-1], 7)
    sums, number = (np.add.reduceat(own, weeks, axis=-1) for own in (shocks, 1 * sampled))
    kinds = {"": (sums, number), " in all regions alike": (sums.sum(axis=1), number.sum(axis=0))}
    ratios = {}
    for days, where in itertools.product(STRETCHES, kinds):
        own, n = (_running(values, days // 7) for values in kinds[where])
        scores = own[:, n > 0] / np.sqrt(n[n > 0])
        ratio, apart = np.mean(scores**2), scores.shape[1] / (days // 7)  # the stretches overlap
        is_widespread = chdtrc(apart, apart * ratio) < LEVEL / len(STRETCHES)
        if is_widespread or np.abs(surprise(scores)).max() > critical(2 * scores.shape[1]):
            ratios[days, where] = ratio
    if ratios and max(ratios.values()) >= LEAST_RATIO:
        days, where = max(ratios, key=lambda own: ratios[own])
        scale = "shared_drift_sd" if "shared_drift_sd" in evidence.priors else "noise_sd"
        yield Flag(
            f"The noise carries the epidemic: it pushes one way for weeks{where}, and its sums "
            f"over {days} days have {ratios[days, where]:.1f} times the variance that the model "
            "allows. Immunity, behaviour, seasons or testing may be credited to the NPIs, and the "
            f"intervals are too narrow. Raise priors.{scale}, or give it a distribution. "
            f"{_remedy(evidence)}"
        )


def alignment(evidence: Evidence) -> Iterator[Flag]:
    """Noise that leans one way just before or after the changes in an NPI, or while none is on."""
    shocks, sampled, dates, regions = _shocks(evidence)
    panel = evidence.setup.rows
    day = np.clip((dates - panel.dates[0]).days.to_numpy(), 0, len(panel.dates) - 1)
    active: np.ndarray = panel.active[:, day]
    shares = [at for at, npi in enumerate(panel.npis) if npi not in panel.covariates]
    weights: list[tuple[str, np.ndarray]] = [
        ("on the days without any NPI", np.where(active[..., shares].any(axis=-1), 0.0, 1.0))
    ]
    about: dict[str, str] = {}
    for at, days in itertools.product(shares, STRETCHES):
        level = np.pad(active[..., at], ((0, 0), (days, days)), mode="edge")
        before, now, after = (level[:, n * days :][:, : len(day)] for n in range(3))
        weights.append((f"in the weeks before {panel.npis[at]} comes in", after - now))
        weights.append((f"in the weeks after {panel.npis[at]} comes in", now - before))
        about |= {when: panel.npis[at] for when, _ in weights[-2:]}
    sizes: dict[str, float] = {}
    flat = shocks.reshape(len(shocks), -1)
    for when, own in weights:
        if (own := (own[regions] * sampled).ravel()).any():
            size = float(surprise(flat @ (own / np.linalg.norm(own)).astype(flat.dtype)))
            sizes[when] = max(size, sizes.get(when, 0), key=abs)
    limit = critical(len(weights))
    far = sorted((w for w in sizes if abs(sizes[w]) > limit), key=lambda w: -abs(sizes[w]))
    if far:
        found = (f"{'higher' if sizes[when] > 0 else 'lower'} {when}" for when in far)
        yield Flag(
            "The noise lines up with the NPIs: against what R0 and the NPIs give, transmission is "
            f"{listing(found, 3)}. The effects may belong to something else that changed then. "
            f"Check the NPIs' dates, the delays and R0. {_remedy(evidence)}",
            npis=[about[when] for when in far] if set(far) <= set(about) else None,
        )


def _running(values: np.ndarray, length: int) -> np.ndarray:
    """Sums over each entry of the last axis and those just before it."""
    total = values.cumsum(axis=-1)
    total[..., length:] -= total[..., :-length].copy()
    return total


def _remedy(evidence: Evidence) -> str:
    other = "" if evidence.setup.model.header.noise == "walk" else ", or compare model random-walk"
    return f"Add what is missing as a covariate, fit a shorter period{other}."


def _shocks(evidence: Evidence) -> tuple[np.ndarray, np.ndarray, pd.DatetimeIndex, np.ndarray]:
    """Shocks by draw, series and day, with a mean square of 1; which were sampled; the dates; and
    each series' region."""
    if evidence.setup.model.header.noise == "none":
        raise NotApplicableError("The model has no transmission noise.")
    if evidence.setup.model.header.role("latent").process and evidence.study.sampler.approximate:
        raise NotApplicableError("An approximate fit of this model draws its noise too roughly.")
    noise = evidence.daily.get("noise")
    if noise is None or not (sampled := np.nan_to_num(noise.values[0]) != 0).any():
        raise NotApplicableError("The model declares no noise.")
    if len(noise) < 20:
        raise NotApplicableError("It needs at least 20 daily draws.")
    shocks = np.nan_to_num(noise.values)
    shocks /= np.sqrt(np.einsum("dst,dst->d", shocks, shocks) / sampled.sum())[:, None, None]
    regions = fitting_grid(evidence.setup).series_region
    return shocks, sampled, pd.DatetimeIndex(noise["date"].values), regions

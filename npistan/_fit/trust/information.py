"""How much the counts alone say of R0 and the effects, in a linear model of log weekly counts.

Draws cannot show this: a tight prior keeps them from the values that the data would also allow.
"""

import numpy as np

from npistan._fit.trust.evidence import Evidence

BLOCK = 7  # days whose counts are taken together
VAGUE = 1e-4  # the precision of a series' level


def information(evidence: Evidence, r0_spread: float) -> np.ndarray:
    """The Fisher information on each ``alpha`` and, last, on a shift of every region's log R0.

    Noise, levels and a region's own log R0, whose sd is ``r0_spread``, are integrated out.
    """
    panel, alpha = evidence.setup.rows, evidence.draws("alpha").mean(axis=0)
    size = len(alpha) + 1
    total = np.zeros((size, size))
    interval = evidence.study.generation_interval.moments()[0]
    lags = np.array([round(evidence.study.delay(o).moments()[0]) for o in panel.outcomes])
    dispersion = (
        np.median(evidence.draws("dispersion")) if "dispersion" in evidence.posterior else 1e3
    )
    lead = int(lags.max() + panel.span.max())
    for region, active in enumerate(panel.active):
        outcome, day, variance = _blocks(
            panel.counts[:, region], panel.span[:, region], float(dispersion)
        )
        if not len(day):
            continue
        day = day - lags[outcome] + lead  # of infection
        slopes = -active / (1 - active @ alpha)[:, None] if evidence.additive else -active
        slopes = np.pad(np.c_[slopes, np.ones(len(active))], ((lead, 0), (0, 0)), mode="edge")
        grown = slopes.cumsum(axis=0)[day] / interval
        grown -= grown[day.argmin()]
        same = outcome[:, None] == outcome
        shared = same | (evidence.setup.model.header.series == "region")
        covariance = np.diag(variance) + shared * _noise(evidence, day - day.min(), interval)
        covariance += same / VAGUE + r0_spread**2 * np.outer(grown[:, -1], grown[:, -1])
        total += grown.T @ np.linalg.solve(covariance, grown)
    return total


def _blocks(counts: np.ndarray, span: np.ndarray, dispersion: float) -> tuple[np.ndarray, ...]:
    """The outcome, the middle day and the variance of the log of each positive block's sum."""
    day = np.arange(counts.shape[1])
    seen, starts = ~np.isnan(counts), day[::BLOCK]
    total, number, middle = (
        np.add.reduceat(np.where(seen, own, 0), starts, axis=1)
        for own in (counts, 1, day - (span - 1) / 2)
    )
    used = total > 0
    variance = 1 / total[used] + 1 / (dispersion * number[used])
    return np.nonzero(used)[0], (middle[used] / number[used]).round().astype(int), variance


def _noise(evidence: Evidence, day: np.ndarray, interval: float) -> np.ndarray:
    """The covariance of log infections that the noise adds between days."""
    noise_on = evidence.setup.model.noise_on
    if noise_on is None or "noise_sd" not in evidence.posterior:
        return np.zeros((len(day), len(day)))
    sd = evidence.draws("noise_sd").mean() / (1 if noise_on == "growth" else interval)
    first, last = np.minimum.outer(day, day), np.maximum.outer(day, day)
    if noise_on != "walk":
        return sd**2 * first
    return sd**2 / evidence.study.options.walk_period * first**2 * (3.0 * last - first) / 6

"""Patterns in the counts that the fitted model cannot produce."""

from collections.abc import Iterator

import numpy as np

from npistan._errors import listing
from npistan._fit.forward import over_spans
from npistan._fit.trust.evidence import Evidence, NotApplicableError, critical
from npistan._fit.trust.flags import Flag
from npistan._model.catalog import model_names
from npistan._panel.panel import changed
from npistan._panel.seasons import season_labels

LAST = (1, 2, 3, 5)  # numbers of final counts that are tested
EARLIER = 35  # counts before the last week, which show the usual scatter and the weekly cycle
SHORTFALL = 0.8  # of the fitted counts
LEAST_CORRELATION = 0.05  # between a residual and those of the week before
LEAST_ZERO_DAYS, LEAST_ZERO_GENERATIONS = 21, 4
OUTBREAK = 10  # counts, on each side of the zeros


def misfit(evidence: Evidence) -> Iterator[Flag]:
    """Counts that stay on one side of the fitted ones, where the model has too little freedom."""
    panel, found = evidence.panel, []
    for outcome, counts, means, span in zip(
        panel.outcomes, panel.counts, evidence.fitted, panel.span, strict=True
    ):
        if not (seen := ~np.isnan(counts) & (means > 0)).any():
            continue
        scatter = means + means**2 * _excess(counts[seen], means[seen])
        residuals = ((counts - means) / np.sqrt(scatter)).clip(-3, 3)
        residuals = np.where(seen, residuals - residuals[seen].mean(), 0)  # clipping moves the mean
        days = max(7, int(np.median(span[seen])))  # a weekly cycle cancels
        before, number = (
            over_spans(v, np.full(v.shape, days + 1)) - v for v in (residuals, 1 * seen)
        )
        products = (residuals * before)[seen]
        size = products.sum() / np.sqrt((products**2).sum())
        correlation = products.sum() / (number * residuals**2).sum()
        if size > critical(len(panel.outcomes)) and correlation >= LEAST_CORRELATION:
            found.append(f"{outcome} (correlation {correlation:.2f} within {days} days)")
    if found:
        remedy = "Choose a model with noise"
        if "noise_sd" in evidence.priors:
            remedy = "Raise priors.noise_sd, or give it a distribution"
        elif evidence.setup.terms:
            remedy = "Switch on the terms drift and share_drift, or widen their priors"
        yield Flag(
            f"The model cannot follow the {listing(found)}: they stay above or below the fitted "
            "ones for weeks, so the intervals are too narrow. "
            f"{remedy}, and check the delays."
        )


def _excess(counts: np.ndarray, means: np.ndarray) -> float:
    """The squared relative scatter beyond Poisson, whatever the counts' distribution."""
    terms = (counts / means - 1) ** 2 - 1 / means
    return max(float(np.average(terms, weights=(1 + 10 / means) ** -2)), 1e-3)


def last_days(evidence: Evidence) -> Iterator[Flag]:
    """Final counts that fall faster than the delay lets any change in transmission show."""
    panel = evidence.panel
    if season_labels(panel):  # an epidemic that has ended is fitted until its counts have fallen
        goes_on = panel.dataset["in_epidemic"].values[:, -1:] > 0
        if not goes_on.any():
            raise NotApplicableError("The last epidemic ends before the data do.")
        panel = changed(panel, counts=np.where(goes_on, panel.counts, np.nan))
    limit = critical(len(LAST) // 2 * len(panel.outcomes))  # on one side only
    for outcome, counts, means, span in zip(
        panel.outcomes, panel.counts, evidence.fitted, panel.span, strict=True
    ):
        seen = ~np.isnan(counts) & (means > 0)
        if not seen.any():
            continue
        is_daily = np.median(span[seen]) == 1
        # Counted back from each series' own end: in days, so that weekdays stay in step.
        steps = np.logical_or.accumulate(seen[:, ::-1], axis=1) if is_daily else seen[:, ::-1]
        back = steps.cumsum(axis=1)[:, ::-1][seen] - 1
        ratio, size = _shortfall(counts[seen], means[seen], back, 7 if is_daily else 1)
        if ((ratio < SHORTFALL) & (size < -limit)).any():
            skipped = evidence.study.preprocess.skip_last.get(outcome, 0)
            days = skipped + max(7, int(np.median(span[seen])))
            regions = " across the regions" * (len(panel.regions) > 1)
            yield Flag(
                f"The last days' {outcome} fall{regions} as if they were still incomplete: the "
                f"final count is {ratio[0]:.0%} of the fitted one. A late NPI gets the credit for "
                f"such a fall. Leave those days out with preprocess.skip_last.{outcome} = {days}, "
                "or as many as reports take to come in.",
                npis=_late_npis(evidence, outcome),
            )


def _late_npis(evidence: Evidence, outcome: str) -> list[str]:
    """Those that change too near a series' end for complete counts to have settled their effect."""
    panel = evidence.panel
    seen = ~np.isnan(panel.counts[panel.outcomes.index(outcome)])
    left = np.logical_or.accumulate(seen[:, ::-1], axis=1).cumsum(axis=1)[:, ::-1]
    is_late = (left > 0) & (left <= evidence.study.delay(outcome).moments()[0] + EARLIER)
    changes = np.diff(panel.active, axis=1)[is_late[:, 1:]].any(axis=0)
    return [npi for npi, own in zip(panel.npis, changes, strict=True) if own]


def _shortfall(
    counts: np.ndarray, means: np.ndarray, back: np.ndarray, cycle: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each of LAST: the final counts over the fitted ones, and that in standard errors."""
    ratio, recent = counts / means, back < 7 + EARLIER
    earlier = recent & (back >= max(cycle, 3))
    if not earlier.any():
        return np.ones(len(LAST)), np.zeros(len(LAST))
    weight = 1 / (1 / means + _excess(counts[earlier], means[earlier]))
    day = np.arange(7 + EARLIER)
    precision = np.bincount(back[recent], weight[recent], len(day))
    sums = np.bincount(back[recent], (weight * ratio)[recent], len(day))
    past = (day >= max(cycle, 3)) & (precision > 0)
    known = np.bincount(day[past] % cycle, precision[past], cycle)
    usual = ((np.bincount(day[past] % cycle, sums[past], cycle) + 1) / (known + 1))[day % cycle]
    gaps = sums - precision * usual
    # Regions that report together scatter together.
    inflation = max(1.0, (gaps[past] ** 2 / precision[past]).sum() / max(past.sum() - cycle, 1))
    variance = inflation * precision * (1 + precision / (known + 1)[day % cycle])
    at = np.array(LAST) - 1
    final = sums.cumsum()[at] / (precision * usual).cumsum()[at]
    deviance = 2 * (final - 1 - np.log(final.clip(0.01)))  # counts are skewed, as a gamma is
    error = np.sqrt(variance.cumsum()[at]) / precision.cumsum()[at]
    return final, np.sign(final - 1) * np.sqrt(deviance) / error


def returns(evidence: Evidence) -> Iterator[Flag]:
    """A new outbreak after an earlier one had ended."""
    if "imports" in evidence.setup.model.program.declared("parameters"):
        raise NotApplicableError("The model has imports.")
    panel, interval = evidence.panel, evidence.study.generation_interval.moments()[0]
    least, found = max(LEAST_ZERO_DAYS, LEAST_ZERO_GENERATIONS * interval), []
    for index, region in enumerate(panel.regions):
        outcome = np.nansum(panel.counts[:, index], axis=1).argmax()  # it sees most infections
        counts, span = panel.counts[outcome, index], panel.span[outcome, index]
        positive = np.flatnonzero(counts > 0)
        zeros = np.diff(np.where(counts == 0, span, 0).cumsum()[positive])
        before = counts[positive].cumsum()[:-1]
        zeros *= np.minimum(before, counts[positive].sum() - before) >= OUTBREAK
        if zeros.max(initial=0) >= least:
            date = panel.dates[positive[zeros.argmax() + 1]]
            found.append(f"{region} (on {date:%Y-%m-%d}, after {zeros.max()} days)")
    if found:
        other = ", or fit the model general, which has imports" * ("general" in model_names())
        yield Flag(
            f"Counts come back after a long run of zeros in {listing(found)}. The model has no "
            "imports, so it keeps the epidemic alive through the zeros, with NPIs that are too "
            f"weak. End the data before then (--end), or split those regions there{other}."
        )

"""Selecting, masking and rescaling a panel. Every step that changes something leaves a note."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from npistan._errors import NpistanError, listing, unknown
from npistan._panel.groups import earliest_in_region, rows_of, whole_regions
from npistan._panel.panel import Panel, changed
from npistan._study.preprocess import Cut, Preprocess


def preprocess(
    panel: Panel, steps: Preprocess, npis: Sequence[str], outcomes: Sequence[str], negatives: str
) -> Panel:
    """Apply every step but the holdout. Empty ``npis`` or ``outcomes`` keep them all."""
    by_outcome: list[Iterable[str]] = [
        steps.thresholds,
        steps.smooth_from_total,
        steps.skip_first,
        steps.skip_last,
    ]
    for table in (outcomes, *by_outcome, steps.divide_by, steps.multiply_by):
        require("outcome", table, panel.outcomes)
    for cut in steps.cuts.values():
        require("outcome", cut.after, panel.outcomes)
    require("NPI", npis, panel.npis)
    chosen = panel.dataset.sel(
        npi=list(npis or panel.npis), outcome=list(outcomes or panel.outcomes)
    )
    panel = with_first_days(_window(changed(panel, dataset=chosen), steps))
    totals = np.nancumsum(panel.counts, axis=-1)
    panel = _thresholds(_negatives(panel, negatives), totals, steps)
    day = np.arange(len(panel.dates))
    first, last = _by_outcome(panel, steps.skip_first), _by_outcome(panel, steps.skip_last)
    panel = mask(panel, (day < first) | (day >= len(day) - last), "at the ends of the window")
    for name, cut in steps.cuts.items():
        begins = event_day(panel, cut)[:, None] + _by_outcome(panel, cut.after, np.inf)
        panel = mask(panel, day >= begins, f"after the {name} cut")
    return _recode(_rescale(panel, steps), steps)


def require(kind: str, names: Iterable[str], choices: Sequence[str]) -> None:
    """Refuse a name that is not among the choices."""
    for name in names:
        if name not in choices:
            raise unknown(kind, name, choices)


def mask(panel: Panel, where: np.ndarray, why: str) -> Panel:
    """Leave out the counts where ``where`` holds, and note how many."""
    lost = (where & ~np.isnan(panel.counts)).sum(axis=(1, 2))
    if not lost.any():
        return panel
    tally = ", ".join(f"{n} of {name}" for name, n in zip(panel.outcomes, lost, strict=True) if n)
    counts = np.where(where, np.nan, panel.counts)
    return changed(panel, f"Left out counts {why}: {tally}.", counts=counts)


def event_day(panel: Panel, cut: Cut) -> np.ndarray:
    """For each region, the index of the day of a cut's event; infinite if there is none."""
    if cut.date is not None:
        return np.full(len(panel.regions), float((pd.Timestamp(cut.date) - panel.dates[0]).days))
    if cut.first_lift is not None:
        begin, end = map(pd.Timestamp, cut.first_lift)
        happens = lifts(panel) & (panel.dates >= begin) & (panel.dates <= end)
    else:
        happens = variable(panel, str(cut.variable)) > cut.above
    return earliest_in_region(panel, np.where(happens.any(axis=1), happens.argmax(axis=1), np.inf))


def lifts(panel: Panel) -> np.ndarray:
    """Region by day: whether any NPI, covariates aside, is lower than the day before."""
    active = panel.active[:, :, [npi not in panel.covariates for npi in panel.npis]]
    return np.diff(active, axis=1, prepend=active[:, :1]).min(axis=2, initial=0) < 0


def variable(panel: Panel, name: str) -> np.ndarray:
    """One of the panel's further variables, by region and day."""
    others = [str(key) for key in panel.dataset if key not in ("counts", "span", "active")]
    require("variable of the data", [name], others)
    values = panel.dataset[name].values.reshape(len(panel.regions), -1)
    return np.broadcast_to(values, panel.counts.shape[1:]).astype(float)


def _by_outcome(panel: Panel, table: dict, default: float = 0) -> np.ndarray:
    return np.array([table.get(outcome, default) for outcome in panel.outcomes])[:, None, None]


def _window(panel: Panel, steps: Preprocess) -> Panel:
    if steps.regions:
        dataset, names = whole_regions(panel, steps.regions)
        panel = changed(panel, f"Kept the regions {listing(names)}.", dataset)
    if steps.start:
        dataset = panel.dataset.sel(date=slice(pd.Timestamp(steps.start), None))
        if not dataset.sizes["date"]:
            raise NpistanError(f"preprocess.start, {steps.start}, is after the data's last day.")
        panel = changed(panel, f"Kept the days from {steps.start}.", dataset)
        panel = mask(panel, panel.span > np.arange(len(panel.dates)) + 1, "that began earlier")
    return panel


def with_first_days(panel: Panel, shared_wait: bool = False) -> Panel:
    """If the regions' data begin on different dates, the coordinate ``late_by`` gives the days.

    With ``shared_wait``, they include the days before any region has a count.
    """
    n_days = len(panel.dates)
    begins = np.where(np.isnan(panel.counts), n_days, np.arange(n_days) - panel.span + 1)
    first = earliest_in_region(panel, begins.min(axis=(0, 2), initial=n_days).clip(0))
    earliest = first.min(initial=n_days) % n_days
    late = np.where(first < n_days, first, earliest) - earliest * (not shared_wait)
    dataset = panel.dataset.drop_vars("late_by", errors="ignore")
    if late.any():
        dataset = dataset.assign_coords(late_by=("region", late))
    return changed(panel, dataset=dataset)


def _negatives(panel: Panel, policy: str) -> Panel:
    negative = panel.counts < 0
    if not negative.any():
        return panel
    outcomes, regions, dates = panel.outcomes, panel.regions, panel.dates.strftime("%Y-%m-%d")
    places = [
        f"{outcomes[o]} is negative for {regions[r]} on {dates[t]} ({count:.0f})"
        for (o, r, t), count in zip(np.argwhere(negative), panel.counts[negative], strict=True)
    ]
    if policy == "stop" or (policy == "auto" and not panel.revised):
        raise NpistanError(
            f'{listing(places, 3)}.\nCorrect the value, or pass negatives="mask" '
            "(--negatives mask) to leave it out."
        )
    value, verb = (0, "Set to 0") if policy == "zero" else (np.nan, "Left out")
    note = f"{verb} the negative counts: {listing(places, 3)}."
    return changed(panel, note, counts=np.where(negative, value, panel.counts))


def _thresholds(panel: Panel, totals: np.ndarray, steps: Preprocess) -> Panel:
    """Smoothing lies between the two halves of the published threshold rule."""
    below = totals < _by_outcome(panel, steps.thresholds, -np.inf)
    if steps.zero_on_crossing:
        zero = below | np.concatenate([np.ones_like(below[..., :1]), below[..., :-1]], axis=-1)
        note = "Set to 0 each count on the day that its threshold is crossed, as published."
        panel = changed(panel, note, counts=np.where(zero, 0 * panel.counts, panel.counts))
    if steps.smooth_days > 1:
        from scipy.ndimage import convolve1d

        window, seen = np.ones(steps.smooth_days), ~np.isnan(panel.counts)
        sums = convolve1d(np.nan_to_num(panel.counts), window, mode="reflect")
        means = np.round(sums / convolve1d(seen * 1.0, window, mode="reflect").clip(1))
        large = totals[..., -1:] >= _by_outcome(panel, steps.smooth_from_total, -np.inf)
        note = f"Smoothed counts over {steps.smooth_days} days."
        panel = changed(panel, note, counts=np.where(large & seen, means, panel.counts))
    return mask(panel, below, "below the threshold")


def _rescale(panel: Panel, steps: Preprocess) -> Panel:
    for index, outcome in enumerate(panel.outcomes):
        if outcome in steps.divide_by:
            counts, name = panel.counts.copy(), steps.divide_by[outcome]
            share = variable(panel, name)
            if not (share > 0).all():
                raise NpistanError(
                    f"{name} must be positive on every day to divide {outcome} by it."
                )
            counts[index] = np.floor(counts[index] / share)
            panel = changed(panel, f"Divided {outcome} by {name}.", counts=counts)
        if outcome in steps.multiply_by:
            counts, given = panel.counts.copy(), steps.multiply_by[outcome]
            factors = dict.fromkeys(panel.regions, 1.0)
            for name, factor in given.items():
                factors |= {row: factors[row] * factor for row in rows_of(panel, [name])}
            counts[index] = np.floor(counts[index] * [[factor] for factor in factors.values()])
            panel = changed(panel, f"Multiplied {outcome} by a factor per region.", counts=counts)
    return panel


def _recode(panel: Panel, steps: Preprocess) -> Panel:
    require("NPI", [*steps.shift_npis, *steps.leave_out, *steps.any_npi], panel.npis)
    columns = dict(zip(panel.npis, np.moveaxis(panel.active, -1, 0), strict=True))
    day = np.arange(len(panel.dates))
    notes = []
    for npi, days in steps.shift_npis.items():
        columns[npi] = columns[npi][:, (day - days).clip(0, day[-1])]
        notes.append(f"Moved {npi} by {days:+d} days.")
    for npi in steps.leave_out:
        columns[npi] = 0 * columns[npi]
        notes.append(f"Set {npi} to 0.")
    if steps.any_npi:
        columns["any_npi"] = np.max([columns[npi] for npi in steps.any_npi], axis=0)
        notes.append("Added any_npi.")
    if steps.recode == "order":
        number = np.sum(list(columns.values()), axis=0)
        columns = {f"at_least_{n}": 1.0 * (number >= n) for n in range(1, len(columns) + 1)}
        notes.append("Replaced the NPIs by how many are active.")
    if not notes:
        return panel
    dataset = panel.dataset.drop_dims("npi").assign_coords(
        npi=np.array(list(columns), dtype=object)
    )
    dataset["active"] = ("region", "date", "npi"), np.stack(list(columns.values()), axis=-1)
    return changed(panel, " ".join(notes), dataset)

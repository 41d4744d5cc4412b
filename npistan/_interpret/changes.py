"""A scenario's changes, applied to the NPIs of a panel."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from npistan._errors import NpistanError
from npistan._panel.groups import rows_of
from npistan._panel.panel import Panel, changed
from npistan._panel.preprocess import require

Changes = str | Sequence[str] | Mapping[str, Any] | None
MOST_FORECAST_DAYS = 3660


def require_forecast_days(days: int) -> None:
    if not isinstance(days, Integral) or not 0 <= days <= MOST_FORECAST_DAYS:
        raise NpistanError(
            f"forecast_days must be a whole number from 0 to {MOST_FORECAST_DAYS}, not {days!r}."
        )


def with_covariates(panel: Panel, values: Mapping[str, Any], forecast_from: int) -> Panel:
    """A number holds on every forecast day; each value of a Series holds from its date."""
    by_day = [str(name) for name, own in panel.dataset.items() if own.dims == ("region", "date")]
    require("covariate", values, [*panel.covariates, *by_day])
    dataset = panel.dataset.copy(deep=True)
    for name, value in values.items():
        table = dataset[name] if name in by_day else dataset["active"].sel(npi=name)
        regional = value if isinstance(value, Mapping) else dict.fromkeys(panel.regions, value)
        for region, own in regional.items():
            place, rows = f"covariates[{name!r}]", _rows(panel, [region])
            if isinstance(own, pd.Series):
                steps = sorted((window(place, d, panel.dates).start, v) for d, v in own.items())
            elif forecast_from < len(panel.dates):
                steps = [(forecast_from, own)]
            else:
                raise NpistanError(f"{place} has no date. Give a Series by date, or forecast_days.")
            for first, level in steps:
                if not isinstance(level, Real) or not np.isfinite(float(level)):
                    raise NpistanError(f"{place} must hold numbers, not {level!r}.")
                table.values[rows, first:] = level
    return changed(panel, dataset=dataset)


def apply_changes(
    panel: Panel,
    remove: Changes,
    add: Changes,
    shift: Changes,
    regions: Sequence[str],
    begins: np.ndarray,
) -> Panel:
    """Shift, then remove, then add. ``regions`` serves the changes that name none themselves.

    ``begins`` is the first day of each region's data, from which a change without a date applies.
    """
    active, day = panel.active.copy(), np.arange(len(panel.dates))
    for place, rows, npi, days in _each("shift", shift, panel, regions):
        if not isinstance(days, Integral) or isinstance(days, bool):
            raise NpistanError(
                f"{place} must be a whole number of days, not {days!r}. Write, for a week "
                f"earlier, shift={{{panel.npis[npi]!r}: -7}}."
            )
        active[rows, :, npi] = active[rows, :, npi][:, (day - int(days)).clip(0, day[-1])]
    for kind, changes, level in (("remove", remove, 0), ("add", add, 1)):
        for place, rows, npi, when in _each(kind, changes, panel, regions):
            if level and panel.npis[npi] in panel.covariates:
                raise NpistanError(f"{place} is a real-valued covariate. Only remove or shift it.")
            days = window(place, when, panel.dates)
            for row in rows:
                active[row, begins[row] if days.start is None else days.start : days.stop, npi] = (
                    level
                )
    return changed(panel, active=active)


def _each(
    kind: str, changes: Changes, panel: Panel, regions: Sequence[str]
) -> Iterator[tuple[str, list[int], int, Any]]:
    """How to name each change, the indices of its regions and of its NPI, and its value."""
    if not isinstance(changes, Mapping):
        try:
            changes = dict.fromkeys(
                [changes] if isinstance(changes, str) else [] if changes is None else changes
            )
        except TypeError as error:
            raise NpistanError(
                f"{kind} cannot be {changes!r}. Give a dictionary with NPIs as its keys."
            ) from error
    require("NPI", changes, panel.npis)
    everywhere = _rows(panel, regions)
    for npi, value in changes.items():
        place, index = f"{kind}[{npi!r}]", panel.npis.index(npi)
        if isinstance(value, Mapping):
            for region, own in value.items():
                yield f"{place}[{region!r}]", _rows(panel, [region]), index, own
        else:
            yield place, everywhere, index, value


def _rows(panel: Panel, names: Sequence[str]) -> list[int]:
    """A region's name stands for all of its groups."""
    return pd.Index(panel.regions).get_indexer(pd.Index(rows_of(panel, names))).tolist()


def window(place: str, when: Any, dates: pd.DatetimeIndex) -> slice:
    """``when`` is None for always, a first day, or a first and a last day."""
    ends = list(when) if isinstance(when, list | tuple) else [when, None]
    if len(ends) != 2:
        raise NpistanError(f"{place} must be a date or a (first, last) pair, not {when!r}.")
    first, last = (None if end is None else (_date(place, end) - dates[0]).days for end in ends)
    if first is not None and last is not None and first > last:
        raise NpistanError(f"{place} ends before it begins. Swap its dates.")
    if (first is not None and first >= len(dates)) or (last is not None and last < 0):
        raise NpistanError(
            f"{place} lies outside the days from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. "
            "Change the date, or raise forecast_days."
        )
    return slice(first and max(first, 0), None if last is None else last + 1)


def _date(place: str, value: Any) -> pd.Timestamp:
    try:
        day = datetime.date.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(day, datetime.date | np.datetime64) and not pd.isna(day):
            return pd.Timestamp(day).tz_localize(None).normalize()
    except ValueError:
        pass
    raise NpistanError(f'{place}: {value!r} is not a date. Write it like "2020-03-15".')

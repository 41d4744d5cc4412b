"""The event study: the change in log R by week around each start and lift, and its pre-trend.

It is one fit, with covariates for the weeks around each NPI's starts and lifts. The NPI's own
effect is the change from week 8 on, and the covariates are the departures from that step.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.ndimage import maximum_filter1d

from npistan import priors
from npistan._checks.evidence.columns import (
    changing_measures,
    free_name,
    with_columns,
    with_terms_off,
    without_groups,
)
from npistan._fit.impact import LEVELS
from npistan._source.panels import raw_panel
from npistan._source.study import Study

WEEKS = np.arange(-4, 9)  # week 0 begins on the day of the switch, and the last has no end
SWITCHES = {"start": 1, "lift": -1}
# The weeks with a covariate of their own, as fine as MOST_COLUMNS allows. The others lie on the
# straight lines between them. A fit's time grows with the square of its columns.
KNOTS = (range(-4, 8), (-4, -3, -2, -1, 0, 2, 4), (-3, -2, -1, 0, 3))
MOST_COLUMNS = 60
SHORT_DAYS, SAME_LENGTH = 28, 0.8  # of a spell; and the share of spells that last as many weeks
WEEK_PRIOR = priors.Normal(mean=0, sd=0.15)
# The weeks take the place of these terms, which would otherwise explain a pre-trend away.
REPLACED = ("phase_in", "waning_effects", "wrong_dates", "regional_effects", "detection")
# Uptake can begin 10 days before a switch. These are the shares of the days from 21 to 11 before.
EARLY = {-3: 7 / 11, -2: 4 / 11}
LEVEL = 0.01  # of the test
LEAST_CHANGE = 0.05  # in log R, that counts as a pre-trend

Columns = Mapping[str, Sequence]  # by name: its NPI, its switch, and its weight in each of WEEKS


def with_event_weeks(study: Study) -> tuple[Study, Columns]:
    """Weeks that the data never reach get no column. Groups would multiply the columns' cost."""
    study = without_groups(study)
    steps = {npi: _steps(study, npi) for npi in changing_measures(study)}
    taken = raw_panel(study).npis
    for knots in KNOTS:
        columns, meanings = {}, {}
        for npi, own in steps.items():
            shift = study.preprocess.shift_npis.get(npi, 0)
            for (switch, week), weights in _shapes(own, knots).items():
                if (column := _weeks_since(own[switch], shift) @ weights).any():
                    name = free_name(f"{npi}, week {week} of a {switch}", taken)
                    columns[name], meanings[name] = column, (npi, switch, weights.tolist())
        if len(columns) <= MOST_COLUMNS:
            break
    study = with_columns(with_terms_off(study, *REPLACED), columns, covariates=True)
    return study.change(priors={f"alpha[{name}]": WEEK_PRIOR for name in columns}), meanings


def event_table(
    alpha: pd.DataFrame, columns: Columns, effects: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """See :func:`npistan.event_study`. ``alpha`` holds the draws of the fit, by column."""
    tables = {}
    for effect, npis in effects.items():
        departures: dict[str, np.ndarray] = {}  # by draw and week
        for name, (npi, switch, weights) in columns.items():
            if npi in npis:
                departures[switch] = departures.get(switch, 0) - np.outer(alpha[name], weights)
        if not departures:
            continue
        step, parts = np.outer(alpha[list(npis)].sum(axis=1), WEEKS >= 0), {}
        for switch, own in departures.items():
            ends = np.quantile(own - SWITCHES[switch] * step, list(LEVELS.values()), axis=0).T
            reached = own.any(axis=0) | (WEEKS[-1] == WEEKS) * own[:, -2].any()
            parts[switch] = pd.DataFrame(ends, pd.Index(WEEKS, name="week"), list(LEVELS))[reached]
        test = _pre_trend(np.array(list(departures.values())))
        tables[effect] = pd.concat(parts, names=["switch"]).assign(**test)
    return pd.concat(tables, names=["effect"])


def _steps(study: Study, npi: str) -> dict[str, np.ndarray]:
    """By switch, and then by row and day: its size."""
    raw = raw_panel(study)
    level = raw.active[..., raw.npis.index(npi)]
    steps = np.diff(level, axis=1, prepend=level[:, :1])
    return {switch: (sign * steps).clip(0) for switch, sign in SWITCHES.items()}


def _weeks_since(steps: np.ndarray, shift: int) -> np.ndarray:
    """By row, day and week: the size of the steps that came so many weeks ago."""
    day = np.arange(steps.shape[1]) - shift
    edges = (day[:, None] + 1 - 7 * np.r_[WEEKS, WEEKS[-1] + 1]).clip(0, len(day))
    return -np.diff(np.pad(steps, ((0, 0), (1, 0))).cumsum(axis=1)[:, edges])


def _shapes(
    steps: Mapping[str, np.ndarray], knots: Sequence[int]
) -> dict[tuple[str, int], np.ndarray]:
    """By switch and week: a covariate's weight in each of WEEKS, which is 0 at the other knots.

    Short spells of one length, such as holidays, have the weeks of their starts alone, up to their
    end. The weeks of their lifts are the same days.
    """
    near_start = maximum_filter1d(steps["start"], 7, axis=1)
    for days in range(7, SHORT_DAYS + 1, 7):
        matched = np.minimum(steps["lift"][:, days:], near_start[:, :-days]).sum()
        if matched > SAME_LENGTH * steps["lift"].sum():
            return {
                ("start", week): 1.0 * np.equal(WEEKS, week) for week in range(WEEKS[0], days // 7)
            }
    nodes = np.array([WEEKS[0] - 1, *knots, WEEKS[-1]])
    return {
        (switch, knot): np.interp(WEEKS, nodes, nodes == knot)
        for switch, knot in itertools.product(SWITCHES, knots)
    }


def _pre_trend(departures: np.ndarray) -> dict[str, Any]:
    """A Wald test that R had changed before neither starts nor lifts, and the surer change."""
    early = departures @ [EARLY.get(week, 0) for week in WEEKS.tolist()]
    if not len(early := early[early.any(axis=1)]):
        return {"early_change": np.nan, "p_value": np.nan, "pre_trend": False}
    mean = early.mean(axis=1)
    wald = mean @ np.linalg.solve(np.atleast_2d(np.cov(early)), mean)
    p_value, change = special.chdtrc(len(mean), wald), mean[np.argmax(abs(mean) / early.std(1))]
    shows = bool(p_value < LEVEL and abs(change) >= LEAST_CHANGE)
    return {"early_change": change, "p_value": p_value, "pre_trend": shows}

"""The checks of an analysis that need fits, each as a function of its own."""

import logging
import os
from typing import Any

import pandas as pd

from npistan._checks.evidence.assumptions import assumption_studies, path_table
from npistan._checks.evidence.events import event_table, with_event_weeks
from npistan._checks.evidence.placebos import (
    PLACEBOS,
    false_effects,
    with_placebos,
    with_planted_effect,
)
from npistan._checks.suite import base_study, for_checks
from npistan._errors import NpistanError
from npistan._fit import fitting
from npistan._fit.impact import LEVELS
from npistan._fit.result import Fit, load
from npistan._source.study import Study
from npistan._study.labels import labelled_as

Start = Fit | str | os.PathLike[str] | None
log = logging.getLogger("npistan")


def event_study(source: Any, *, start: Start = None, **changes: Any) -> pd.DataFrame:
    """The change in log R by week around each effect's switches, net of the model's other terms.

    Parameters
    ----------
    source, start, **changes
        As for :func:`npistan.fit`. The fit is approximate, unless ``approximate=False``.

    Returns
    -------
    pandas.DataFrame
        By ``effect``, ``switch`` (start or lift) and ``week`` (-4 to 8, where 0 begins on the day
        of the switch): the median and 95% interval. Each row also has its effect's test: the
        ``early_change`` from 21 to 11 days before, its ``p_value``, and whether that is a
        ``pre_trend``. The last columns say whether the fit ``converged``, and is ``approximate``.

    Notes
    -----
    The weeks take the place of the model's terms for measures, and each may depart from a sharp
    step by Normal(0, 0.15). If that would take over 60 coefficients, some weeks after the switch
    are interpolated. An NPI with short spells of one length, such as a holiday, has only the weeks
    from before its starts to its end. Groups are added up for this fit.

    Examples
    --------
    >>> event_study("waves").loc["masks", "start"]  # doctest: +SKIP
    """
    study = for_checks(base_study(source, False, changes))
    weeks, columns = with_event_weeks(study)
    fit = _fitted(weeks, start)
    alpha = pd.DataFrame(fit.alpha.values.reshape(-1, len(fit.panel.npis)), columns=fit.panel.npis)
    return labelled_as(_marked(event_table(alpha, columns, study.effects), fit), study.labels)


def assumptions(source: Any, *, start: Start = None, **changes: Any) -> pd.DataFrame:
    """Each effect as the model's terms come on, from "only NPIs change R" to the study's own.

    Parameters
    ----------
    source, start, **changes
        As for :func:`npistan.event_study`. Each step is one fit.

    Returns
    -------
    pandas.DataFrame
        By ``effect`` and ``step``: the percent reduction in R with its 95% interval, and the
        ``change`` from the step before. Another order of the steps would give other changes.

    Notes
    -----
    The first step from ``default`` to ``general`` also brings weekly sums and a wide prior on R0.
    With groups or seasons, the path begins with ``general`` without the steps' terms. Seasons keep
    their immunity throughout.

    Examples
    --------
    >>> assumptions("waves").loc["masks"]  # doctest: +SKIP
    """
    study, ends = for_checks(base_study(source, False, changes)), {}
    for step, own in assumption_studies(study).items():
        fit = _fitted(own, start)
        ends[step] = _marked(fit.effects()[list(LEVELS)], fit)
    return labelled_as(path_table(ends), study.labels)


def placebos(source: Any, *, start: Start = None, **changes: Any) -> pd.DataFrame:
    """What the model finds for invented NPIs in the study's own counts.

    One fit has placebos, whose dates follow the counts or are a real NPI's, shifted. In another,
    the counts are changed as an NPI that cuts R by 20% would have changed them.

    Parameters
    ----------
    source, start, **changes
        As for :func:`npistan.event_study`. Another ``seed`` gives other dates.

    Returns
    -------
    pandas.DataFrame
        By invented NPI: the percent reduction in R with its 95% interval, and the ``truth``.

    Notes
    -----
    The planted NPI comes in spells of four to eight weeks, at random dates. People responded to the
    real counts, so that fit has no ``behaviour`` term. Spells and shifts shrink in data shorter
    than 140 days.

    Examples
    --------
    >>> placebos("waves")  # doctest: +SKIP
    """
    study, tables = for_checks(base_study(source, False, changes)), []
    invented = [with_placebos(study, PLACEBOS, 0)]
    try:
        invented.append(with_planted_effect(study))
    except NpistanError as error:
        log.warning("No effect is planted. %s", error)
    for own, truth in invented:
        fit = _fitted(own, start)
        tables.append(_marked(false_effects(fit.effects()[list(LEVELS)], truth), fit))
    return pd.concat(tables)


def _fitted(study: Study, start: Start) -> Fit:
    earlier = start if start is None or isinstance(start, Fit) else load(start)
    is_alike = earlier is not None and earlier.study.model == study.model
    return fitting.fit(study, start=earlier if is_alike else None, daily_draws=0)


def _marked(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    return table.assign(converged=fit.converged, approximate=fit.approximate)

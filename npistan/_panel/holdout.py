"""Which counts a holdout hides."""

import numpy as np
import pandas as pd

from npistan._panel.baseline import RISE_DAYS
from npistan._panel.groups import rows_of
from npistan._panel.panel import Panel
from npistan._panel.seasons import season_labels
from npistan._study.preprocess import Holdout


def hidden_from(panel: Panel, holdout: Holdout, uncut: Panel) -> np.ndarray:
    """Outcome by region by day: whether a day is hidden, be it observed or not.

    ``uncut`` is the panel without its cuts and skipped days: positive counts that those leave out
    still count towards the ones that a held-out region keeps.
    """
    held = np.isin(panel.regions, rows_of(panel, holdout.regions))[:, None]
    hidden = held & (np.cumsum(uncut.counts > 0, axis=-1) > holdout.keep)
    if season_labels(panel):
        season, days = (panel.dataset[name].values for name in ("season", "in_epidemic"))
        is_later = RISE_DAYS + holdout.keep < pd.DataFrame(days.T * 1.0).groupby(season).cumsum().T
        hidden[:] = (held | np.isin(season, holdout.seasons)) & is_later.to_numpy() & (days > 0)
    if holdout.last_days:
        day = np.arange(len(panel.dates))
        last = np.where(np.isnan(panel.counts), -1, day).max(axis=-1, keepdims=True)
        hidden |= day > last - holdout.last_days
    return hidden

"""Figures, in matplotlib.

Each function returns its axes, and :func:`table` gives the numbers that it drew. Those with one
panel take ``ax=``. None changes a global setting.

>>> import npistan
>>> axes = npistan.plot.context("example")
>>> npistan.plot.table(axes).columns.tolist()
['masks', 'schools_closed', 'stay_home', 'days_active']
"""

from npistan.plot._canvas import table
from npistan.plot._data import context, timeline
from npistan.plot._effects import combinations, effects, regional_effects
from npistan.plot._posterior import convergence, correlation, delays
from npistan.plot._regression import autocorrelation, collinearity, methods, ranking
from npistan.plot._series import fit, scenario

__all__ = [
    "autocorrelation",
    "collinearity",
    "combinations",
    "context",
    "convergence",
    "correlation",
    "delays",
    "effects",
    "fit",
    "methods",
    "ranking",
    "regional_effects",
    "scenario",
    "table",
    "timeline",
]

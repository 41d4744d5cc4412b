"""Figures, in matplotlib.

Each function returns its axes, and :func:`table` gives the numbers that it drew. Those with one
panel take ``ax=``. None changes a global setting, so for names in a script that matplotlib's
default font lacks, set ``font.family`` yourself. A figure shows up to 200 regions.

>>> import npistan
>>> axes = npistan.plot.context("example")
>>> npistan.plot.table(axes).columns.tolist()
['masks', 'schools_closed', 'stay_home', 'days_active']
"""

from npistan.plot._analysis import checks, verdicts
from npistan.plot._canvas import table
from npistan.plot._data import context, timeline
from npistan.plot._design import design
from npistan.plot._effects import combinations, doses, effects, regional_effects
from npistan.plot._evidence import assumptions, averted, breakdown, event_study, placebos
from npistan.plot._posterior import convergence, correlation, delays
from npistan.plot._regression import autocorrelation, collinearity, methods, ranking
from npistan.plot._sensitivity import analysis, conditions, delay_grid, ranks
from npistan.plot._series import fit, scenario
from npistan.plot._terms import r_terms
from npistan.plot._validation import calibration, holdout, models

__all__ = [
    "analysis",
    "assumptions",
    "autocorrelation",
    "averted",
    "breakdown",
    "calibration",
    "checks",
    "collinearity",
    "combinations",
    "conditions",
    "context",
    "convergence",
    "correlation",
    "delay_grid",
    "delays",
    "design",
    "doses",
    "effects",
    "event_study",
    "fit",
    "holdout",
    "methods",
    "models",
    "placebos",
    "r_terms",
    "ranking",
    "ranks",
    "regional_effects",
    "scenario",
    "table",
    "timeline",
    "verdicts",
]

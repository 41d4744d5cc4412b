"""The season and the group of each of a model's regions, and how groups meet, as Stan data."""

from typing import Any

import numpy as np

from npistan._model.grid import Grid
from npistan._model.nearby import FEW
from npistan._model.setup import Setup
from npistan._panel.panel import Panel
from npistan._panel.preprocess import variable
from npistan._panel.rates import main_outcome, mean_counts


def strata_data(setup: Setup, grid: Grid) -> dict[str, Any]:
    """Data without seasons have one, and so do those without groups."""
    panel, epidemics = setup.rows, setup.epidemics
    n_seasons, n_groups = len(epidemics.seasons) or 1, len(panel.groups) or 1
    place, group = np.divmod(np.arange(len(panel.regions)), n_groups)
    contacts = panel.dataset.coords.get("contacts")
    return {
        "in_seasons": int(bool(epidemics.seasons)),
        "n_seasons": n_seasons,
        "region_season": epidemics.season + 1,
        "calendar_at": (grid.calendar_day * n_seasons + epidemics.season[:, None]).ravel("F") + 1,
        "n_places": len(panel.places),
        "region_place": place + 1,
        "n_groups": n_groups,
        "region_group": group + 1,
        "has_contacts": int(contacts is not None),
        "contacts": np.zeros((0, 0)) if contacts is None else contacts.values[:n_groups],
        "series_size": _sizes(panel, n_groups)[grid.series_region],
    }


def _sizes(panel: Panel, n_groups: int) -> np.ndarray:
    """Without populations, a group's share of its region is its share of all counts."""
    if "population" in panel.dataset and (variable(panel, "population") > 0).all():
        return variable(panel, "population")[:, 0]
    counts = mean_counts(panel)[main_outcome(panel)].reshape(-1, n_groups) + FEW
    return np.outer(counts.sum(axis=1), counts.sum(axis=0) / counts.sum()).ravel()

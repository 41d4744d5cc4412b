"""What the checks read from a stored fit."""

from functools import cached_property

import numpy as np
import xarray as xr

from npistan._errors import NpistanError
from npistan._fit import effects
from npistan._fit.forward import over_spans, replay
from npistan._fit.storage import stored_setup
from npistan._model.epidemics import fitted_cells
from npistan._model.prior_data import prior_data
from npistan._panel.panel import changed

LEVEL = 0.01  # of each test, shared between its comparisons
FITTED_DRAWS = 12


class NotApplicableError(Exception):
    """A check has nothing to judge in this fit. The message says why."""


class Evidence:
    def __init__(self, tree: xr.DataTree) -> None:
        self.tree, self.setup = tree, stored_setup(tree)
        self.study, whole = self.setup.study, self.setup.panel
        self.panel = changed(whole, counts=np.where(fitted_cells(whole), whole.counts, np.nan))
        self.posterior = tree["posterior"].to_dataset()
        self.additive = self.setup.model.header.effects == "additive"

    def draws(self, name: str) -> np.ndarray:
        """A variable by draw and element."""
        values = self.posterior[name].values
        return values.reshape(values.shape[0] * values.shape[1], -1)

    @cached_property
    def effects(self) -> dict[str, np.ndarray]:
        """The draws of each reported effect that is estimated, in percent."""
        draws = effects.of_sets(effects.in_force(self.posterior), self.study.effects, self.additive)
        own = draws.values.reshape(-1, draws.sizes["effect"]).T
        return {str(n): v for n, v in zip(self.study.effects, own, strict=True) if v.std() > 1e-9}

    @cached_property
    def priors(self) -> dict[str, np.ndarray]:
        """By sampled variable: one encoded prior, or one for each element."""
        given = {name.removeprefix("prior_"): own for name, own in prior_data(self.setup).items()}
        return {
            name: np.transpose(own).reshape(-1, 6)
            for name, own in given.items()
            if name in self.posterior and np.shape(own)[:1] == (6,)
        }

    @property
    def daily(self) -> xr.Dataset:
        if "daily_draws" not in self.tree.children:
            raise NotApplicableError("The fit kept no daily draws.")
        return self.tree["daily_draws"].to_dataset()

    @cached_property
    def fitted(self) -> np.ndarray:
        """The posterior mean of each count's expectation, by outcome, region and day."""
        draws = min(FITTED_DRAWS, self.daily.sizes["sample"])
        try:
            expected = replay(self.tree, draws=draws, declared=False)["expected"].values
        except NpistanError as error:
            raise NotApplicableError(f"The model cannot be run forward: {error}") from error
        return over_spans(expected.mean(axis=0), self.panel.span)

    def require_draws(self, least: int = 40) -> None:
        if len(self.draws("alpha")) < least:
            raise NotApplicableError(f"It needs at least {least} draws.")


def critical(comparisons: int) -> float:
    """The size that the largest of so many standard normals exceeds with a chance of LEVEL."""
    from scipy.special import ndtri

    return float(-ndtri(LEVEL / 2 / max(comparisons, 1)))


def surprise(scores: np.ndarray) -> np.ndarray:
    """How far the data moved quantities that are standard normal a priori; draws come first.

    Over data from the model, a posterior mean has the variance that the posterior has lost. Where
    that is too little to measure, it is overstated.
    """
    return scores.mean(axis=0) / np.sqrt(np.maximum(1 - scores.var(axis=0), 0.25))

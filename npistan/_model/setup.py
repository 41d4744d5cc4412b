"""A study with its model's defaults filled in, and its panel ready for Stan."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from npistan._engine.stan.compiling import compiled
from npistan._errors import NpistanError, listing
from npistan._model.catalog import Model, find_model, fitting_program
from npistan._model.defaults import complete
from npistan._model.epidemics import Epidemics, fitted_cells
from npistan._model.terms import with_terms
from npistan._panel.bounds import with_lower_bounds
from npistan._panel.panel import Panel, changed
from npistan._panel.periods import summed
from npistan._panel.preprocess import mask, require, with_first_days
from npistan._panel.rates import main_outcome, with_smooth_counts, with_test_demand
from npistan._panel.recent import with_recent_counts, without_incomplete_days
from npistan._source.resolve import require_disease
from npistan._source.study import Study


@dataclass(frozen=True)
class Setup:
    """``study`` is complete: nothing is left to the model file or to ``by_model``.

    ``delays`` are the Stan data of the delays, if they come from a stored fit.
    """

    study: Study
    model: Model
    panel: Panel
    delays: dict[str, Any] | None = None

    @cached_property
    def epidemics(self) -> Epidemics:
        return Epidemics.of(self.panel)

    @property
    def rows(self) -> Panel:
        """The panel as the Stan program has it: with seasons, a region for each epidemic."""
        return self.epidemics.panel

    @property
    def renews(self) -> bool:
        """Whether the model takes the generation interval as weights by lag."""
        return self.model.header.generation == "weights"

    @property
    def terms(self) -> dict[str, bool]:
        """Whether each of the model's terms is on."""
        return {name: self.study.options.terms.get(name, False) for name in self.model.header.terms}

    @property
    def true_scale(self) -> bool:
        """Whether the model's infections are numbers of people."""
        when = self.model.header.true_scale
        return self.terms.get(when, False) if isinstance(when, str) else when

    def declares(self, name: str) -> bool:
        return name in self.model.program.declared("data")


def set_up(study: Study, panel: Panel | None = None) -> Setup:
    """``panel``, already preprocessed, stands in for the study's own."""
    model = find_model(study.model)
    compiled(fitting_program(model))  # a mistake in the file comes before any that follows from it
    alpha = model.program.declared("parameters", "transformed parameters").get("alpha")
    if alpha is None or alpha.sizes != ("n_npis",):
        raise NpistanError(f"{study.model} must declare its effects as vector[n_npis] alpha.")
    panel = study.panel() if panel is None else panel
    if not panel.npis:
        raise NpistanError("The data have no NPI. Add a column for each, or pass --interventions.")
    if wanted := list(model.header.outcomes):
        if not set(wanted) <= set(panel.outcomes):
            raise NpistanError(
                f"The model {study.model} needs {listing(wanted)}, but the study has only "
                f"{listing(panel.outcomes)}. Choose another model."
            )
        panel = changed(panel, dataset=panel.dataset.sel(outcome=wanted))
    study = complete(study, model)
    require_disease(study, panel.outcomes)
    study, panel = with_terms(study, model.header, panel)
    setup = Setup(_with_import_npis(study, model, panel), model, panel)
    options = setup.study.options
    require("NPI", [*options.regional_npis, *options.fixed_effects], panel.npis)
    if model.header.effects == "additive" and panel.covariates:
        raise NpistanError(
            f"The additive model takes no real-valued covariate ({listing(panel.covariates)}). "
            "Leave it out, or choose another model."
        )
    return setup


def _with_import_npis(study: Study, model: Model, panel: Panel) -> Study:
    """Their effects on R are held at 0. A model without a term for such an option refuses it."""
    options, terms = study.options, model.header.terms
    for key in (key for key in ("import_npis", "lower_bounds") if getattr(options, key)):
        if not any(options.terms.get(n) and term.needs_option == key for n, term in terms.items()):
            raise NpistanError(
                f"The model {study.model} has no term on for options.{key}. Use the model general "
                "with that term, or remove the option."
            )
    if not study.outcomes:  # else some are left out on purpose
        require("outcome in options.lower_bounds:", options.lower_bounds, panel.outcomes)
    if not options.import_npis:
        return study
    require("NPI in options.import_npis:", options.import_npis, panel.npis)
    fixed = dict.fromkeys(options.import_npis, 0.0) | options.fixed_effects
    return study.replace(options=options.replace(fixed_effects=fixed))


def with_counts_prepared(setup: Setup) -> Setup:
    """With the counts summed as the model takes them, and what its terms make of them."""
    options, panel = setup.study.options, setup.panel
    if setup.model.header.own_start is not None:  # in unseen weeks, seeds and imports would compete
        panel = with_first_days(panel, shared_wait=True)
    if setup.terms.get("incomplete_days"):
        panel = without_incomplete_days(panel, skip=options.reporting_delays)
    if setup.terms.get("behaviour"):
        panel = with_recent_counts(panel, options.alarm_outcome, options.alarm_days)
    if setup.terms.get("testing") and setup.declares("test_demand_by_date"):
        panel = with_test_demand(panel)
    panel = summed(panel, options.count_days)
    if options.lower_bounds:
        panel = with_lower_bounds(panel, options.lower_bounds)
    if setup.terms.get("neighbours"):
        delay = setup.study.delay(panel.outcomes[main_outcome(panel)])
        spare = delay.moments()[1] ** 2 - setup.study.generation_interval.moments()[1] ** 2
        panel = with_smooth_counts(panel, spare)  # pressure is itself spread over a generation
    return Setup(setup.study, setup.model, panel)


def for_fitting(setup: Setup) -> Setup:
    """Check the counts, and leave out those that a fit cannot use."""
    panel = setup.panel
    for o, r, t in np.argwhere(np.nan_to_num(panel.counts) % 1 != 0)[:1]:
        raise NpistanError(
            f"{panel.outcomes[o]} is {panel.counts[o, r, t]:g} for {panel.regions[r]} on "
            f"{panel.dates[t]:%Y-%m-%d}, but the Bayesian models need whole counts. "
            "Use the unsmoothed counts or, if they are rates, pass --rate (in a study, data.rates)."
        )
    panel = with_counts_prepared(setup).panel
    positive = (panel.counts > 0) & fitted_cells(panel)
    alive = positive.sum(axis=2) > 0
    if not alive.any():
        raise NpistanError("No positive count is left to fit. Check the data and any thresholds.")
    if setup.model.header.series == "region":
        in_region = alive.any(axis=0).reshape(len(panel.places), -1)
        alive = np.broadcast_to(in_region.any(axis=1).repeat(in_region.shape[1]), alive.shape)
    if not (alive.all() or setup.terms.get("several_seasons")):  # which fit only the epidemics
        names = [f"{panel.outcomes[o]} in {panel.regions[r]}" for o, r in np.argwhere(~alive)]
        note = f"Dropped series without a positive count: {listing(names, 20)}."
        panel = changed(panel, note, counts=np.where(alive[..., None], panel.counts, np.nan))
    if setup.model.header.seeding == "first_count":
        panel = mask(
            panel, positive.any(axis=0).cumsum(axis=1) == 0, "before the first positive one"
        )
    seen = fitted_cells(panel).any(axis=(1, 2))
    panel = changed(panel, dataset=panel.dataset.isel(outcome=seen))
    return Setup(setup.study, setup.model, panel)

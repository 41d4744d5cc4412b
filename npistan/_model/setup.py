"""A study with its model's defaults filled in, and its panel ready for Stan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npistan import priors
from npistan._engine.density import compiled
from npistan._errors import NpistanError, listing, unknown
from npistan._model.catalog import Model, find_model, model_names
from npistan._panel.panel import Panel, changed
from npistan._panel.preprocess import mask, require
from npistan._settings import merged, plain
from npistan._study.resolve import self_contained
from npistan._study.study import Study

DEFAULT_PRIORS = {
    "alpha": priors.AsymmetricLaplace(rate=10, asymmetry=0.5),
    "r0": priors.Pooled(),
    "r0_mean": 3.28,
    "r0_sd": priors.HalfNormal(sd=0.5),
    "log_seed": priors.Normal(mean=0, sd=50),
    "dispersion": priors.HalfNormal(sd=5),
    "weekday_effect": priors.Normal(mean=0, sd=0.5),
}
SET_BY_DELAYS = ("gi_mean", "gi_sd", "delay_mean", "delay_dispersion")


@dataclass(frozen=True)
class Setup:
    """``study`` is complete: nothing is left to the model file or to ``by_model``."""

    study: Study
    model: Model
    panel: Panel

    @property
    def renews(self) -> bool:
        """Whether the model takes the generation interval as weights by lag."""
        return "w" in self.model.program.declared("transformed parameters")

    def declares(self, name: str) -> bool:
        return name in self.model.program.declared("data")


def prior_names(model: Model) -> list[str]:
    """The quantities whose prior a study can set."""
    names = [n[6:] for n in model.program.declared("data") if n.startswith("prior_")]
    return [name for name in names if name not in SET_BY_DELAYS]


def complete(study: Study, model: Model) -> Study:
    """Settings by rising precedence: the package's, the model's, the study's, its ``by_model``."""
    header = model.header
    table = {"priors": DEFAULT_PRIORS | header.priors, "options": header.options}
    table = merged(table | {"sampler": header.sampler}, plain(self_contained(study)))
    table = merged(table, table.pop("by_model", {}).get(header.family, {}))
    used = prior_names(model)
    for name in set(table["priors"]) - set(used) - set(DEFAULT_PRIORS):
        if not any(name in prior_names(find_model(other)) for other in model_names()):
            raise unknown("prior", name, used)
    for name in set(used) - set(table["priors"]):
        raise NpistanError(f"{study.model} needs a prior for {name}. Set priors.{name}.")
    table["priors"] = {name: table["priors"][name] for name in used}
    return Study(**table)


def set_up(study: Study, panel: Panel | None = None) -> Setup:
    """``panel``, already preprocessed, stands in for the study's own."""
    model = find_model(study.model)
    compiled(model.program)  # a mistake in the Stan file comes before any that follows from it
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
    setup = Setup(complete(study, model), model, panel)
    options = setup.study.options
    require("NPI", [*options.regional_npis, *options.fixed_effects], panel.npis)
    if model.header.effects == "additive" and panel.covariates:
        raise NpistanError(
            f"The additive model takes no real-valued covariate ({listing(panel.covariates)}). "
            "Leave it out, or choose another model."
        )
    return setup


def for_fitting(setup: Setup) -> Setup:
    """Check the counts, and leave out those that a fit cannot use."""
    panel = setup.panel
    for o, r, t in np.argwhere(np.nan_to_num(panel.counts) % 1 != 0)[:1]:
        raise NpistanError(
            f"{panel.outcomes[o]} is {panel.counts[o, r, t]:g} for {panel.regions[r]} on "
            f"{panel.dates[t]:%Y-%m-%d}, but the Bayesian models need whole counts. "
            "Use the unsmoothed counts, or round them."
        )
    positive = panel.counts > 0
    alive = positive.sum(axis=2) > 0
    if not alive.any():
        raise NpistanError("No positive count is left to fit. Check the data and any thresholds.")
    if setup.model.header.series == "region":
        alive = np.broadcast_to(alive.any(axis=0), alive.shape)
    if not alive.all():
        names = [f"{panel.outcomes[o]} in {panel.regions[r]}" for o, r in np.argwhere(~alive)]
        note = f"Dropped series without a positive count: {listing(names, 20)}."
        panel = changed(panel, note, counts=np.where(alive[..., None], panel.counts, np.nan))
    if setup.declares("seeding"):
        panel = mask(
            panel, positive.any(axis=0).cumsum(axis=1) == 0, "before the first positive one"
        )
    seen = ~np.isnan(panel.counts).all(axis=(1, 2))
    panel = changed(panel, dataset=panel.dataset.isel(outcome=seen))
    return Setup(setup.study, setup.model, panel)


def setup_notes(study: Study, setup: Setup) -> list[str]:
    """Defaults and unused settings that a user should know of."""
    notes = []
    assumed: list[Any] = [
        f"the delay to {o}" for o in setup.panel.outcomes if o not in study.delays
    ]
    if "generation_interval" not in study.model_fields_set:
        assumed.insert(0, "the generation interval")
    if assumed and not study.data.source:
        notes.append(f"Used the values of COVID-19 in 2020 for {listing(assumed)}.")
    if unused := set(study.priors) - set(setup.study.priors):
        notes.append(f"The model has no use for the priors on {listing(sorted(unused))}.")
    return notes

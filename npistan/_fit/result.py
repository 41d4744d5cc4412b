"""The result of a fit."""

import html
import json
import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from npistan._fit import effects, storage
from npistan._fit.arviz_groups import to_arviz
from npistan._fit.daily_mixing import DailyRhat
from npistan._fit.diagnostics import Verdict, correlation_with, judge, summarise
from npistan._fit.forward import replay
from npistan._fit.impact import by_day, impact
from npistan._fit.labels import scalars
from npistan._fit.learned import learned
from npistan._fit.r_terms import r_terms
from npistan._fit.trust.run import COLUMNS, check_model
from npistan._model.setup import Setup
from npistan._netcdf import write_netcdf
from npistan._panel.panel import Panel
from npistan._source.study import Study, parse_toml


class Fit:
    """Draws from a study's posterior. Get one from :func:`npistan.fit` or :func:`npistan.load`.

    Attributes
    ----------
    tree
        Everything, as an ``xarray.DataTree`` in ArviZ's groups.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree

    @property
    def posterior(self) -> xr.Dataset:
        """Parameters by ``chain`` and ``draw``, such as ``alpha`` by ``npi``."""
        return self.tree["posterior"].to_dataset()

    @property
    def sample_stats(self) -> xr.Dataset:
        """The sampler's statistics, under ArviZ's names."""
        return self.tree["sample_stats"].to_dataset()

    @cached_property
    def study(self) -> Study:
        """The study as it was given."""
        return Study(**parse_toml(self.tree.attrs["study"]))

    @property
    def complete_study(self) -> Study:
        """The study as it was fitted, with every default spelled out."""
        return self._setup.study

    @property
    def additive(self) -> bool:
        """Whether the effects are shares of R0 that add up, and not factors on R."""
        return self._setup.model.header.effects == "additive"

    @property
    def alpha(self) -> xr.DataArray:
        """The draws by ``npi`` behind the effects: for a new region, if the study reports that."""
        return effects.reported(self.posterior)

    @cached_property
    def panel(self) -> Panel:
        """The data as the likelihood saw them."""
        return storage.stored_panel(self.tree)

    @property
    def notes(self) -> tuple[str, ...]:
        """Credits, what was masked, dropped or assumed, and warnings about the design."""
        return self.panel.notes

    @property
    def approximate(self) -> bool:
        """Whether the draws are from a nested Laplace approximation, with its own diagnostic."""
        return bool(self.tree.attrs.get("approximate"))

    @property
    def converged(self) -> bool:
        """Whether the fit passed every check; see :attr:`verdict`.

        Notes
        -----
        An exact fit needs two chains or more, no divergences, and all of the following.

        - Every ``alpha`` and reported effect has an R-hat below 1.01, a bulk ESS of 400 and a tail
          ESS of 200.
        - Every other parameter that is not daily has an R-hat below 1.05 and a quarter of those
          ESS. Or it is too weakly correlated with the effects to move them: its bulk ESS exceeds
          400 times its squared correlation, and its R-hat is below 1.5.
        - No daily parameter has an R-hat of 1.5 or more between whole chains. Among thousands, some
          pass 1.05 by chance, so they count as slow only from about 1.18 with four chains.

        With ``sampler.converge = "all"``, a weak correlation is no excuse, and no daily parameter
        may be slow.

        An approximate fit fails if its diagnostic is above 0.5, if its daily values are too far
        from normal, or if the search for its scales did not settle.
        """
        return bool(self.tree.attrs["converged"])

    @property
    def verdict(self) -> str:
        """One plain statement on convergence, with advice if it failed."""
        return str(self.tree.attrs["verdict"])

    @property
    def flags(self) -> tuple[str, ...]:
        """Signs that the model does not suit the data, each with a remedy; empty if none."""
        flagged = self.model_checks().query("state == 'flagged'")["message"]
        return tuple(flag for message in flagged for flag in message.split("\n"))

    @property
    def assumed(self) -> tuple[str, ...]:
        """Those of the notes that name values which the user did not give."""
        return tuple(note for note in self.notes if note.startswith("Used the values of"))

    def model_checks(self) -> pd.DataFrame:
        """By ``check``: its ``state`` (passed, flagged, skipped or failed) and ``message``.

        Notes
        -----
        Each test has a level of about 1%, shared between its comparisons. Most also ask that the
        departure be large enough to matter.

        **The assumed R0.** Draws cannot show what a fixed value rules out, so a linear model of log
        weekly counts stands in. It raises ``prior_influence`` if an effect's interval would be 2.5
        times as wide with R0 left to the data, or if an NPI keeps 95% of its prior variance. It
        knows nothing of an edited model's own terms.

        **Other priors** are power-scaled, and a slope of 2 posterior sds is flagged. This covers
        the priors that are given as data, and none that is written in the Stan file.

        **Conflict.** Draws are turned into normal scores under their prior, and the mean score is
        tested against the variance that the posterior has lost. A large effect is flagged only if
        its prior also moves it by 1 sd.

        **Noise.** The scaled shocks are summed over 14 and 28 days: in each series, over all
        series, and on each side of an NPI's changes. Under the model such sums are standard normal.
        Persistence needs 1.25 times that variance.

        **Counts.** Residuals are correlated with those of the week before, and 0.05 or more can be
        flagged. The last 1, 2, 3 and 5 counts must be a fifth too low. A run of zeros is 21 days or
        four generations, whichever is longer, with 10 counts on each side.

        **Which effects a flag bears on.** ``prior_influence`` bears on the effects that the prior
        sets or moves. ``prior_conflict`` and ``noise_alignment`` bear on the NPIs that they name,
        or on all if they are about R0, the generation interval or the days without any NPI.
        ``last_days`` bears on the NPIs that change within five weeks and the mean delay of a
        series' end. The others bear on all.
        """
        return pd.DataFrame(self._checked, columns=COLUMNS).set_index("check")

    def diagnostics(self) -> pd.DataFrame:
        """R-hat and bulk and tail ESS of each effect and each parameter that is not daily.

        ``correlation`` is the strongest with any effect. An approximate fit has no R-hat.
        """
        return self._diagnostics.copy()

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        table = assess(self._setup, self.posterior, int(self.sample_stats["diverging"].sum()))[0]
        return table.assign(r_hat=np.nan) if self.approximate else table

    def effect_draws(self, sets: effects.Sets | None = None) -> xr.DataArray:
        """Percent reductions in R by ``chain``, ``draw`` and ``effect``.

        ``sets`` names sets of NPIs; by default those of the study. Where the data have groups, the
        default also gives the reduction in each group's infections, such as ``holiday[child]``.
        """
        if sets is not None:
            return effects.of_sets(self.alpha, sets, self.additive)
        sets = self.complete_study.effects
        by_group = effects.of_groups(self.posterior, sets, self.panel)
        return xr.concat([self.effect_draws(sets), *by_group], "effect")

    def effects(self, sets: effects.Sets | None = None) -> pd.DataFrame:
        """Percent reductions in R: mean, median, sd and central 95% interval of each effect."""
        table = effects.summary(self.effect_draws(sets), "effect")
        if sets is not None:
            return table
        study = self.complete_study
        if "strictest_in_region" in study.report and not study.preprocess.leave_out:
            draws = effects.strictest_in_region(self.alpha, self.panel.active, self.additive)
            table.loc["strictest_in_region"] = effects.summary_row(draws)
        if "regional_effect" in self.posterior:  # an NPI with no shared effect has regional ones
            for npi in (n for n in study.options.regional_npis if n in study.options.fixed_effects):
                own = self.posterior["regional_effect"].sel(regional_npi=npi)
                own = effects.percent(own + study.options.fixed_effects[npi], self.additive)
                used = self.panel.dataset["active"].sel(npi=npi).any("date").values
                for region in np.array(self.panel.regions)[used]:
                    table.loc[f"{npi} ({region})"] = effects.summary_row(
                        own.sel(region=region).values
                    )
        return table

    def learned(self) -> pd.DataFrame:
        """What the fit learned beside the effects, by ``quantity`` and what it is ``of``.

        In ``general`` these are each measure's uptake, fatigue and effect on detection, and how far
        regions infect each other. Each has its median, central 95% interval and ``meaning``.
        """
        return learned(self._setup, self.posterior)

    def r0(self) -> pd.DataFrame:
        """R0 by region: mean, median, sd and central 95% interval."""
        return effects.summary(self.posterior["r0"], "region")

    def trajectories(
        self, draws: int | None = None, *, forecast_days: int = 0, seed: int = 0
    ) -> xr.Dataset:
        """R, infections and counts by day, for up to ``sampler.daily_draws`` posterior draws.

        Returns ``R`` (sample, region, date), and ``infections``, ``expected`` counts and
        ``predicted`` counts with their observation noise (sample, outcome, region, date). Days
        that no count informs have fresh noise, and forecasts keep the last day's NPIs.

        Notes
        -----
        ``R`` leaves out the daily noise. ``infections`` are on their true scale in ``flaxman``, and
        in ``general`` with a population. Elsewhere they are on the scale of an outcome.
        """
        return replay(self.tree, draws=draws, extra_days=forecast_days, seed=seed)

    def daily(self, *, forecast_days: int = 0) -> pd.DataFrame:
        """The median and central 95% interval of the trajectories, as one table."""
        return by_day(self.trajectories(forecast_days=forecast_days))

    def impact(self) -> pd.DataFrame:
        """By region and in total: counts fitted, without any NPI, and averted; the last day's R.

        ``flaxman``, and ``general`` with a population, add infections and attack rates. Only they
        run out of susceptibles: in the others an epidemic without NPIs grows without limit, so
        their counts averted are too high.
        """
        return impact(self.tree)

    def to_arviz(self, *, seed: int = 0) -> Any:
        """The fit for ArviZ, with log likelihood, log prior, prior and predictive draws.

        It holds the draws whose daily series were kept, at most ``sampler.daily_draws``. It is an
        ``InferenceData`` if ArviZ 0.x is installed, and else an ``xarray.DataTree``.

        Notes
        -----
        ``observed_data``, ``log_likelihood`` and ``posterior_predictive`` have ``counts`` by
        ``observation``. Fixed values are in ``constant_data``, as ``fixed_NAME``. Judge convergence
        by the fit itself, which has all the draws.

        ``log_prior`` sums each parameter's ``~`` statements, including the lower levels of a
        hierarchy, so name the priors that you power-scale. It leaves out daily noise and drift. In
        a model with behaviour, people respond to the reported counts in both predictive groups.

        ArviZ's ``compare`` needs fits to the same counts. Models may mask or sum them differently,
        so check that their ``observed_data`` are equal.
        """
        groups = to_arviz(self.tree, seed)
        if self.approximate:
            groups.attrs["approximate"] = 1
        return groups

    def r_terms(self) -> pd.DataFrame:
        """The change in log R from R0 that each NPI and each other term makes.

        By ``term``, ``region`` and ``date``: the mean, which adds up over terms, and the central
        95% interval.
        """
        return r_terms(self.tree)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file, whole or not at all."""
        write_netcdf(self.tree, path)

    @cached_property
    def _setup(self) -> Setup:
        return storage.stored_setup(self.tree)

    @cached_property
    def _checked(self) -> list[tuple[str, str, str]]:
        """A fit that was stored without its checks is checked now."""
        stored = self.tree.attrs.get("model_checks")
        return json.loads(stored) if stored else check_model(self.tree)

    def _cautions(self) -> list[str]:
        failed = self.model_checks().query("state == 'failed'").index
        unchecked = [f"Not checked: {', '.join(failed)}. See model_checks."] * bool(len(failed))
        table = self.learned()
        names = ", ".join(table.index.unique("quantity"))
        more = [f"Also learned: {names}. See learned.csv, or Fit.learned."] * bool(names)
        for npi, row in table.query("quantity == 'imports_stopped'").droplevel(0).iterrows():
            size = f"{row['median']:.0f}% ({row['lower95']:.0f} to {row['upper95']:.0f})"
            more.insert(0, f"{npi} acts on imports and not on R: it stops {size} of them.")
        return [*(f"WARNING: {flag}" for flag in self.flags), *unchecked, *self.assumed, *more]

    def _heading(self) -> Sequence[str]:
        sizes, study = self.posterior.sizes, self.complete_study
        what = (
            f"{study.name}, model {study.model}: {sizes['chain']} chains of {sizes['draw']} draws"
        )
        unit = f"Reduction in {'R0' if self.additive else 'R'} (%)"
        return what, self.verdict, unit + ", approximate" * self.approximate

    def _shown(self) -> pd.DataFrame:
        truth = self.study.truth
        return self.effects().assign(truth=pd.Series(truth)) if truth else self.effects()

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), self._shown().round(1).to_string(), *self._cautions()])

    def _repr_html_(self) -> str:
        what, verdict, unit = map(html.escape, self._heading())
        verdict = verdict if self.converged else f'<strong style="color:#b2182b">{verdict}</strong>'
        table = self._shown().to_html(
            float_format="{:.1f}".format, classes="tex2jax_ignore mathjax_ignore"
        )
        cautions = "".join(f"<p>{html.escape(text)}</p>" for text in self._cautions())
        return f"<p><strong>{what}</strong><br>{verdict}</p><p>{unit}</p>{table}{cautions}"


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit from its netCDF file, or from a folder that holds ``fit.nc``.

    Notes
    -----
    The file holds no pickle, and needs neither the data files nor the Stan file. Its arrays have
    checksums, and a damaged file is refused. ``xarray.open_datatree`` reads it too.

    - The root's attributes have ``npistan_format``, the ``study``, the ``complete_study``, the
      ``stan_source``, the ``delays``, the ``data_fingerprint``, the ``notes``, the ``versions`` and
      the diagnostics. An approximate fit also has ``approximate`` and ``approximation_error``.
    - ``posterior`` and ``sample_stats`` are by ``chain`` and ``draw``.
    - ``observed_data`` has the counts as the likelihood saw them, and ``constant_data`` the NPIs.
    - ``daily_draws`` has thinned draws of the daily noise, from which trajectories are computed.
      Several seasons are laid over the dates of the first.
    - ``centre`` has every parameter at the middle of the draws, for ``fit(study, start=...)``.
    """
    return Fit(storage.read(path))


def assess(
    setup: Setup,
    posterior: xr.Dataset,
    divergences: int,
    daily: DailyRhat | None = None,
    effects_only: bool = False,
) -> tuple[pd.DataFrame, Verdict]:
    """The table of diagnostics, and the verdict on it."""
    sets = setup.study.effect_sets(setup.panel)
    alpha, header = effects.in_force(posterior), setup.model.header
    joint = effects.of_sets(alpha, sets, header.effects == "additive")
    judged = ["alpha", "effect_of", *header.further_effects]
    main = scalars(posterior.assign(alpha=alpha, effect_of=joint), judged)
    others = [name for name in setup.model.program.declared("parameters") if name != "alpha"]
    draws = main if effects_only else main | scalars(posterior, others)
    table = summarise(draws)
    table["is_effect"] = table.index.isin(list(main))
    table["correlation"] = correlation_with(draws, table.index[table["is_effect"]])[table.index]
    if "new_region" in setup.study.report:  # the spread is then part of what is reported
        table.loc[table.index.str.startswith("effect_sd"), "correlation"] = 1.0
    return table, judge(table, divergences, posterior.sizes["chain"], setup.study.sampler, daily)

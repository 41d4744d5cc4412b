"""The tables that explain a fit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from npistan._errors import NpistanError
from npistan._fit import effects
from npistan._fit.impact import LEVELS
from npistan._fit.result import Fit
from npistan._interpret import averages, context, features
from npistan._interpret.features import Feature
from npistan._source.resolve import as_study

BATCH = 500  # combinations at a time, which bounds the memory


class Interpretation:
    """What a fit's effects mean, and in which context they arose. See :func:`npistan.interpret`.

    A *feature* is one NPI, or several that are switched together. The region-days that count are
    those up to a region's cut or last count.
    """

    def __init__(self, source: Any) -> None:
        self._given = source if isinstance(source, Fit) else None
        self._study = as_study(source) if self._given is None else self._given.complete_study
        self._panel = self._study.panel() if self._given is None else self._given.panel
        self._sets = self._study.effect_sets(self._panel)
        self._days = context.days_in_use(self._panel, self._study.preprocess)

    def features(self) -> pd.DataFrame:
        """By ``feature``: its ``npis``, and the features that it ``needs``.

        Notes
        -----
        NPIs are one feature if they appear in exactly the same sets of the study's ``effects``, or
        if their columns are identical. A feature needs another if every set that has it has the
        other too, and the data never have it without the other. A set of all NPIs says nothing on
        either point, and without other sets the data alone decide. Covariates and NPIs that are
        never active or in no set are left out.

        A feature takes the name of the set that consists of it and what it needs. In
        ``correlation`` and ``cooccurrence``, that name stands for the feature's own step.
        """
        rows = [(own.name, own.npis, own.needs) for own in self._features]
        return pd.DataFrame(rows, columns=["feature", "npis", "needs"]).set_index("feature")

    def timeline(self) -> pd.DataFrame:
        """Each spell of an NPI in a region: its ``first_day``, ``last_day`` and ``level``."""
        return context.timeline(self._panel)

    def activation(self) -> pd.DataFrame:
        """Of the days with the row's NPI, the share on which the column's was active too."""
        return context.activation(self._panel, self._days)

    def days_active(self) -> pd.Series:
        """The region-days on which each NPI was active, weighted by its level."""
        return context.days_active(self._panel, self._days)

    def cooccurrence(self, *, before_first_lift: bool = False) -> pd.DataFrame:
        """For each pair of features, the region-days on which exactly one was active.

        ``before_first_lift`` counts the days before a region first lifted any NPI instead.
        """
        days = context.before_first_lift(self._panel) if before_first_lift else self._days
        return context.cooccurrence(self._features, self._panel, days)

    def combinations(self, *, r0: float = 3.3, observed: bool = False) -> pd.DataFrame:
        """Every valid combination of features, or only those that were ``observed``.

        Returns
        -------
        pandas.DataFrame
            By ``combination``: its ``size``; the region-``days`` that had it, where 0 marks an
            extrapolation; the ``median``, ``lower95`` and ``upper95`` of its percent reduction in
            R; the same for the ``largest_r0`` that it brings below 1, and for the
            ``remaining_r`` from ``r0``.

        Notes
        -----
        An NPI counts as in force from a level of 0.5. More than 20,000 combinations are refused.
        """
        if not 0 < r0 < np.inf:
            raise NpistanError(f"r0 must be a positive number, not {r0}.")
        chosen = list(self._held) if observed else features.valid_combinations(self._features)
        on = np.array(chosen, dtype=float).reshape(len(chosen), len(self._features))
        names, levels = [own.name for own in self._features], list(LEVELS.values())
        table = pd.DataFrame(
            {"size": on.sum(axis=1).astype(int), "days": [self._held.get(c, 0) for c in chosen]},
            pd.Index([features.label(names, own) for own in chosen], name="combination"),
        )
        parts = []
        for batch in np.array_split(on, len(on) // BATCH + 1):
            cut = effects.percent(xr.DataArray(batch @ self._alpha.T), self._fit.additive).values
            left = 1 - cut / 100
            parts.append(
                np.vstack([np.quantile(v, levels, axis=1) for v in (cut, 1 / left, r0 * left)]).T
            )
        columns = [p + level for p in ("", "largest_r0_", "remaining_r_") for level in LEVELS]
        table[columns] = np.vstack(parts)
        return table.sort_values(["size", "days"], ascending=[True, False], kind="stable")

    def correlation(self) -> pd.DataFrame:
        """The posterior correlation between the features' factors on R, each taken alone."""
        cut = effects.percent(xr.DataArray(self._alpha), self._fit.additive).values
        names = [own.name for own in self._features]
        return pd.DataFrame(cut, columns=names).corr().rename_axis("feature")

    def by_region(self) -> pd.DataFrame:
        """Percent reductions in R by ``effect`` and ``region``, where the model lets them differ.

        ``days_active`` counts the days with the whole set, and ``others_active`` is the mean number
        of other NPIs in force on them. With no such day, an estimate is borrowed from elsewhere.
        """
        alpha = averages.regional_alpha(self._fit.posterior)
        if alpha is None:
            raise NpistanError(
                f"The model {self._study.model} gives all regions the same effects. "
                'Fit with model="different-effects" to let them differ.'
            )
        varies = alpha["npi"].values[
            (alpha.max("region") > alpha.min("region")).any(["chain", "draw"])
        ]
        rows = self._fit._setup.rows  # with seasons, each region has one in each
        npis, active = context.share_npis(rows)
        used, tables = context.days_in_use(rows, self._study.preprocess), {}
        for name, own in self._sets.items():
            if not set(own) & set(varies) or not set(own) <= set(npis):
                continue
            draws = effects.of_sets(alpha, {name: own}, self._fit.additive)
            inside = np.isin(npis, own)
            weight = active[..., inside].min(axis=-1) * used
            others, days = (
                (weight * active[..., ~inside].sum(axis=-1)).sum(axis=1),
                weight.sum(axis=1),
            )
            tables[name] = effects.summary(draws, "region").assign(
                days_active=days, others_active=others / np.where(days > 0, days, np.nan)
            )
        if not tables:
            raise NpistanError("No reported effect differs by region. Name one under [effects].")
        return pd.concat(tables, names=["effect"])

    def averages(self) -> pd.DataFrame:
        """Each NPI's effect as an average, over the ``days`` with it, of realised to predicted R.

        ``geometric_mean`` is the most likely percent reduction if the noise is on log R, and
        ``power_mean`` if it is on growth, each taking R0 and the other effects as known. They stand
        beside the ``fitted`` effect on those days; all are medians over up to 50 draws.

        Notes
        -----
        On the days with the NPI, let P be the R predicted without it, Q the realised R, and v the
        shape of the generation interval. The factor on R is ``geomean(Q) / geomean(P)`` in the
        first case, and ``(sum((P * Q) ** (1 / v)) / sum(P ** (2 / v))) ** v`` in the second (Sharma
        et al., arXiv 2020, Theorems 1 and 2). The additive model has no such form.
        """
        return averages.averages(self._fit)

    @property
    def _fit(self) -> Fit:
        if self._given is None:
            raise NpistanError("This table needs a fit. Pass the result of npistan.fit or load.")
        return self._given

    @cached_property
    def _features(self) -> list[Feature]:
        if found := features.find_features(self._panel, self._sets):
            return found
        raise NpistanError("No reported NPI is ever active. Check the data and [effects].")

    @cached_property
    def _held(self) -> dict[tuple, int]:
        return features.days_held(self._features, self._panel, self._days)

    @cached_property
    def _alpha(self) -> np.ndarray:
        """Draw by feature."""
        draws = self._fit.alpha.transpose(..., "npi").values.reshape(-1, len(self._panel.npis))
        return draws @ features.membership(self._features, self._panel.npis).T

    def __repr__(self) -> str:
        mark = ", APPROXIMATE fit" if self._given and self._given.approximate else ""
        return f"Interpretation({self._study.name}{mark}: {self._panel!r})"


def interpret(source: Any) -> Interpretation:
    """The tables that explain a fit.

    Parameters
    ----------
    source
        A :class:`Fit`. For the tables that need only the data, anything that :func:`npistan.fit`
        takes will do.

    Examples
    --------
    >>> interpret("example").features().index.tolist()
    ['masks', 'schools_closed', 'stay_home']
    """
    return Interpretation(source)

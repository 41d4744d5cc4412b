"""From a study to its regression ensemble."""

import dataclasses
import logging
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from npistan._errors import NpistanError, listing
from npistan._panel.panel import changed
from npistan._regression.design import build_design, choose_outcome
from npistan._regression.result import Ensemble
from npistan._regression.runner import run_methods
from npistan._settings import plain
from npistan._source.panels import raw_panel
from npistan._source.resolve import require_disease, resolved, with_table
from npistan._study.regression import Regression
from npistan._system import available_cores

__all__ = ["Ensemble", "regress"]

logger = logging.getLogger("npistan")

EXTRA = {"arch": "arch", "sklearn": "scikit-learn", "statsmodels": "statsmodels"}


def regress(
    source: Any,
    *,
    disease: str | None = None,
    preset: str | None = None,
    data: Mapping[str, Any] | None = None,
    cores: int | None = None,
    **settings: Any,
) -> Ensemble:
    """Estimate the effects of NPIs on ln R by many regression methods.

    Parameters
    ----------
    source
        A named study, a study file, data files, a DataFrame, a Panel or a Study.
    disease
        Whose generation interval and delays to use. Your own data need one, unless their study
        gives those times, or the settings fix ``step``, ``generation_interval`` and ``lag``.
    preset
        ``"stopptcovid"`` starts from the published settings. What the study's ``regression``
        table sets overrides them.
    data
        Reading options, the fields of :class:`npistan.Data`, such as ``interventions``.
    cores
        For replicates and searches; by default all that are available.
    **settings
        The fields of :class:`npistan.Regression`. They override the preset and the study.

    Returns
    -------
    Ensemble
        A method that fails is listed in its ``failures``; the others' results stand.

    Notes
    -----
    Incidence is the trailing mean of the counts. Its growth rate r becomes
    ``R = (1 + r * sd**2 / mean) ** (mean**2 / sd**2)``, with the moments of the generation
    interval. Each NPI is spread over the delay, the smoothing and the step, so no effect precedes
    its NPI. Uncertainty in the delays is ignored. Intervals are the estimate plus and minus 1.96
    standard errors on ln R, and a rank-deficient design is refused.

    - ``baseline`` is weighted least squares with independent errors.
    - ``dk`` has its estimates with Driscoll-Kraay errors. ``dk_published`` groups rows by region in
      place of days, as the paper's Table S3 does, and is only for reproducing that.
    - ``ebisuzaki`` takes the errors from each region's residual spectrum.
    - ``bt`` takes them from a stationary bootstrap of the residuals, with one path of days for all
      regions. ``bt_async`` has one path for each region, and ``bt_cross`` also draws donor regions.
    - ``2wfe`` adds an effect for every day.
    - ``pcr`` uses principal components, and ``elastic_net`` a penalty, both on unscaled regressors.
    - ``arma`` is unweighted, with ARMA errors.
    - ``dyn`` predicts incidence from that one step earlier. ``vac`` also multiplies R by one minus
      the efficacy times the vaccinated share.
    - ``rf1`` compares a random forest's predictions with the NPI on and off. ``rf0`` does so with
      all other regressors but the seasons at 0.

    The errors of ``pcr``, ``elastic_net`` and the forests leave out their bias. The bootstrap of
    ``dyn`` and ``vac`` scales residuals as if counts were Poisson. If a refit then fails, or moves
    a coefficient by more than 5, all are made again with each day kept within the data's largest
    residual, and the run says so.

    Cross-validation predicts each of the last five sixths of the data from everything before it.
    The search for ``arma_order`` goes up to (7, 13), among fits without a moving-average unit root.
    The rankings' cut-offs are meant for six methods.

    Examples
    --------
    >>> import npistan
    >>> ensemble = npistan.regress("example", methods=["dk", "arma"])
    >>> list(ensemble.effects().columns)
    ['estimate', 'se', 'mean', 'median', 'sd', 'lower95', 'upper95']
    """
    if missing := [package for module, package in EXTRA.items() if find_spec(module) is None]:
        raise NpistanError(
            f"The regression ensemble needs {', '.join(missing)}. "
            'In the source folder, run: pip install ".[regression]"'
        )
    if cores is not None and cores < 1:
        raise NpistanError(f"cores must be at least 1, not {cores}.")
    start = Regression() if preset is None else Regression.preset(preset)
    changes = {"disease": disease, "data": dict(data) if data else None}
    study = resolved(source, changes, _declared(start.replace(**settings), preset))
    chosen = start.replace(**(plain(study.regression) | settings))

    as_given = study.to_toml()
    study = with_table(study, raw := raw_panel(study, _declared(chosen, preset)))
    if raw.groups:
        raise NpistanError(
            f"The regression cannot take groups, and the counts have {listing(raw.groups)}. Sum "
            "them (--ignore group --duplicates sum, without contacts), or choose one (--select "
            f'"group={raw.groups[0]}"). `npistan fit` takes them as they are.'
        )
    panel = study.panel()
    effect_sets = study.effect_sets(panel)
    fitted = [npi for npi in panel.npis if npi not in study.preprocess.leave_out]
    outcome = choose_outcome(panel, chosen)
    uses_delay = "delay" in (chosen.lag, *chosen.lags.values())
    if uses_delay or chosen.step == "auto" or chosen.generation_interval == "study":
        require_disease(study, [outcome] * uses_delay)
    interval: Any = study.generation_interval
    design = build_design(
        changed(panel, dataset=panel.dataset.sel(npi=fitted)),
        chosen,
        interval.moments(),
        study.delay(outcome).moments() if uses_delay else (0, 0),
        effect_sets,
    )
    design = dataclasses.replace(design, notes=panel.notes + design.notes)
    for note in design.notes:
        logger.info("%s", note)
    ensemble = run_methods(
        design,
        chosen.replace(outcome=outcome, step=design.link.step),
        cores or available_cores(),
        {"study": as_given, "fingerprint": panel.fingerprint()},
    )
    ensemble._raw = raw
    return ensemble


def _declared(settings: Regression, preset: str | None) -> list[str]:
    """The columns that the settings give a role. In a preset's tables every column has one."""
    named = [*settings.lags, *settings.offsets, *filter(None, [settings.vaccination])]
    return ["*"] if preset else named

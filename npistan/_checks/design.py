"""The design check: can these data tell these NPIs apart?"""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from npistan._checks.design_result import DesignCheck
from npistan._checks.epidemics import Epidemics, for_simulated
from npistan._checks.jobs import Condition
from npistan._checks.plans import Folder
from npistan._checks.suite import Planned, base_study, by_model, carry_out
from npistan._errors import NpistanError
from npistan._runner.settings import Runner
from npistan._source.resolve import with_table
from npistan._source.study import Study

log = logging.getLogger("npistan")


def check_design(
    source: Any,
    out: Folder | None,
    *,
    simulations: int = 30,
    models: Sequence[Folder] = (),
    methods: Sequence[str] = (),
    screen: bool = False,
    refit: str | None = None,
    runner: Runner | None = None,
    **changes: Any,
) -> DesignCheck:
    """Simulate epidemics with known effects on a study's NPI timing, and refit them.

    Each epidemic is simulated with and without an unobserved change in behaviour near the NPI
    dates. Each NPI has no effect in a third of them.

    Parameters
    ----------
    source, **changes
        As for :func:`npistan.study`. :class:`Checks` sets the sizes of the effects.
    out, screen, refit, runner
        As for :func:`npistan.validate`.
    simulations
        How many epidemics. Asking for more later keeps the fits of the first ones.
    models, methods
        The Bayesian models, by default the study's; and methods of :func:`npistan.regress`.

    Notes
    -----
    Epidemics come from the study's own model, or from ``default`` for the additive,
    different-effects, Flaxman's and single-outcome models. ``general`` runs at the R0 that makes
    each region's mean log R 0, and without the terms that are marked ``simulated = false``. Among
    those are immunity, behaviour, neighbours and the terms for measures, so the check assumes that
    measures act in full on their recorded day.

    Effects are 0.5 to 1.5 times a typical one. R0, delays and noise are drawn from the priors. Each
    series is scaled to its real total, with a dispersion estimated from the real counts. The
    unobserved behaviour follows the number of NPIs in force, smoothed over 14 days and up to 7 days
    early.

    Examples
    --------
    >>> len(check_design("example", None, simulations=10, methods=["dk"]).conditions())
    40
    """
    if simulations < 1:
        raise NpistanError(f"simulations must be at least 1, not {simulations}.")
    study = base_study(source, screen, changes)
    planned = design_conditions(study, simulations, models, methods, list_only=out is None)
    return carry_out(DesignCheck, study, *planned, out, runner, refit)


def design_conditions(
    study: Study,
    simulations: int,
    models: Sequence[Folder] = (),
    methods: Sequence[str] = (),
    list_only: bool = False,
) -> Planned:
    """With ``list_only`` nothing is simulated, and the conditions keep the study's counts."""
    methods = study.regression.replace(methods=methods).methods
    epidemics = Epidemics(study)
    npis = epidemics.panel.npis
    sets: dict[str, tuple[str, ...]] = {npi: (npi,) for npi in npis}
    sets |= {name: own for name, own in study.effects.items() if len(own) > 1 and name not in sets}
    fitted = epidemics.study.replace(effects=sets)
    fits: list[tuple[str, Study, str | None]]
    fits = [(name, for_simulated(own), None) for name, own in by_model(fitted, models).items()]
    fits += [(method, fitted, method) for method in methods]
    members = np.array([[npi in own for npi in npis] for own in sets.values()])
    conditions, truth = [], []
    if not list_only:
        log.info("Simulating %d epidemics.", simulations)
    for number in range(simulations):
        truth.append((-100 * np.expm1(-(members @ epidemics.alpha(number))) + 0.0).tolist())
        for behaviour in ("none", "unobserved"):
            panel = epidemics.panel
            if not list_only:
                panel = epidemics.counts(number, behaviour == "unobserved")
            conditions += [
                Condition(
                    f"{name}: simulation {number + 1}, behaviour {behaviour}",
                    with_table(own, panel),
                    {"method": name, "behaviour": behaviour, "simulation": number + 1},
                    method,
                )
                for name, own, method in fits
            ]
    return conditions, {"effects": list(sets), "npis": npis, "truth": truth}

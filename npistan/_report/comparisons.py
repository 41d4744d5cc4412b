"""What the report says of regression ensembles, and of several fits side by side."""

from collections.abc import Mapping, Sequence
from functools import partial

from npistan import plot
from npistan._fit.result import Fit
from npistan._regression.compare import compare_methods
from npistan._regression.result import INSEPARABLE, Ensemble
from npistan._report.page import Page
from npistan._source.study import Study, parse_toml


def regression_chapter(
    page: Page, ensemble: Ensemble, fits: Sequence[Fit], inseparable: Sequence[str]
) -> None:
    """``inseparable`` are the effects that an analysis could not tell from others."""
    ensemble = ensemble._without_inseparable(inseparable)
    with page.section("Methods side by side"):
        for note in (note for note in ensemble.notes if note.startswith(INSEPARABLE)):
            page.text(note)
        if ensemble.failures:
            page.add("warning", text="These methods failed:")
            page.add("list", items=[f"{name}: {why}" for name, why in ensemble.failures.items()])
        page.text(
            "A conclusion that changes with the method is not one that the data support. The "
            "regressions estimate associations, and most of their intervals are too narrow."
        )
        study = Study(**parse_toml(ensemble._stored("study")))
        alike = [fit for fit in fits if not fit.additive and _same_data(fit.study, study)]
        if len(alike) < len(fits):
            page.text("Fits of other data, and additive ones, are not comparable and are left out.")
        if any(fit.approximate for fit in alike):
            page.text("The Bayesian estimates here include APPROXIMATE fits.")
        if len(ensemble.effects()):
            table = compare_methods(ensemble, *alike)
            caption = "Squares are Bayesian fits, hollow if not converged. The axis stops at -100%."
            page.figure("methods", caption, partial(plot.methods, ensemble, *alike))
            page.table(table, fold="All estimates")
        if len(ensemble.ranking()):
            page.figure(
                "ranking",
                "How far the methods agree on each sign.",
                partial(plot.ranking, ensemble),
            )
    with page.section("Diagnostics"):
        caption = "Where inflation is high, other regressors can stand in for this one."
        page.figure("collinearity", caption, partial(plot.collinearity, ensemble))
        caption = "Autocorrelated residuals make the baseline's intervals too narrow."
        page.figure("autocorrelation", caption, partial(plot.autocorrelation, ensemble))
    with page.section("Settings"):
        page.add("list", items=ensemble.notes)
        page.add(
            "code", text=ensemble.settings.model_dump_json(indent=2), fold="Regression settings"
        )


def fits_chapter(page: Page, fits: Mapping[str, Fit]) -> None:
    """Fits that report the same effects on the same scale; nothing if there are no two such."""
    groups: dict[tuple, dict[str, Fit]] = {}
    for name, fit in fits.items():
        key = fit.additive, *sorted(fit.complete_study.effects)
        marks = " (approximate)" * fit.approximate + " (not converged)" * (not fit.converged)
        groups.setdefault(key, {})[name + marks] = fit
    if shown := [group for group in groups.values() if len(group) > 1]:
        page.chapter("Fits side by side", "fits")
        with page.section("Effects"):
            for group in shown:
                page.figure(
                    "effects",
                    "The fits that report the same effects.",
                    partial(plot.effects, group),
                )


def _same_data(one: Study, other: Study) -> bool:
    parts = {"data", "npis", "preprocess", "effects"}
    return one.model_dump(include=parts) == other.model_dump(include=parts)

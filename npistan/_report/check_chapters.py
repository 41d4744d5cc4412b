"""What the report says of holdouts, sensitivity analyses and design checks."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from npistan import plot
from npistan._checks.design_result import DesignCheck
from npistan._checks.result import Result
from npistan._checks.sensitivity_result import Sensitivity
from npistan._checks.validation_result import Validation
from npistan._fit.result import Fit, load
from npistan._interpret.interpretation import interpret
from npistan._report.fit_chapter import parts_of, region_figures
from npistan._report.page import Page
from npistan._runner.folder import Task
from npistan.plot._series import draw_regions
from npistan.plot._validation import holdout_table


def validation_chapter(page: Page, validation: Validation) -> None:
    if not _progress(page, validation):
        return
    with page.section("Scores"):
        page.text(
            "Counts were hidden from the fit and then predicted. A higher log-likelihood and a "
            "lower CRPS are better; the coverages should be near 0.5 and 0.95."
        )
        page.table(validation.scores(), 2)
        if len(ranking := validation.ranking()) > 1:
            page.table(ranking, 3)
            page.figure("models", "Lower is better.", partial(plot.models, validation))
        caption = "Below the diagonal, predictions are too confident."
        page.figure("calibration", caption, partial(plot.calibration, validation))
        page.table(validation.scores(by_region=True), 2, "Scores by region")
    with page.section("Predictions"):
        best = (ranking if len(ranking) else validation.scores()).index.unique("candidate")[0]
        page.text(f"Predictions of {best}. Hollow points were hidden from the fit.")
        draw = partial(draw_regions, panel=None, approximate=validation.approximate)
        region_figures(page, "predictions", holdout_table(validation, best), draw)


def sensitivity_chapter(page: Page, sensitivity: Sensitivity, folder: Path) -> None:
    if not _progress(page, sensitivity):
        return
    scores = sensitivity.scores()
    models = scores.index.unique("model")
    counted = scores[scores["counted"].astype(bool) & (scores["conditions"] > 0)].index.unique(
        "model"
    )
    with page.section("All conditions"):
        page.text("Each condition is a refit with one change. An effect that moves is fragile.")
        if len(counted):
            caption = (
                "Dotted lines part small, moderate and large effects. "
                "In brackets is the number of conditions."
            )
            page.figure("conditions", caption, partial(plot.conditions, sensitivity))
            page.text("The range of each median, and the share of conditions with each size.")
            page.table(sensitivity.categories(), 2)
        if len(conclusions := sensitivity.conclusions()):
            page.text("Whether each conclusion holds by default, and in what share of conditions.")
            page.table(conclusions, 2)
        if len(counted) > 1:
            page.figure("models", "Lower is steadier.", partial(plot.models, sensitivity))
        page.table(scores, 2, "Scores of the analyses")
    for model in models:
        with page.section("Analyses" if len(models) == 1 else f"Analyses of {model}"):
            _analyses(page, sensitivity, model, f"{model}-" * (len(models) > 1), model in counted)
            _parts(page, sensitivity, model, folder)


def design_chapter(page: Page, check: DesignCheck) -> None:
    if not _progress(page, check):
        return
    with page.section("Can these data tell the NPIs apart?"):
        page.text(
            "Epidemics with known effects were simulated on this timing of the NPIs, and refitted: "
            "as they were, and with an unobserved change in behaviour near the NPIs' dates."
        )
        if len(problems := check.problems()):
            page.caution("The check found problems with this design.")
            page.table(problems[["problem"]].droplevel("behaviour"))
        else:
            page.text("The check found no problem when nothing else changed.")
        page.figure(
            "recovery", "Dashed lines mark the nominal values.", partial(plot.design, check)
        )
        page.table(check.summary(), 2, "All measures")


def _progress(page: Page, result: Result) -> bool:
    """Whether there is anything more to show."""
    with page.section("Fits"):
        table = result.conditions()
        counts = table["state"].value_counts()
        summary = (
            f"Of {len(table)} fits: {', '.join(f'{n} {state}' for state, n in counts.items())}."
        )
        if set(counts.index) <= {"done"}:
            page.text(summary)
        else:
            page.caution(f"{summary} Only those that are done enter the scores.")
            page.table(table[table["state"] != "done"][["state", "message"]], fold="Which fits")
        if result.approximate:
            page.text(result._approximation())
        page.add("code", text=result.dataset.attrs["study"], fold="The study")
    return "done" in counts


def _analyses(page: Page, sensitivity: Sensitivity, model: str, prefix: str, counted: bool) -> None:
    draw: Callable[[], object]
    for name in sensitivity.scores().xs(model).index:
        draw = partial(plot.analysis, sensitivity, name, model=model)
        page.figure(
            prefix + name,
            "A hollow point would mark a fit that has not converged.",
            draw,
            fold=name,
        )
    if model in sensitivity.delay_grid().index.unique("model"):
        draw = partial(plot.delay_grid, sensitivity, model=model)
        page.figure(
            f"{prefix}delay-maps", "Grey cells have no fit.", draw, fold="The grid of delays"
        )
    if counted:
        draw = partial(plot.ranks, sensitivity, model=model)
        page.figure(f"{prefix}ranks", "How steady the order of the effects is.", draw)


def _parts(page: Page, sensitivity: Sensitivity, model: str, folder: Path) -> None:
    """The parts of a joint effect, with the regions held out that do most to tell them apart."""
    table = sensitivity.conditions()
    table = table[(table["model"] == model) & table["analysis"].isin(["default", "regions"])]
    table = table[table["state"] == "done"]
    paths = {row.label: Task.within(folder, row.key).path / "fit.nc" for row in table.itertuples()}
    paths = {label: path for label, path in paths.items() if path.is_file()}
    if "default" not in paths or len(paths) == 1:
        return
    fit = load(paths.pop("default"))
    meaning, panel = interpret(fit), fit.panel
    for name, sets in parts_of(meaning).items():
        active = panel.dataset["active"].sel(npi=list(sets[name])).values
        apart = (np.ptp(active, axis=-1) * meaning._days).sum(axis=1)
        telling = [panel.regions[r] for r in np.argsort(-apart, kind="stable")[:2] if apart[r]]
        fits: dict[str, Fit] = {f"{r} held out": load(paths[r]) for r in telling if r in paths}
        if fits:
            caption = f"The parts of {name}, without the regions in which they differed longest."
            page.figure(
                f"parts-{name}", caption, partial(plot.effects, {"all regions": fit} | fits, sets)
            )

"""What the report says of one fit."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from npistan import plot
from npistan._fit.forward import replay
from npistan._fit.result import Fit
from npistan._interpret.averages import regional_alpha
from npistan._interpret.interpretation import Interpretation, interpret
from npistan._panel.seasons import season_labels
from npistan._report.page import Page
from npistan._study.labels import ordinal_levels
from npistan.plot._posterior import uncertain_delays
from npistan.plot._series import draw_regions, fit_table

MOST_DRAWS = 4000  # in the calculator
MOST_REGIONS, REGIONS_PER_FIGURE = 120, 12


def fit_chapter(page: Page, fit: Fit) -> None:
    meaning = interpret(fit)
    with page.section("Effects"):
        _effects(page, fit)
    if len(learned := fit.learned()):
        with page.section("How the measures acted"):
            page.text(
                "An effect is that of a measure once people have taken it up, averaged over the "
                "regions and days on which it was in force. The model also learned the following."
            )
            for name, rows in learned.groupby("quantity", sort=False):
                caption = f"{name}: {rows['meaning'].iloc[0]}"
                page.table(rows.droplevel("quantity").drop(columns="meaning"), 2, caption)
    with page.section("Calculator"):
        if fit.approximate:
            page.text("These numbers come from an approximate fit.")
        page.add("calculator", data=calculator_data(fit, meaning))
    with page.section("Combinations"):
        page.figure(
            "combinations",
            "What the most frequent combinations achieved together.",
            partial(plot.combinations, fit, r0=_typical_r0(fit)),
        )
        seen = meaning.combinations(observed=True).iloc[:, :8]
        page.table(seen, fold="Every combination in the data")
    with page.section("Convergence"):
        _convergence(page, fit)
    with page.section("Model checks"):
        page.text(
            "Convergence says that the sampler worked. These checks look for signs that the model "
            "did not. Passing them does not show that it is right."
        )
        page.table(fit.model_checks())
    with page.section("Data"):
        _data(page, fit, meaning)
    with page.section("Fit to the counts"):
        _fits(page, fit)
    with page.section("Posterior"):
        _posterior(page, fit)
        for name, sets in parts_of(meaning).items():
            caption = (
                f"The parts of {name}. If they mostly coincided, trust only their joint effect."
            )
            page.figure(f"parts-{name}", caption, partial(plot.effects, fit, sets))
    with page.section("Settings"):
        attrs = fit.tree.attrs
        versions = ", ".join(f"{k} {v}" for k, v in json.loads(attrs["versions"]).items())
        page.text(f"Sampled by {attrs['engine']}, with {versions}.")
        page.text(f"Fingerprint of the data: {attrs['data_fingerprint']}")
        page.add("code", text=attrs["complete_study"], fold="The study, with every default")
        page.add("code", text=attrs["stan_source"], fold="The Stan program")


def calculator_data(fit: Fit, meaning: Interpretation) -> dict[str, Any]:
    """What calculator.js reads."""
    names = [own.name for own in meaning._features]
    draws = meaning._alpha[:: -(-len(meaning._alpha) // MOST_DRAWS)].round(5)
    return {
        "additive": fit.additive,
        "converged": fit.converged,
        "r0": _typical_r0(fit),
        "days": {"".join(str(int(v)) for v in on): days for on, days in meaning._held.items()},
        "features": [
            {
                "name": own.name,
                "npis": own.npis,
                "needs": [names.index(name) for name in own.needs],
                "alpha": alpha.tolist(),
            }
            for own, alpha in zip(meaning._features, draws.T, strict=True)
        ],
    }


def parts_of(meaning: Interpretation) -> dict[str, dict[str, tuple[str, ...]]]:
    """For each feature of several NPIs, the sets that show them apart and together."""
    return {
        own.name: {npi: (npi,) for npi in own.npis} | {own.name: own.npis}
        for own in meaning._features
        if len(own.npis) > 1
    }


def _typical_r0(fit: Fit) -> float:
    return max(round(float(fit.posterior["r0"].median()), 1), 0.1)


def _effects(page: Page, fit: Fit) -> None:
    if not fit.converged:
        page.caution(f"Do not rely on these estimates. {fit.verdict}")
    elif fit.approximate:
        page.notice(fit.verdict)
    for flag in fit.flags:
        page.caution(flag)
    study = fit.complete_study
    sizes, truth = fit.posterior.sizes, fit.study.truth
    what = f"{study.name}, model {study.model}: {sizes['chain']} chains of {sizes['draw']} draws"
    page.text(". ".join(filter(None, [what, study.description.rstrip(".")])) + ".")
    page.text(
        "Each effect is the share of R0 that its NPIs remove. Such shares add up, and cannot be "
        "compared with the effects of the other models, which multiply R."
        if fit.additive
        else "Each effect is the percentage by which its NPIs together reduce the reproduction "
        "number R, on top of whichever others are in force. Effects multiply: two of 50% make 75%."
    )
    if "alpha_new_region" in fit.posterior:
        page.text("The intervals are for a new region, so they include the spread between regions.")
    page.figure("effects", "Effects, with central posterior intervals.", partial(plot.effects, fit))
    page.table(fit.effects().assign(truth=pd.Series(truth)) if truth else fit.effects())
    if ordinal_levels(fit.panel.npis):
        page.figure("doses", "Each level, against having none of it.", partial(plot.doses, fit))
    for note in fit.assumed:
        page.text(note)
    page.table(
        pd.DataFrame({"NPIs": pd.Series(study.effects)}).rename_axis("effect"),
        fold="The NPIs in each effect",
    )
    if regional_alpha(fit.posterior) is not None:
        page.figure(
            "regional-effects",
            "Effects by region.",
            partial(plot.regional_effects, fit),
            fold="Effects by region",
        )
    if "impact" in study.report and "daily_draws" in fit.tree.children:
        page.table(fit.impact(), fold="Counts with and without NPIs")


def _convergence(page: Page, fit: Fit) -> None:
    page.add("text" if fit.converged else "warning", text=fit.verdict)
    if fit.approximate:
        page.text("The draws come from the approximation, so R-hat would say nothing of it.")
        return
    page.figure("convergence", "R-hat should be close to 1.", partial(plot.convergence, fit))
    worst = fit.diagnostics().sort_values("r_hat", ascending=False)
    page.table(worst, 3, "Diagnostics, highest R-hat first")


def _data(page: Page, fit: Fit, meaning: Interpretation) -> None:
    panel = fit.panel
    page.text(
        f"{len(panel.places)} regions and {len(panel.npis)} NPIs, from {panel.dates[0]:%Y-%m-%d} "
        f"to {panel.dates[-1]:%Y-%m-%d}."
    )
    seen = ~np.isnan(panel.counts)
    tally = {
        "regions with counts": seen.any(axis=2).sum(axis=1),
        "counts used": seen.sum(axis=(1, 2)),
        "days masked or missing": (~seen).sum(axis=(1, 2))
        - ((panel.span - 1) * seen).sum(axis=(1, 2)),
        "total": np.nansum(panel.counts, axis=(1, 2)),
    }
    page.table(pd.DataFrame(tally, pd.Index(panel.outcomes, name="outcome")), 0)
    page.add("list", items=fit.notes)
    regions = panel.regions[:MOST_REGIONS]
    page.figure(
        "timeline",
        f"When each NPI was in force{_cut_short(panel.regions)}.",
        partial(plot.timeline, fit, regions),
        fold="Timeline of the NPIs" if len(regions) > 50 else "",
    )
    page.figure(
        "context",
        "An effect is measured in the company that its NPI kept. It says little about that NPI "
        "without those that were nearly always in force with it.",
        partial(plot.context, fit),
    )
    page.table(
        meaning.cooccurrence(), 0, "Region-days with exactly one of two NPIs: these tell them apart"
    )


def _fits(page: Page, fit: Fit) -> None:
    page.table(fit.r0(), 2, "R0 by region" + " and season" * bool(season_labels(fit.panel)))
    if "daily_draws" not in fit.tree.children:
        page.text("This fit kept no daily draws. Fit again with daily_draws above 0 to see them.")
        return
    page.text(f"Points are the counts that the model saw{_cut_short(fit.panel.regions)}.")
    regions = fit.panel.regions[:MOST_REGIONS]
    table = fit_table(fit.panel, replay(fit.tree, declared=False), regions)
    marks = {"converged": fit.converged, "approximate": fit.approximate}
    region_figures(page, "counts", table, partial(draw_regions, panel=fit.panel, **marks))


def region_figures(page: Page, name: str, table: pd.DataFrame, draw: Any) -> None:
    """A table by region as several figures, all but the first folded away."""
    regions = table.index.unique("region")[:MOST_REGIONS]
    for number, first in enumerate(range(0, len(regions), REGIONS_PER_FIGURE), 1):
        own = regions[first : first + REGIONS_PER_FIGURE]
        names, rows = ", ".join(own), table[table.index.isin(own, "region")]
        page.figure(
            f"{name}-{number}",
            f"{names}.",
            partial(draw, rows),
            fold=names if first else "",
            dense=True,
        )


def _posterior(page: Page, fit: Fit) -> None:
    page.figure(
        "correlation",
        "Where two effects are negatively correlated, the data say more about their joint effect "
        "than about either. A nested NPI stands for its own step, without those that it includes.",
        partial(plot.correlation, fit),
    )
    if uncertain_delays(fit):
        page.figure(
            "delays",
            "Where prior and posterior agree, the data added little.",
            partial(plot.delays, fit),
        )


def _cut_short(regions: list[str]) -> str:
    return f", for the first {MOST_REGIONS} of {len(regions)} regions" * (
        len(regions) > MOST_REGIONS
    )

"""Print the results in run folders as Markdown tables, beside the published values.

python benchmarks/robustness.py DIR...
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import npistan

Tables = Iterator[tuple[str, pd.DataFrame]]
FINISHED = ["done", "not converged"]

# Brauner et al., medRxiv doi:10.1101/2020.05.28.20116129 (version 4), and their notebooks. The
# corrected medians are read off a figure.
BRAUNER = pd.DataFrame(
    [
        ("masks", "small", 100, 1.18, -2),
        ("gatherings_1000", "small", 79, 5.31, 4),
        ("gatherings_100", "moderate", 97, 3.36, 25),
        ("gatherings_10", "large", 94, 1.44, 34),
        ("some_businesses", "moderate", 86, 2.41, 21),
        ("most_businesses", "moderate", 96, 3.26, 27),
        ("schools_universities", "large", 99, 1.74, 48),
        ("stay_home", "small", 99, 0.97, 9),
    ],
    columns=["effect", "category", "share", "grid_sd", "corrected"],
).set_index("effect")
BRAUNER_SCORES = {"grid": 2.46, "generation_interval": 1.49, "case_delay": 1.12, "death_delay": 0.8}
# Sharma et al., NeurIPS 2020, read off a figure to about 0.1: the loss for cases and for deaths.
NEURIPS = {
    "default": (8.3, 5.9),
    "additive": (8.2, 6.0),
    "different-effects": (8.3, 5.9),
    "noisy-r": (8.2, 5.9),
    "renewal": (8.0, 5.7),
    "renewal-deaths": (np.nan, 5.6),
    "renewal-deaths-no-noise": (np.nan, 5.8),
    "no-noise": (8.4, 6.3),
}
# From the same figure: the sensitivity scores for leaving an NPI out, and for adding some.
NEURIPS_SCORES = {
    "default": (2.0, 1.2),
    "additive": (0.5, 0.6),
    "different-effects": (2.2, 1.2),
    "noisy-r": (2.1, 1.7),
    "renewal": (2.8, 1.6),
    "renewal-deaths": (2.6, 0.8),
    "renewal-deaths-no-noise": (6.3, 4.1),
    "no-noise": (2.7, 4.5),
}
# Sharma et al. on arXiv: held-out log-likelihoods, averaged otherwise, so only the order compares.
ARXIV = {
    "default": -6.8,
    "additive": -6.6,
    "noisy-r": -5.7,
    "different-effects": -6.6,
    "renewal": -7.5,
}


def beside(ours: pd.DataFrame, published: dict[str, tuple], columns: list[str]) -> pd.DataFrame:
    """Each column, and then its published values by model."""
    theirs = pd.DataFrame(published, index=columns).T
    return ours.join(theirs.add_suffix(", published")).sort_index(axis=1)


def sensitivity_tables(result: npistan.Sensitivity) -> Tables:
    scores = result.scores()[["conditions", "mean_sd", "max_median_change", "not_converged"]]
    yield "Scores by analysis", scores
    yield "Losses", result.losses()
    yield "Ranges", result.categories()[["default", "lowest", "highest", "conditions"]]
    yield "Conclusions", result.conclusions()
    if result.study.checks.grid == "neurips":
        ours = result.scores()["mean_sd_marginal"].unstack(sort=False)
        table = beside(ours, NEURIPS_SCORES, ["leave-out", "add-npis"])
        marked = scores["not_converged"].groupby("model").sum()
        yield "NeurIPS scores", table.assign(not_converged=marked)
    if result.study.checks.grid != "brauner" or "default" not in result.losses().index:
        return
    shares = result.categories().loc["default"]
    ours = [100 * shares.at[effect, size] for effect, size in BRAUNER["category"].items()]
    table = BRAUNER[["category"]].assign(npistan=ours, published=BRAUNER["share"])
    columns = ["default", "lowest", "highest", "conditions", "not_converged"]
    yield "Conditions in each category (%)", table.join(shares[columns])

    effects = result.effects().loc["default"]
    medians = effects["median"].unstack()[BRAUNER.index]
    counted = medians.loc[effects["counted"].groupby(["analysis", "label"]).first()]
    gap = (counted["most_businesses"] - counted["some_businesses"]).quantile([0.5, 0.025, 0.975])
    table = pd.DataFrame({"npistan": gap, "published": [9, 6, 12]}).rename(index="{:.1%}".format)
    yield "Most minus some businesses, over the conditions", table.rename_axis("quantile")
    if (at := ("undercounting", "time-varying")) in medians.index:
        table = pd.DataFrame({"npistan": medians.loc[at], "published": BRAUNER["corrected"]})
        yield "Medians under the time-varying correction", table
    if (at := ("model", "different-effects")) in medians.index:
        table = pd.DataFrame({"npistan": medians.loc[at, ["stay_home"]], "published": 18})
        yield "Median under different effects", table
    if ("default", "delay-grid") in scores.index:
        spread = medians.loc[["default", "delay-grid"]].std(ddof=0)
        table = pd.DataFrame({"npistan": spread, "published": BRAUNER["grid_sd"]})
        yield "Delay grid: sd of the medians", table
        pooled = result.marginalised()["median"].xs("default").unstack()
        usual = medians.loc["default"]
        found = {"grid": scores.at[("default", "delay-grid"), "mean_sd"]} | {
            delay: pd.concat([own, usual]).std(ddof=0).mean()
            for delay, own in pooled.groupby("delay")
        }
        table = pd.DataFrame({"npistan": found, "published": BRAUNER_SCORES})
        yield "Delay grid, and each delay marginalised: mean sd", table.rename_axis("over")


def validation_tables(result: npistan.Validation) -> Tables:
    scores, study = result.scores(), result.study
    yield "Holdout scores", scores
    if study.checks.grid == "brauner" and result.dataset.attrs["scheme"] == "test":
        loss = -scores["log_likelihood"].unstack(sort=False)
        table = beside(loss, NEURIPS, ["cases", "deaths"])
        marked = scores["not_converged"].groupby("candidate").max()
        yield "Holdout loss per day", table.assign(not_converged=marked)
    if study.checks.grid == "arxiv" and result.dataset.attrs["scheme"] == "folds":
        yield "Ranking", result.ranking().assign(published=pd.Series(ARXIV))
    regions = list(result.dataset["region"].values)
    others = [region for region in regions if region not in study.checks.tuning_regions]
    for own in (regions, others) if 0 < len(others) < len(regions) else (regions,):
        curves = result.calibration(own).reset_index("level")
        rows = {
            (name, level): [np.interp(level, curve["level"], curve[c]) for c in curves.columns[1:3]]
            for name, curve in curves.groupby("candidate", sort=False)
            for level in (0.25, 0.5, 0.8, 0.9, 0.95)
        }
        table = pd.DataFrame(rows, index=curves.columns[1:3]).T.rename_axis(["candidate", "level"])
        yield f"Calibration over {len(own)} regions", table


def design_tables(result: npistan.DesignCheck) -> Tables:
    columns = ["truth", "bias", "width", "coverage", "power", "false_positives", "problem"]
    for (method, behaviour), own in result.summary().groupby(["method", "behaviour"]):
        title = f"{method}, behaviour {behaviour}, {own['simulations'].max()} simulations"
        yield title, own.droplevel([0, 1])[[*columns, "not_converged"]]


def markdown(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.2f}"
        return str(value).replace("|", "\\|")

    table = table.reset_index()
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def main(folders: list[str]) -> None:
    kinds = {
        "sensitivity": (npistan.Sensitivity, sensitivity_tables),
        "validation": (npistan.Validation, validation_tables),
        "design": (npistan.DesignCheck, design_tables),
    }
    for folder in map(Path, folders):
        for name, (kind, tables) in kinds.items():
            if not (folder / f"{name}.nc").exists():
                continue
            result = kind.load(folder)
            conditions = result.conditions()
            minutes = conditions.drop_duplicates("key")["seconds"].sum() / 60
            states = conditions["state"].value_counts().to_dict()
            print(f"## {name} of {result.study.name}: {states}, {minutes:.0f} core-minutes\n")
            for title, table in tables(result) if conditions["state"].isin(FINISHED).any() else ():
                if len(table):
                    print(f"{title}\n\n{markdown(table)}\n")


if __name__ == "__main__":
    main(sys.argv[1:])

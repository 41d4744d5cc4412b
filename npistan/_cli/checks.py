"""``npistan validate``, ``sensitivity`` and ``check-design``."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import typer

import npistan
from npistan._cli import options, runs
from npistan._cli.data import with_data_options
from npistan._cli.printing import show
from npistan._errors import NpistanError


def _names(text: str) -> Any:
    return typer.Option(metavar="NAME", help=f"{text} Repeat it, or use commas.")


Models = Annotated[list[str] | None, _names("Default: the study's model.")]


def _suite(
    study: options.Source,
    out: runs.Out = None,
    list_only: runs.ListOnly = False,
    plan_only: runs.PlanOnly = False,
    screen: Annotated[
        bool, typer.Option("--screen", help="Short fits: 2 chains, to an ESS of 100.")
    ] = False,
    approximate: options.Approximate = None,
    refit: Annotated[
        str | None,
        typer.Option(
            metavar="failed|ends",
            help="Refit exactly the approximate fits that failed; for sensitivity, ends adds "
            "those that set the ends of an effect's range.",
        ),
    ] = None,
    model: Models = None,
    disease: options.Disease = None,
    engine: options.Engine = None,
    chains: options.Chains = None,
    warmup: options.Warmup = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    changes: options.Changes = None,
    *,
    data_options: dict[str, Any],
    runner: dict[str, Any],
    run: Callable[..., Any],
) -> None:
    if out is None and not list_only:
        raise NpistanError("Give --out DIR for the results, or --list to see the conditions.")
    if screen and chains:
        raise NpistanError("--screen runs 2 chains. Leave out --chains or --screen.")
    how = npistan.Runner(plan_only=plan_only, **runner)
    sampler = {"engine": engine, "chains": chains, "warmup": warmup, "draws": draws, "seed": seed}
    chosen = options.study_from(
        study, changes, data=data_options, disease=disease, approximate=approximate, **sampler
    )
    run = functools.partial(run, chosen, models=_split(model), screen=screen, refit=refit)
    if out is None or list_only:
        table = run(None).conditions()
        counted = table["counted"] if "counted" in table else table["key"].notna()
        for name in table.index[counted]:
            show(" ".join(name.splitlines()))
        if not counted.all():
            show(f"Also fitted, not counted: {'; '.join(table.index[~counted])}.", err=True)
        return
    options.require_writable(out)
    runs.finish([run(out, runner=how)], out, how)


def _command(own: Callable[..., Callable[..., Any]]) -> Callable[..., None]:
    """A command from a function that turns a suite's own options into its call."""
    return with_data_options(runs.with_runner(runs.with_options(own, "run", _suite, like=own)))


def _split(values: list[str] | None) -> list[str]:
    return [name.strip() for names in values or () for name in names.split(",")]


@_command
def validate(
    scheme: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="regions (default), folds, test, tuning, last-days or seasons."
        ),
    ] = None,
    tune_noise: Annotated[
        bool, typer.Option("--tune-noise", help="Compare five scales of transmission noise.")
    ] = False,
    score_through: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Score through this day after each cut.")
    ] = None,
) -> Callable[..., Any]:
    """Hide counts, refit, and score the predictions of one or more models."""
    return functools.partial(
        npistan.validate, scheme=scheme, tune_noise=tune_noise, score_through=score_through
    )


@_command
def sensitivity(
    grid: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="general, short, brief, brauner, neurips, arxiv or second-wave."
        ),
    ] = None,
    analysis: Annotated[list[str] | None, _names("An analysis, a group, or all.")] = None,
    first: Annotated[
        int | None, typer.Option(metavar="N", help="Only N conditions of each analysis.")
    ] = None,
) -> Callable[..., Any]:
    """Refit under many conditions, and score how far the effects move."""
    return functools.partial(npistan.sensitivity, grid=grid, analyses=_split(analysis), first=first)


@_command
def check_design(
    simulations: Annotated[int, typer.Option(metavar="N", help="Epidemics to simulate.")] = 30,
    method: Annotated[list[str] | None, _names("A regression method to try as well.")] = None,
) -> Callable[..., Any]:
    """Refit simulated epidemics, to see whether the data can tell the NPIs apart."""
    return functools.partial(npistan.check_design, simulations=simulations, methods=_split(method))

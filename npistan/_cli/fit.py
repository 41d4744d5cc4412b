"""``npistan fit``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import npistan
from npistan._cli import NOT_CONVERGED, options
from npistan._cli.data import with_data_options


@with_data_options
def fit(
    study: options.Source,
    data_options: dict[str, Any],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: print the effects, save nothing.")
    ] = None,
    model: options.Model = None,
    engine: options.Engine = None,
    chains: options.Chains = None,
    warmup: options.Warmup = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    target_accept: options.TargetAccept = None,
    cores: options.Cores = None,
    changes: options.Changes = None,
    daily: Annotated[
        bool, typer.Option("--daily-table", help="Also write R, infections and counts by day.")
    ] = False,
) -> None:
    """Fit a study, and write effects.csv and fit.nc. Exit code 3 means not converged."""
    from npistan._output import write_csv

    sampler = {"engine": engine, "chains": chains, "warmup": warmup, "draws": draws, "seed": seed}
    chosen = options.study_from(
        study, changes, data=data_options, model=model, target_accept=target_accept, **sampler
    )
    if out:
        options.require_writable(out)
    result = npistan.fit(chosen, cores=cores)
    typer.echo(result)
    if out:
        result.save(out / "fit.nc")
        write_csv(out / "effects.csv", result.effects())
        write_csv(out / "r0.csv", result.r0())
        write_csv(out / "diagnostics.csv", result.diagnostics())
        if "impact" in chosen.report:
            write_csv(out / "impact.csv", result.impact())
        if daily:
            write_csv(out / "daily.csv", result.daily())
        typer.echo(f"The results are in {out}.", err=True)
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)

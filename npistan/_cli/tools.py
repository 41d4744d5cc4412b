"""The commands ``models``, ``new-model``, ``compile`` and ``doctor``."""

from typing import Annotated

import typer

import npistan


def models() -> None:
    """List the models and the named studies."""
    for title, column in (
        ("Models", npistan.models()["summary"]),
        ("Studies", npistan.studies()["description"]),
    ):
        typer.echo(title)
        for name, text in column.items():
            typer.echo(f"  {name:<25}{text}")


def new_model(
    name: Annotated[str, typer.Argument(help="The copy is NAME.stan.")],
    based_on: Annotated[str, typer.Option("--from", help="The model to copy.")] = "default",
) -> None:
    """Copy a model's Stan file for editing."""
    path = npistan.new_model(name, based_on)
    typer.echo(f"Wrote {path}. Edit it, then run: npistan fit example --model {path}")


def compile(
    models: Annotated[
        list[str] | None, typer.Argument(help="Names or Stan files. Default: all models.")
    ] = None,
) -> None:
    """Compile models with CmdStan into the cache, ahead of a batch."""
    for name, path in npistan.precompile(models or ()).items():
        typer.echo(f"{name}: {path}")


def doctor() -> None:
    """Show what is installed, and how to mend what is not."""
    table = npistan.doctor()
    for part, row in table.iterrows():
        state = "ok" if row["ok"] else "BROKEN" if row["required"] else "absent"
        typer.echo(f"{part:<18}{state:<8}{row['detail']}")
    if not table.loc[table["required"], "ok"].all():
        raise typer.Exit(1)

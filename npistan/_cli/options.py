"""Options that several commands share."""

import os
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import npistan
from npistan._errors import NpistanError


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


Source = Annotated[
    list[str], typer.Argument(metavar="STUDY", help="A named study, a study file or data files.")
]
Out = Annotated[Path, _option("The folder for the results.", "DIR")]
Model = Annotated[
    str | None, _option("A name from `npistan models`, or a Stan file. Default: general.", "NAME")
]
Disease = Annotated[
    str | None,
    _option("Whose generation interval, delays and R0 to use. Your own data need one.", "NAME"),
]
Engine = Annotated[str | None, _option("Default: embedded.", "embedded|cmdstan")]
Chains = Annotated[int | None, _option("Default: 4.")]
Warmup = Annotated[int | None, _option("Warm-up iterations of each chain.")]
Draws = Annotated[int | None, _option("Draws of each chain. Default: until converged.")]
Seed = Annotated[int | None, _option("The same seed gives the same draws.")]
TargetAccept = Annotated[float | None, _option("Higher values take shorter steps.")]
Approximate = Annotated[
    bool | None,
    typer.Option(
        "--approximate/--exact",
        help="A fast nested Laplace fit, with a diagnostic of its own. Default: exact.",
        show_default=False,
    ),
]
Cores = Annotated[int | None, typer.Option(min=1, help="Default: all that this process may use.")]
Daily = Annotated[
    bool, typer.Option("--daily-table", help="Also write R, infections and counts by day.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any study key, as in priors.noise_sd=0.1."),
]


def setting(change: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else plain text."""
    key, equals, text = change.partition("=")
    if not equals:
        raise NpistanError(f"--set {change} has no value. Write KEY=VALUE.")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), text.strip()


def study_from(source: list[str], changes: list[str] | None, **flags: Any) -> Any:
    """The study that a command's arguments describe."""
    study = npistan.study(source, **flags)
    for key, value in map(setting, changes or ()):
        first, *inner = key.split(".")
        for part in reversed(inner):
            value = {part: value}
        study = npistan.study(study, **{first: value})
    return study


def require_writable(folder: Path) -> None:
    """A folder that cannot be written should not cost a run."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.access(p, os.F_OK))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise NpistanError(
            f"Cannot write to {folder}: {nearest} is not a writable folder. Choose another --out."
        )

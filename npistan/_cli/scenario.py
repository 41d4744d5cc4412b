"""``npistan scenario`` and ``npistan averted``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import npistan
from npistan._cli import NOT_CONVERGED, options
from npistan._cli.printing import show
from npistan._errors import NpistanError


def _repeated(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{text} Repeat it for more.", show_default=False)


Stored = Annotated[Path, typer.Argument(metavar="FIT", help="A fit's folder, or its fit.nc.")]
Start = Annotated[str | None, typer.Option(metavar="DATE", help="The first day that is counted.")]
End = Annotated[str | None, typer.Option(metavar="DATE", help="The last day that is counted.")]
By = Annotated[list[str] | None, _repeated("region|season|group", "Rows beside the total.")]
Draws = Annotated[int | None, typer.Option(metavar="N", help="Default: all daily draws.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="A new CSV file for the table.")]


def scenario(
    fit: Stored,
    remove: Annotated[
        list[str] | None, _repeated("NPI[=FIRST[:LAST]]", "Switch an NPI off.")
    ] = None,
    add: Annotated[list[str] | None, _repeated("NPI[=FIRST[:LAST]]", "Switch an NPI on.")] = None,
    shift: Annotated[
        list[str] | None, _repeated("NPI=DAYS", "Later, or if negative earlier.")
    ] = None,
    covariate: Annotated[list[str] | None, _repeated("NAME=VALUE", "In the forecast.")] = None,
    region: Annotated[list[str] | None, _repeated("NAME", "Where the changes apply.")] = None,
    forecast_days: Annotated[int, typer.Option(metavar="N", help="Days beyond the data.")] = 0,
    start: Start = None,
    end: End = None,
    by: By = None,
    draws: Draws = None,
    seed: Annotated[int, typer.Option(help="Of the noise in the forecast.")] = 0,
    out: Out = None,
    daily_table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new CSV file for R and counts by day.")
    ] = None,
) -> None:
    """Rerun a fit's epidemics with other NPIs, and count what the real ones averted."""
    _require_new(out, daily_table)
    fitted = npistan.load(fit)
    npis = fitted.panel.npis
    result = npistan.scenario(
        fitted,
        remove=dict(_dated(own, npis) for own in remove or ()),
        add=dict(_dated(own, npis) for own in add or ()),
        shift=dict(_numbered("--shift", own) for own in shift or ()),
        covariates=dict(_numbered("--covariate", own) for own in covariate or ()),
        regions=region or None,
        forecast_days=forecast_days,
        draws=draws,
        seed=seed,
    )
    table = result.averted(start=start, end=end, by=by or None)
    if daily_table:
        _write(result.daily(), daily_table, fitted)
    _finish("Averted by the real NPIs, against the scenario's", table, out, fitted)


def averted(
    fit: Stored,
    start: Start = None,
    end: End = None,
    by: By = None,
    draws: Draws = None,
    out: Out = None,
) -> None:
    """Count what each NPI averted, and all of them together, in any window of dates."""
    _require_new(out)
    fitted = npistan.load(fit)
    table = npistan.averted(fitted, start=start, end=end, by=by or None, draws=draws)
    _finish("Averted", table.drop(columns="approximate"), out, fitted)


def _dated(text: str, npis: list[str]) -> tuple[str, Any]:
    """The name of an ordinal NPI's level has an equals sign of its own."""
    if text in npis or "=" not in text:
        return text, None
    name, _, days = text.rpartition("=")
    first, _, last = days.partition(":")
    return name, (first or None, last or None)


def _numbered(option: str, text: str) -> tuple[str, Any]:
    name, _, value = text.rpartition("=")
    if not name:
        raise NpistanError(f"{option} {text} has no value. Write it like {text}=-7.")
    return name, options.setting(f"value={value}")[1]


def _require_new(*paths: Path | None) -> None:
    for path in filter(None, paths):
        if path.exists() or paths.count(path) > 1:
            raise NpistanError(f"{path} is taken. Choose another file, or remove it.")
        options.require_writable(path.parent)


def _write(table: Any, path: Path, fit: Any) -> None:
    from npistan._fit.approximate import marked
    from npistan._output import csv_text, write_text

    write_text(path, csv_text(marked(table, fit.approximate)))
    show(f"Wrote {path}.", err=True)


def _finish(heading: str, table: Any, out: Path | None, fit: Any) -> None:
    if out:
        _write(table, out, fit)
    if fit.approximate or not fit.converged:
        show(fit.verdict)
    shown = table.drop(columns="fitted").rename(columns=lambda own: own.removeprefix("percent_"))
    show(
        f"{heading} (medians and 95% intervals):\n{shown.to_string(float_format='{:,.0f}'.format)}"
    )
    if not fit.converged:
        raise typer.Exit(NOT_CONVERGED)

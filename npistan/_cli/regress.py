"""``npistan regress``."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import npistan
from npistan._cli import INCOMPLETE, options
from npistan._cli.data import with_data_options
from npistan._cli.printing import show
from npistan._errors import NpistanError, listing

if TYPE_CHECKING:
    import pandas as pd

COMPARISON = "comparison.csv"
LEGEND = """\
Percent reduction in R. ~ the 95% interval covers 0; ! it does not overlap another method's;
^ the sign differs from that of most estimates; ? the fit has not converged."""


@with_data_options
def regress(
    study: options.Source,
    out: options.Out,
    data_options: dict[str, Any],
    disease: options.Disease = None,
    preset: Annotated[
        str | None, typer.Option(metavar="NAME", help="Published settings: stopptcovid.")
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Run only these; repeat it, or use commas."),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A regression setting, such as lag=12."),
    ] = None,
    fit: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A fit.nc to add to the comparison; may be repeated."),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="For bootstraps and forests.")] = None,
    cores: options.Cores = None,
) -> None:
    """Estimate the effects by many regression methods, and compare them."""
    from npistan._fit.folder import results
    from npistan._output import csv_text
    from npistan._regression.result import require_folder

    settings = dict(options.setting(change) for change in changes or ())
    npistan.Regression(**settings)
    if method:
        settings["methods"] = [name.strip() for names in method for name in names.split(",")]
    if seed is not None:
        settings["seed"] = seed
    # A fit that cannot be read or a folder that cannot be written should not cost a run.
    fits = [npistan.load(path) for path in fit or ()]
    options.require_writable(out)
    chosen = npistan.study(study, disease=disease, data=data_options or None)
    with results.opened(out, chosen) as record:
        require_folder(record, [COMPARISON])

    ensemble = npistan.regress(chosen, preset=preset, cores=cores, **settings)
    for path, own in zip(fit or (), fits, strict=True):
        if not ensemble._is_comparable(own):
            raise NpistanError(
                f"{path} is a fit of other data, or has additive effects. Leave it out."
            )
    comparison = npistan.compare_methods(ensemble, *fits)
    ensemble._save(out, {COMPARISON: csv_text(comparison)})
    if len(comparison):
        show(f"{_side_by_side(comparison)}\n\n{LEGEND}")
    regressors = ensemble.regressors()
    if collinear := list(regressors.index[regressors["collinear"]]):
        show(f"Variance inflation is above 10 for {listing(collinear)}.", err=True)
    show(f"The results are in {out}.", err=True)
    if ensemble.failures:
        show(f"These methods failed: {', '.join(ensemble.failures)}.", err=True)
        raise typer.Exit(INCOMPLETE)


def _side_by_side(comparison: "pd.DataFrame") -> str:
    marks = {
        "~": (comparison["lower95"] < 0) & (comparison["upper95"] > 0),
        "!": comparison["conflicts"] != "",
        "^": comparison["sign_differs"],
        "?": ~comparison["converged"],
    }
    cells = comparison["median"].map(lambda value: f"{round(value, 0) + 0:.0f}")
    for mark, where in marks.items():
        cells += where.map({True: mark, False: ""})
    effects, methods = (comparison.index.unique(level) for level in ("effect", "method"))
    table = cells.unstack().reindex(index=effects, columns=methods).fillna("")
    width = shutil.get_terminal_size((160, 24)).columns
    return table.rename_axis(index=None, columns=None).to_string(line_width=width)

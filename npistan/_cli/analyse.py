"""``npistan analyse``."""

from typing import Annotated, Any

import typer

import npistan
from npistan._cli import options, runs
from npistan._cli.data import with_data_options
from npistan._cli.printing import show
from npistan._errors import NpistanError


@with_data_options
@runs.with_runner
def analyse(
    study: options.Source,
    out: runs.Out = None,
    disease: options.Disease = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="A name or a Stan file. Default: general.")
    ] = None,
    approximate: Annotated[
        bool | None,
        typer.Option(
            "--approximate/--exact",
            help="For all fits. Default: an exact main fit, and approximate checks.",
            show_default=False,
        ),
    ] = None,
    refits: Annotated[
        int | None,
        typer.Option(metavar="N", help="Failed approximations to fit exactly. Default: 6."),
    ] = None,
    list_only: runs.ListOnly = False,
    plan_only: runs.PlanOnly = False,
    engine: options.Engine = None,
    chains: options.Chains = None,
    warmup: options.Warmup = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    target_accept: options.TargetAccept = None,
    cores: options.Cores = None,
    changes: options.Changes = None,
    daily: options.Daily = False,
    *,
    data_options: dict[str, Any],
    runner: dict[str, Any],
) -> None:
    """Fit, check and judge each NPI's effect, and write the report. Start here."""
    if out is None and not list_only:
        raise NpistanError("Give --out DIR for the results, or --list to see the fits.")
    if cores and any(runner[key] for key in ("workers", "scheduler", "cluster")):
        raise NpistanError("--cores is the number of local workers. Leave it out.")
    how = npistan.Runner(plan_only=plan_only, **runner | ({"workers": cores} if cores else {}))
    sampler = {"engine": engine, "chains": chains, "warmup": warmup, "draws": draws, "seed": seed}
    chosen = options.study_from(
        study,
        changes,
        data=data_options,
        model=model,
        disease=disease,
        approximate=approximate,
        target_accept=target_accept,
        **sampler,
    )
    names_model = model or any(options.setting(own)[0] == "model" for own in changes or ())
    given = {"refits": refits, "daily_table": daily, "model": chosen.model if names_model else None}
    if out is None or list_only:
        for name in npistan.analyse(chosen, None, **given).conditions().index:
            show(" ".join(name.splitlines()))
        return
    options.require_writable(out)
    from npistan._analysis.study_file import keep_study_file

    keep_study_file(study, out)
    runs.finish([npistan.analyse(chosen, out, runner=how, **given)], out, how)

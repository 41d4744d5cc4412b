"""``npistan status``, ``resume`` and ``sbatch``, and the options that say where fits run."""

import inspect
import re
import shlex
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import npistan
from npistan._cli import INCOMPLETE, NOT_CONVERGED, options
from npistan._cli.printing import show
from npistan._errors import NpistanError

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a suite.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The run folder.")]
ListOnly = Annotated[bool, typer.Option("--list", help="Print the conditions, and fit nothing.")]
PlanOnly = Annotated[
    bool, typer.Option("--plan-only", help="Fill the folder for `resume` or `sbatch`.")
]
Timeout = Annotated[float | None, typer.Option(metavar="SECONDS", help="The limit for one fit.")]
BROKEN = ["failed", "timed out", "crashed"]
MOST_LISTED, LONGEST_MESSAGE = 10, 160


def with_options(
    group: Callable[..., Any], name: str, command: Callable[..., Any], like: Callable[..., Any]
) -> Callable[..., Any]:
    """Give a command the options of ``group``, whose result arrives as its argument ``name``."""
    added = inspect.signature(group).parameters
    kept = [p for p in inspect.signature(command).parameters.values() if p.name != name]

    def joined(**values: Any) -> Any:
        own = {key: values.pop(key) for key in added}
        return command(**values, **{name: group(**own)})

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*kept, *added.values())]
    joined.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    joined.__annotations__ = {p.name: p.annotation for p in parameters}
    joined.__name__, joined.__doc__ = like.__name__, like.__doc__
    return joined


def _runner(
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Fits at once. Default: one for each core.")
    ] = None,
    timeout: Timeout = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Run only the I-th of N parts.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    insecure_scheduler: Annotated[
        bool, typer.Option("--insecure-scheduler", help="Allow a --scheduler without TLS.")
    ] = False,
    cluster: Annotated[
        str | None, typer.Option(metavar="slurm|pbs|sge", help="Start Dask workers as batch jobs.")
    ] = None,
    cluster_option: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="For dask-jobqueue, as in queue=short."),
    ] = None,
) -> dict[str, Any]:
    if shard and not re.fullmatch(r"\d+/\d+", shard):
        raise NpistanError(f"--shard {shard} is not of the form I/N. Write it as 3/20.")
    settings = {}
    for text in cluster_option or ():
        key, value = options.setting(text)
        settings[key] = text.partition("=")[2] if key == "walltime" else value  # not a TOML time
    return {
        "workers": workers,
        "timeout": timeout,
        "shard": shard.split("/") if shard else None,
        "scheduler": scheduler,
        "security": False if insecure_scheduler else None,
        "cluster": cluster,
        "cluster_options": settings,
    }


def with_runner(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of a ``Runner``, which arrive as ``runner``."""
    return with_options(_runner, "runner", command, like=command)


def finish(results: Sequence[Any], out: Path, runner: Any) -> None:
    """Show the results, and exit with the code that they call for."""
    tables = [result.conditions() for result in results]
    states = {k: s for table in tables for k, s in zip(table["key"], table["state"], strict=True)}
    own = {states[key] for key in runner.share(states)}  # a shard answers for its own fits alone
    if runner.plan_only:
        folder = shlex.quote(str(out))
        show(f"Planned. Run `npistan resume {folder}` or `npistan sbatch {folder}`.", err=True)
    elif runner.shard and {"waiting", "running"} & set(states.values()):
        show("This shard has ended. The last one to end writes the results.", err=True)
        raise typer.Exit(INCOMPLETE if own & set(BROKEN) else 0)
    else:
        show("\n\n".join(map(repr, results)))
        show(f"The results are in {out}.", err=True)
        for report in filter(None, (getattr(result, "report", None) for result in results)):
            show(f"The report is {out / report.path.name}.", err=True)
            if report.problems:
                raise typer.Exit(INCOMPLETE)
        _exit(own)


def _exit(states: set[str]) -> None:
    if states - {"done", "not converged"}:
        raise typer.Exit(INCOMPLETE)
    if "not converged" in states:
        raise typer.Exit(NOT_CONVERGED)


@with_runner
def resume(out: Folder, runner: dict[str, Any]) -> None:
    """Run whatever the plans in a run folder still lack, and write their results."""
    how = npistan.Runner(**runner)
    finish(npistan.resume(out, how), out, how)


def status(
    out: Folder,
    everything: Annotated[
        bool, typer.Option("--all", help="List every fit that is broken, unconverged or running.")
    ] = False,
) -> None:
    """Show the progress of a run folder. Exit code 4 means incomplete."""
    table = npistan.status(out)
    for suite, own in table.groupby("suite", sort=False):
        counts = ", ".join(f"{n} {state}" for state, n in own["state"].value_counts().items())
        if "approximate" in own and (rough := own["approximate"].sum()):
            counts += f"; {rough} approximate"
        show(f"{suite}: {len(own)} conditions: {counts}")
    fits = table.drop_duplicates("key")
    seconds = fits.loc[fits["state"].isin(["done", "not converged"]), "seconds"]
    if len(seconds):
        left = (len(fits) - len(seconds)) * seconds.mean() / 60
        show(
            f"{len(seconds)} of {len(fits)} fits took {seconds.sum() / 60:.1f} core-minutes"
            + (f"; at that rate about {left:.1f} remain." if len(seconds) < len(fits) else ".")
        )
    listed = [
        row
        for state in (*BROKEN, "not converged", "running")
        for row in fits[fits["state"] == state].itertuples()
    ]
    for row in listed if everything else listed[:MOST_LISTED]:
        message = row.message if everything else textwrap.shorten(row.message, LONGEST_MESSAGE)
        show(f"{row.state}: {row.Index[1]} (conditions/{row.key}) {message}".rstrip())
    if len(listed) > MOST_LISTED and not everything:
        show(f"And {len(listed) - MOST_LISTED} more, which --all lists.")
    _exit(set(table["state"]))


def sbatch(
    out: Folder,
    shards: Annotated[int, typer.Option(metavar="N", help="Jobs in the array.")] = 20,
    time: Annotated[str, typer.Option(metavar="LIMIT", help="For each job.")] = "04:00:00",
    memory: Annotated[
        str | None, typer.Option(metavar="SIZE", help="For each job. Default: 4G; 8G with cmdstan.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="For sbatch, as in partition=short."),
    ] = None,
    timeout: Timeout = None,
) -> None:
    """Write the Slurm job array that runs a planned folder, and print its path."""
    limits = {"time": time, "memory": memory, "timeout": timeout}
    show(str(npistan.sbatch(out, shards=shards, options=option or (), **limits)))

"""The command line. It only calls the public interface."""

import logging
import sys
from typing import Annotated

import typer

import npistan
from npistan import _memory
from npistan._cli.printing import escape_unprintable, show
from npistan._errors import NpistanError

BAD_INPUT, NOT_CONVERGED, INCOMPLETE, INTERRUPTED = 2, 3, 4, 130


def build() -> typer.Typer:
    """The application, with the commands of every module."""
    from npistan._cli import (
        analyse,
        checks,
        data,
        exchange,
        fit,
        regress,
        report,
        runs,
        scenario,
        tools,
    )
    from npistan._cli.help import Command, Commands

    app = typer.Typer(
        cls=Commands,
        help="Estimate how much each intervention cut transmission.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_version)
    for command in (
        analyse.analyse,
        fit.fit,
        scenario.scenario,
        scenario.averted,
        data.data,
        data.init,
        regress.regress,
        checks.validate,
        checks.sensitivity,
        checks.check_design,
        runs.status,
        runs.resume,
        runs.sbatch,
        report.report,
        exchange.export,
        exchange.import_draws,
        tools.models,
        tools.new_model,
        tools.compile,
        tools.doctor,
    ):
        app.command(cls=Command)(command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"npistan {npistan.__version__}")
        raise typer.Exit


def _version(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run a command; bad input ends in a message, never a traceback."""
    _memory.spare_address_space()
    escape_unprintable()
    logger = logging.getLogger("npistan")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)
    try:
        build()()
    except Exception as error:
        is_ours, ran_out = isinstance(error, NpistanError), _memory.ran_out(error)
        if not (is_ours or ran_out):
            raise
        # Stan's own words for it are passed on as "bad_alloc".
        is_plain = is_ours and "bad_alloc" not in str(error)
        show(f"Error: {error if is_plain else _memory.advice()}", err=True)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        show("Stopped.", err=True)
        sys.exit(INTERRUPTED)

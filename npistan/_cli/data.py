"""The commands ``data`` and ``init``, and the reading options that other commands share."""

import functools
import inspect
import re
import shlex
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

import npistan
from npistan._cli.options import Disease, Source
from npistan._errors import NpistanError, unknown

# A field of Data: its flag, what the flag takes (NAMES and pairs may be repeated), and its help.
FLAGS = {
    "interventions": ("--interventions", "FILE", "A separate table or list of NPIs."),
    "side": ("--side", "FILE", "Population, tests and other data that are not NPIs."),
    "neighbours": ("--neighbours", "FILE", "Rows of region, neighbour and, if you like, weight."),
    "contacts": ("--contacts", "FILE", "Daily contacts between the groups, as a matrix."),
    "columns": ("--column", "NAME=HEADER", "The header for a name: region=Kreis. Repeatable."),
    "add_columns": ("--add-columns", "NAMES", "Outcomes that are the sum of their columns."),
    "rates": ("--rate", "OUTCOME=PEOPLE", "The values are rates: cases=100000. Repeatable."),
    "select": ("--select", "HEADER=VALUE", "Read only such rows: age=60+. Repeatable."),
    "exclude": ("--exclude", "HEADER=VALUE", "Leave out such rows. Repeatable."),
    "ignore": ("--ignore", "NAMES", "Columns to leave out, or '*' for all undeclared ones."),
    "missing": ("--missing", "NAMES", "Codes that stand for an unknown value: -1,<5."),
    "rename": ("--rename", "OLD=NEW", "A new name for a region. Repeatable."),
    "scale": ("--scale", "NAME=NUMBER", "The value that stands for 1: masks=100. Repeatable."),
    "count_rows": ("--count-rows", "OUTCOME", "Count the rows of a line list as this outcome."),
    "outcomes": ("--outcomes", "NAMES", "The columns of counts. Default: cases,deaths."),
    "npis": ("--npis", "NAMES", "The NPIs to use. Default: all columns of values from 0 to 1."),
    "levels": ("--levels", "NAMES", "Ordinal columns, to expand into nested indicators."),
    "covariates": ("--covariates", "NAMES", "Real-valued columns that get an effect."),
    "keep": ("--keep", "NAMES", "Numeric columns to carry along, with no effect."),
    "regions": ("--regions", "NAMES", "The regions to use."),
    "start": ("--start", "YYYY-MM-DD", "The first day to use."),
    "end": ("--end", "YYYY-MM-DD", "The last day to use."),
    "cumulative": ("--cumulative/--daily", "", "Whether counts are running totals."),
    "totals": ("--totals", "NAMES", "The outcomes that are running totals, if only some are."),
    "weeks": ("--weeks", "iso|mmwr", "The calendar of numbered weeks."),
    "period": ("--period", "DAYS|month", "What each count covers. Default: as the dates show."),
    "dated": ("--dated", "end|start", "Which day of its period a count is dated on."),
    "catch_up": ("--catch-up", "NAMES", "Days whose zeros are reported later: sat,sun,stalled."),
    "negatives": ("--negatives", "auto|stop|mask|zero", "What a fit does with negative counts."),
    "gaps": ("--gaps", "missing|zero|later|stop", "What a day without a count means."),
    "duplicates": ("--duplicates", "stop|first|last|sum", "For repeated rows that disagree."),
    "npi_gaps": ("--npi-gaps", "auto|stop|carry|zero", "For days on which an NPI has no value."),
    "scope": ("--scope", "general|any", "Whether OxCGRT's targeted measures count too."),
    "subnational": ("--subnational/--national", "", "JHU's provinces and OxCGRT's states."),
    "date_order": ("--date-order", "dmy|mdy|ymd", "How to read a date like 01/02/03."),
    "decimal": ("--decimal", "MARK", "The decimal mark: a point or a comma."),
    "encoding": ("--encoding", "NAME", "The code page of a file that is not UTF-8."),
    "sheet": ("--sheet", "NAME", "The sheet of a workbook."),
    "per_file": ("--per-file", '"FILE FLAGS"', 'Flags for one file: "a.csv --daily". Repeatable.'),
}
Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Tables of counts.")]


def _type(takes: str) -> Any:
    if takes == "NAMES" or "=" in takes or " " in takes:
        return list[str]
    return str if takes else bool


def with_data_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reading options to a command; those given arrive as ``data_options``."""
    signature = inspect.signature(command, eval_str=True)
    parameters = [p for p in signature.parameters.values() if p.name != "data_options"]
    for name, (flag, takes, text) in FLAGS.items():
        option = typer.Option(flag, metavar=takes or None, help=text, show_default=False)
        parameters.append(
            inspect.Parameter(
                f"data_{name}",
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[_type(takes) | None, option],
            )
        )

    @functools.wraps(command)
    def wrapper(*args: Any, **values: Any) -> Any:
        given = {name: values.pop(f"data_{name}", None) for name in FLAGS}
        options = {name: _value(name, v) for name, v in given.items() if v not in (None, [])}
        return command(*args, **values, data_options=options)

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _value(name: str, given: Any) -> Any:
    flag, takes, _ = FLAGS[name]
    if name == "per_file":
        files: dict[str, list[str]] = {}
        for text in given:
            file, *flags = re.split(r"\s+(?=--)", text.strip(), maxsplit=1)
            try:
                files.setdefault(file, []).extend(shlex.split(flags[0]))
            except (IndexError, ValueError) as error:
                raise NpistanError(
                    f'{flag} takes a file and its flags in quotes, as in "deaths.csv --column '
                    f'deaths=entries", not {text!r}.'
                ) from error
        return {file: _file_options(words) for file, words in files.items()}
    if "=" in takes:
        pairs: dict[str, list[str]] = {}
        for text in given:
            key, sign, value = text.partition("=")
            if not (key and sign and (value or takes == "HEADER=VALUE")):
                raise NpistanError(f"{flag} takes {takes}, not {text!r}.")
            if value not in pairs.setdefault(key, []):
                pairs[key].append(value)
            if len(pairs[key]) > 1 and name in ("rename", "scale", "rates"):
                raise NpistanError(f"{flag} gives {key} two values. Choose one.")
        return {key: found[0] if len(found) == 1 else tuple(found) for key, found in pairs.items()}
    if isinstance(given, list):
        # A comma before a space is part of a name, as in "Korea, South".
        return tuple(part for text in given for part in re.split(r",(?! )", text) if part)
    return given


def _file_options(words: list[str]) -> dict[str, Any]:
    """The options that some flags give."""
    known = {flag: name for name, (flags, _, _) in FLAGS.items() for flag in flags.split("/")}
    given: dict[str, Any] = {}
    rest = iter(words)
    for word in rest:
        flag, sign, attached = word.partition("=")
        if flag not in known:
            raise unknown("flag in --per-file", flag, known)
        flags, takes, _ = FLAGS[name := known[flag]]
        if not takes:
            given[name] = flag == flags.split("/")[0]
        elif (value := attached if sign else next(rest, None)) is None:
            raise NpistanError(f"{flag} in --per-file takes {takes}.")
        else:
            given[name] = value if _type(takes) is str else [*given.get(name, []), value]
    return {name: _value(name, value) for name, value in given.items()}


@with_data_options
def data(files: Source, *, data_options: dict[str, Any]) -> None:
    """Print the tidy table of some files or a study, and on standard error what was changed."""
    from npistan._output import csv_text
    from npistan._source.panels import raw_panel
    from npistan._source.study import named_studies

    if len(files) == 1 and (files[0].lower().endswith(".toml") or files[0] in named_studies()):
        panel = raw_panel(npistan.study(files[0], data=data_options))
    else:
        panel = npistan.read(files, **data_options)
    for note in panel.notes:
        print(note, file=sys.stderr)
    table = panel.to_frame()
    for name in table.select_dtypes("float"):
        if (table[name] % 1 == 0).all() and table[name].abs().max() < 2**53:
            table[name] = table[name].astype("int64")
    typer.echo(csv_text(table, float_format=None).encode(), nl=False)


@with_data_options
def init(
    files: Files,
    out: Annotated[str, typer.Option(metavar="FILE", help="The file to write.")] = "study.toml",
    disease: Disease = None,
    *,
    data_options: dict[str, Any],
) -> None:
    """Write a commented study file for your own data."""
    path = npistan.init(files, out=out, disease=disease, **data_options)
    print(f"Wrote {path}. Check its delays, then run: npistan fit {path} --out results")

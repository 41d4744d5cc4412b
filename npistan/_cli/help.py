"""What ``--help`` prints: commands and flags under headings, and an example of each command."""

import tomllib
from collections.abc import Mapping
from typing import Any

from typer.core import TyperCommand, TyperGroup

from npistan._cli.data import FLAGS
from npistan._system import shipped

OWN = "counts.csv --interventions measures.csv --disease influenza"
START = {
    "Try the example that comes with npistan": "fit example",
    "See how your own files are read": "data counts.csv --interventions measures.csv",
    "Fit them, check the fit and write a report": f"analyse {OWN} --out results",
    "See a command's flags, with an example": "analyse --help",
}
COMMANDS = {
    "Estimate the effects": "analyse fit scenario averted report",
    "Prepare your data": "data init",
    "Check the estimates": "validate sensitivity check-design regress",
    "Run on a cluster": "sbatch status resume",
    "Work with the Stan models": "models new-model export import-draws compile",
}
# A flag that is under no heading is the command's own, and comes first. Any reading option that
# is not named here is under READING.
READING = "Reading counts and NPIs"
HEADINGS = {
    "Model": "--disease --model --set",
    "Files beside the counts": "--interventions --side --neighbours --contacts",
    "Choosing columns": "--column --add-columns --outcomes --npis --levels --covariates --keep "
    "--ignore",
    "Choosing rows": "--select --exclude --regions --rename --start --end",
    READING: "",
    "Dates and periods": "--weeks --period --dated --catch-up --date-order",
    "How files were saved": "--decimal --encoding --sheet --per-file",
    "Sampling": "--approximate --engine --chains --warmup --draws --seed --target-accept --screen "
    "--refit --refits",
    "Where fits run": "--cores --workers --timeout --plan-only --shard --scheduler "
    "--insecure-scheduler --cluster --cluster-option",
}
# A command that is not here is shown with what it requires.
EXAMPLES = {
    "analyse": ["example --out results", f"{OWN} --out results"],
    "fit": ["example --approximate", f"{OWN} --side population.csv --out results"],
    "scenario": ["results --shift stay_home=-7", "results --remove masks=2020-04-15 --by region"],
    "averted": ["results --start 2020-11-06 --end 2020-11-25"],
    "report": ["results --figures"],
    "data": ["counts.csv --column region=Kreis --column group=age --interventions measures.csv"],
    "init": [f"{OWN} --out study.toml"],
    "validate": ["study.toml --scheme last-days --out results"],
    "sensitivity": ["study.toml --grid short --approximate --out results"],
    "check-design": ["study.toml --simulations 10 --approximate --out results"],
    "regress": ["example --method dk,arma --out results"],
    "sbatch": ["results --shards 20 --option partition=short"],
    "status": ["results --all"],
    "resume": ["results --workers 4"],
    "new-model": ["mine --from general"],
    "export": ["example --out exported"],
    "import-draws": ["exported --out results"],
    "compile": ["general"],
}


class Commands(TyperGroup):
    """The help of ``npistan`` itself."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Where to start"):
            for purpose, words in START.items():
                formatter.write_text(f"{purpose}:")
                with formatter.indentation():
                    _write_command(formatter, words)
        summaries = {name: own.help or "" for name, own in self.commands.items()}
        for heading, names in COMMANDS.items():
            rows = [(name, summaries.pop(name)) for name in names.split() if name in summaries]
            _write_section(formatter, heading, rows)
        _write_section(formatter, "Other commands", list(summaries.items()))
        _write_section(formatter, "Options", list(_records(self, ctx, "option").values()))


class Command(TyperCommand):
    """The help of one command."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        examples = EXAMPLES.get(str(self.name)) or [_required(self)]
        with formatter.section("Example" + "s" * (len(examples) > 1)):
            for words in examples:
                _write_command(formatter, f"{self.name} {words}".strip())
        _write_section(formatter, "Arguments", list(_records(self, ctx, "argument").values()))
        records = _records(self, ctx, "option")
        if "--disease" in records:
            flag, text = records["--disease"]
            records["--disease"] = flag, f"{text} One of {', '.join(_diseases())}."
        for heading, flags in _sections(records).items():
            _write_section(formatter, heading, [records[flag] for flag in flags])


def _required(command: Any) -> str:
    """The least that a command must be given."""
    words = []
    for own in (own for own in command.params if own.required):
        words += own.opts[:1] * (own.param_type_name == "option")
        words.append(own.metavar or own.name.upper())
    return " ".join(words)


def _records(command: Any, ctx: Any, kind: str) -> dict[str, tuple[str, str]]:
    """By its first flag, how each option or argument is written and what it does."""
    found = (own for own in command.get_params(ctx) if own.param_type_name == kind)
    return {own.opts[0]: record for own in found if (record := own.get_help_record(ctx))}


def _sections(records: Mapping[str, Any]) -> dict[str, list[str]]:
    """By heading, a command's flags. Those for reading count as such only if it reads data."""
    reading = {flags.partition("/")[0] for flags, _, _ in FLAGS.values()}
    home = dict.fromkeys(reading, READING)
    home |= {flag: heading for heading, flags in HEADINGS.items() for flag in flags.split()}
    if not reading <= set(records):
        home = {flag: heading for flag, heading in home.items() if flag not in reading}
    sections: dict[str, list[str]] = {heading: [] for heading in ("Options", *HEADINGS)}
    for flag in records:
        sections[home.get(flag, "Options")].append(flag)
    return sections


def _diseases() -> list[str]:
    """From their file, since the module that reads it imports NumPy, which help must not await."""
    return list(tomllib.loads((shipped("data") / "diseases.toml").read_text(encoding="utf-8")))


def _write_section(formatter: Any, heading: str, rows: list[tuple[str, str]]) -> None:
    if rows:
        with formatter.section(heading):
            formatter.write_dl(rows)


def _write_command(formatter: Any, words: str) -> None:
    """On one line however long, so that it can be pasted."""
    formatter.write(f"{' ' * formatter.current_indent}npistan {words}\n")

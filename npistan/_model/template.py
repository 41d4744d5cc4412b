"""A commented study file for a user's own data."""

import os
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from npistan._errors import NpistanError, listing
from npistan._files.account import names_file
from npistan._files.read import PathLike, read_data
from npistan._output import write_text
from npistan._panel.panel import Panel
from npistan._panel.warnings import design_warnings
from npistan._settings import plain
from npistan._source.study import FORMAT, Study
from npistan._study.data import Data
from npistan._study.diseases import COVID, disease_names, find_disease
from npistan._study.sections import Sampler

# Reading options worth knowing about, and what each is for.
HINTS = {
    "negatives": "Negative counts: auto, stop, mask or zero.",
    "gaps": "A day without a count: missing, zero, later (in the next count) or stop.",
    "duplicates": "Repeated rows that disagree: stop, first, last or sum.",
    "npi_gaps": "A day on which an NPI has no value: auto, stop, carry or zero.",
    "regions": "The regions to use.",
    "start": "The first day to use.",
    "end": "The last day to use.",
    "npis": "The NPIs to use.",
}


def init(
    source: PathLike | Iterable[PathLike],
    interventions: PathLike | None = None,
    *,
    out: PathLike = "study.toml",
    disease: str | None = None,
    **options: Any,
) -> Path:
    """Read some files, and write a commented study file for them.

    Parameters
    ----------
    source, interventions, **options
        As for :func:`npistan.read`, but only files.
    out
        The file to write. It must not exist. Paths in it are relative to it.
    disease
        As in :class:`npistan.Study`. The file shows its values. Without it, the file cannot be
        fitted until you name one there, or put in your own generation interval and delays.

    Returns
    -------
    pathlib.Path
        The study file, for :func:`npistan.fit` or :meth:`npistan.Study.from_toml`.
    """
    path = Path(out)
    if os.path.lexists(path):
        raise NpistanError(f"{path} exists. Remove it, or choose another name with --out.")
    if hasattr(source, "columns"):
        raise NpistanError("A study file names files. Save the DataFrame as CSV first.")
    study = Study(disease=disease)
    data = Data(files=source, interventions=interventions, **options)
    panel = read_data(data)
    sections = [_opening(panel, study), _data(data, panel, path.parent), _disease(panel, study)]
    sections.append(_rest(panel))
    write_text(path, "\n".join(sections))
    return path


def _comment(*paragraphs: str) -> str:
    """Text as comment lines; a user's names cannot break out of them."""
    printable = ("".join(c if c.isprintable() else " " for c in text) for text in paragraphs)
    return "".join(f"# {line}\n" for text in printable for line in textwrap.wrap(text, 96))


def _example(values: Mapping[str, Any]) -> str:
    """Settings that take effect once the ``#`` is removed."""
    text = (
        tomli_w.dumps(values).replace("[\n    ", "[").replace(",\n    ", ", ").replace(",\n]", "]")
    )
    return "".join(f"#{line}\n" for line in text.split("\n") if line)


def _opening(panel: Panel, study: Study) -> str:
    return (
        _comment(
            "An npistan study. Fit it with: npistan fit THIS_FILE --out results",
            "A line with no space after its # is a setting: remove the # to use it.",
            f"The data have {len(panel.places)} regions, from {panel.dates[0]:%Y-%m-%d} to "
            f"{panel.dates[-1]:%Y-%m-%d}, with {' and '.join(panel.outcomes)}.",
            f"NPIs: {listing(panel.npis, 60) or 'none. A fit needs some: set interventions'}.",
            *(f"Note: {note}" for note in panel.notes),
            *(f"Warning: {warning}" for warning in design_warnings(panel)),
        )
        + f'\nformat = {FORMAT}\n# "npistan models" lists the others.\nmodel = "{study.model}"\n'
        + _comment(f"One of {listing(disease_names())}. It supplies what this file does not set.")
        + (f'disease = "{study.disease}"\n' if study.disease else _example({"disease": COVID}))
    )


def _relative(file: str | tuple[str, ...], folder: Path) -> Any:
    if isinstance(file, tuple):
        return [_relative(each, folder) for each in file]
    path = Path(file).expanduser().resolve()
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.as_posix()


def _data(data: Data, panel: Panel, folder: Path) -> str:
    given = data.model_dump(exclude_defaults=True)
    for key in set(Data.PATH_FIELDS) & set(given):
        given[key] = _relative(given[key], folder)
    if data.per_file:
        given["per_file"] = {_file_key(key, data): own for key, own in data.per_file.items()}
    tables = {key: given.pop(key) for key in list(given) if isinstance(given[key], dict)}
    shown = data.model_dump() | {
        "regions": panel.places[:3],
        "start": panel.dates[0].date(),
        "end": panel.dates[-1].date(),
        "npis": panel.npis,
    }
    text = "[data]\n" + tomli_w.dumps(given)
    for name, hint in HINTS.items():
        if name not in given:
            text += _comment(hint) + _example({name: shown[name]})
    return text + ("\n" + tomli_w.dumps({"data": tables}) if tables else "")


def _file_key(key: str, data: Data) -> str:
    """A key of ``per_file`` that still names its file once links are followed."""
    for place, file in enumerate(data.paths, 1):
        if names_file(key, file) and not names_file(key, str(Path(file).expanduser().resolve())):
            return str(place)
    return key


def _disease(panel: Panel, study: Study) -> str:
    """The disease's values; without one, a form to fill in."""
    if study.disease is None:
        known = {}
        text = _comment(
            "Name the disease above, or put in its own times, in days, and remove each #."
        ) + _example({"generation_interval": {"family": "gamma", "mean": 5, "sd": 2}})
    else:
        disease = find_disease(study.disease)
        known = {name: own.replace(days=None) for name, own in disease.from_infection().items()}
        interval = plain(study.generation_interval.replace(days=None))
        text = _comment(
            f"Times are in days. The estimates depend on them, and the values below are for "
            f"{disease.label}: replace or remove them for any other disease or time. A number "
            f"fixes a quantity; a table gives it a prior. {disease.caveat}"
        ) + tomli_w.dumps({"generation_interval": interval})
    for outcome in panel.outcomes:
        text += "\n" + _comment(f"The delay from infection to {outcome}.")
        if outcome in known:
            text += tomli_w.dumps({"delays": {outcome: plain(known[outcome])}})
        else:
            text += _comment("To give your own, put in its values and remove each #.")
            text += _example({"delays": {outcome: {"family": "gamma", "mean": 7, "sd": 3}}})
    return text


def _rest(panel: Panel) -> str:
    return "\n".join(
        [
            "[effects]\n"
            + _comment("Named sets of NPIs to report. By default each NPI, and all together.")
            + (_example({"first two": panel.npis[:2]}) if len(panel.npis) > 1 else ""),
            "[priors]\n"
            + _comment("The prior of each NPI's reduction in log R. The model supplies the others.")
            + _example({"alpha": {"family": "normal", "mean": 0, "sd": 0.3}}).replace(
                "[alpha]", "[priors.alpha]"
            ),
            "[preprocess]\n"
            + _comment("Leave counts out until a region's total reaches a threshold.")
            + _example({"thresholds": dict.fromkeys(panel.outcomes, 10)}).replace(
                "[thresholds]", "[preprocess.thresholds]"
            ),
            "[options]\n"
            + _comment("The day of the year on which R is highest in the north, if you know it.")
            + _example({"season_peak": 15}),
            "[sampler]\n" + _example(Sampler().model_dump(include={"engine", "chains", "seed"})),
        ]
    )

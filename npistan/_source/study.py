"""The public study: its settings, its data and its file."""

import os
import tomllib
from pathlib import Path
from typing import Any, Self

import tomli_w

from npistan._errors import NpistanError
from npistan._output import csv_text, write_text
from npistan._output.record import write_beside
from npistan._panel.panel import Panel
from npistan._settings import plain
from npistan._source.panels import (
    contact_rows,
    effect_sets,
    fitted_panel,
    neighbour_rows,
    tidy_options,
    without_traits,
)
from npistan._study.data import Data
from npistan._study.study import DEFAULT_MODEL, StudySettings
from npistan._system import shipped

FORMAT = 2


def named_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((shipped("data") / "studies").glob("*.toml"))}


class Study(StudySettings):
    """Data, preprocessing, model, priors, reported effects and sampler.

    Get one from :func:`npistan.study`, and vary it with :meth:`change`.

    Attributes
    ----------
    name, description
        For people.
    model
        A name from :func:`npistan.models`, or the path of a Stan file. By default ``general``.
    written_for
        The model that ``priors.noise_sd`` was written for. A change of model sets it.
    disease
        ``covid-19``, ``delta``, ``omicron``, ``influenza``, ``rsv`` or ``measles``. It supplies
        the generation interval, delays and R0 that the study does not give. A study needs a
        disease, or its own generation interval and delays.
    assume_covid
        Whether COVID-19's values stand in for a disease that is not named, as they do in a study
        file of format 1. :func:`npistan.analyse` asks for the disease all the same.
    outcomes, npis
        Those to use; by default all in the data.
    data, preprocess, options, sampler, regression, checks
        See :class:`Data`, :class:`Preprocess`, :class:`Options`, :class:`Sampler`,
        :class:`Regression` and :class:`Checks`.
    priors
        By parameter: a prior, or a number that fixes it. The model supplies the others.
    generation_interval, delays
        See :mod:`npistan.delays`; ``delays`` is by outcome. By default the disease's.
    effects
        Named sets of NPIs to report. By default each NPI, and all together. An ordinal level is
        reported with those below it, and an NPI named ``all`` as ``all (the NPI)``.
    report
        ``"new_region"``: effects are predictions for a new region (different-effects model).
        ``"strictest_in_region"``: adds the effect of each region's strictest day.
        ``"impact"``: ``npistan fit`` also writes attack rates and counts averted.
    labels
        By effect, NPI or group: what figures, findings and the report call it.
    truth
        For simulated data: the true effects in percent, to be shown beside the estimates.
    extra
        Further data for an edited Stan file, by name.
    by_model
        By a model's name, path or family: ``priors``, ``options``, ``sampler`` or
        ``generation_interval`` for it alone.

    Examples
    --------
    >>> import npistan
    >>> npistan.study("example").change(priors={"noise_sd": 0.1}).priors["noise_sd"]
    0.1
    """

    def panel(self) -> Panel:
        """The data after preprocessing, as the likelihood sees them."""
        return fitted_panel(self)

    def effect_sets(self, panel: Panel) -> dict[str, tuple[str, ...]]:
        """The sets of NPIs whose joint effects are reported."""
        return effect_sets(self, panel)

    def to_toml(self, path: str | os.PathLike[str] | None = None) -> str:
        """The study as TOML, also written to ``path`` if given.

        Data held in memory are then written beside it, as ``<name>.data.csv``, with any
        ``<name>.side.csv``, ``<name>.neighbours.csv`` and ``<name>.contacts.csv``. No file of your
        own is replaced by those.
        """
        table = {"format": FORMAT} | plain(self)
        if path is not None:
            path = Path(path)
            if self._table is not None:
                beside = path.with_suffix(".data.csv")
                panel, traits = without_traits(self._table)
                files = {beside.name: csv_text(panel.to_frame(), float_format=None)}
                table["data"] = {"files": [beside.name]} | tidy_options(panel, self.data)
                further = {
                    "side": traits,
                    "neighbours": neighbour_rows(panel),
                    "contacts": contact_rows(panel),
                }
                for part, rows in further.items():
                    if rows is not None:
                        table["data"][part] = name = path.with_suffix(f".{part}.csv").name
                        files[name] = csv_text(rows, float_format=None)
                write_beside(path.parent, files, self.data.paths)
            else:
                table = _with_paths(table, Path.cwd())
            write_text(path, tomli_w.dumps(table))
        return tomli_w.dumps(table)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Self:
        """Read a study file. Paths in it are relative to the file.

        ``extends = "brauner"``, or the path of another file, starts from that study.
        """
        return cls._from_file(Path(path), (), None)

    @classmethod
    def _from_file(cls, path: Path, extending: tuple[Path, ...], version: int | None) -> Self:
        if path.resolve() in extending:
            raise NpistanError(f"{path} extends itself. Remove one extends key.")
        try:
            text = path.read_text(encoding="utf-8-sig")
            table = _with_paths(parse_toml(text, version), path.parent)
            if "extends" not in table:
                return cls(**({"name": path.stem} | table))
            base = str(table.pop("extends"))
            parent = named_studies().get(base, path.parent / base)
            version = tomllib.loads(text).get("format", version)
            return cls._from_file(parent, (*extending, path.resolve()), version).change(**table)
        except OSError as error:
            raise NpistanError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        except UnicodeDecodeError as error:
            raise NpistanError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error
        except (tomllib.TOMLDecodeError, NpistanError) as error:
            raise NpistanError(f"{path}: {error}") from error


def parse_toml(text: str, version: int | None = None) -> dict[str, Any]:
    """The table of a study file in today's format. ``version`` is that of a file that extends it.

    In format 1 the model was ``default`` and the disease COVID-19, unless the file named others.
    Files written by hand seldom state a format. One that chooses its model is read as format 1.
    """
    table = tomllib.loads(text)
    chooses_model = table.get("model", DEFAULT_MODEL) != DEFAULT_MODEL
    version = table.pop("format", version or (1 if chooses_model else FORMAT))
    if version not in (1, FORMAT):
        raise NpistanError("This study has a newer format than this npistan. Upgrade npistan.")
    if version == 1 and "extends" not in table:
        table.setdefault("model", "default")
        if "disease" not in table:
            table.setdefault("assume_covid", True)
    return table


def _with_paths(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    def place(name: Any) -> Any:
        if isinstance(name, list):
            return [place(item) for item in name]
        return str((folder / Path(name).expanduser()).absolute()) if isinstance(name, str) else name

    table = dict(table)
    if isinstance(table.get("data"), dict):
        files = {key: table["data"].get(key) for key in Data.PATH_FIELDS}
        table["data"] = table["data"] | {key: place(name) for key, name in files.items() if name}
    for key in ("model", "written_for"):
        if str(table.get(key)).endswith(".stan"):
            table[key] = place(table[key])
    if isinstance(table.get("by_model"), dict):
        table["by_model"] = {
            place(key) if key.endswith(".stan") else key: own
            for key, own in table["by_model"].items()
        }
    return table

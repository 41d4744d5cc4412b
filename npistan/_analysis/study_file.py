"""The study file that an analysis leaves in its folder."""

import os
import tempfile
from pathlib import Path
from typing import Any

from npistan._fit.folder import results
from npistan._fit.folder.layout import STUDY_FILE, STUDY_HEADING
from npistan._source.study import Study


def keep_study_file(source: Any, folder: Path) -> None:
    """If an earlier analysis wrote the file that this one starts from, that is now the user's."""
    names = source if isinstance(source, list | tuple) else [source]
    files = [Path(name) for name in names if isinstance(name, str | os.PathLike)]
    with results.opened(folder, None, *files):
        pass  # the record notes its inputs


def write_study(study: Study, folder: Path) -> None:
    """As ``study.toml``, or under the first name that no file of the user's has."""
    with results.opened(folder, study) as record:
        files = _files(study, stem := "study")
        while not all(record.is_free(name) or record.holds(name, files[name]) for name in files):
            files = _files(study, stem := f"{stem}-used")
        earlier = {path.name for path in folder.glob("study*") if STUDY_FILE.fullmatch(path.name)}
        record.remove(filter(record.is_npistans, sorted(earlier - set(files))))
        record.write({name: own for name, own in files.items() if record.is_free(name)})


def _files(study: Study, stem: str) -> dict[str, bytes]:
    """Data held in memory are written beside the study."""
    with tempfile.TemporaryDirectory() as scratch:
        study.to_toml(Path(scratch, name := f"{stem}.toml"))
        files = {own.name: own.read_bytes() for own in Path(scratch).glob(f"{stem}.*")}
    return files | {name: STUDY_HEADING.encode() + files[name]}

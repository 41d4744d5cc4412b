"""Reading the columns of some variables from Stan's CSV files, one file for each chain."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from npistan._engine.stan.density import Values
from npistan._errors import NpistanError, listing

LEAST_DRAWS = 4


def head(path: Path) -> tuple[dict[str, str], list[str]]:
    """The settings in the opening comments, and the names of the columns."""
    settings: dict[str, str] = {}
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            for line in file:
                if not line.startswith("#"):
                    return settings, line.strip().split(",")
                if found := re.match(r"#\s*(\w+)\s*=\s*(\S+)", line):
                    settings.setdefault(found[1], found[2])
    except OSError as error:
        raise NpistanError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    return settings, []


def of_two_runs(paths: Sequence[Path]) -> tuple[Path, Path] | None:
    """Two files that one run cannot have written, if there are any.

    cmdstanpy and cmdstanr put a run's time in its file names, and no run repeats a random stream.
    """
    runs, streams = {}, {}
    for path in paths:
        settings = head(path)[0]
        runs[path] = re.findall(r"-(\d{12,14})[-_.]", path.name), "seed" in settings
        is_own = "seed" in settings and settings.get("num_chains", "1") == "1"
        streams[path] = (settings["seed"], settings.get("id")) if is_own else path
    pairs = itertools.combinations(paths, 2)
    return next(((a, b) for a, b in pairs if runs[a] != runs[b] or streams[a] == streams[b]), None)


def read_chains(paths: Sequence[Path], shapes: Mapping[str, tuple[int, ...]]) -> Values:
    """Each variable by chain and draw, without the warm-up."""
    chains = [_chain(path, shapes) for path in paths]
    lengths = [len(own["lp__"]) for own in chains]
    if min(lengths) < max(*lengths, LEAST_DRAWS):
        raise NpistanError(
            f"{paths[lengths.index(min(lengths))]} has only {min(lengths)} draws. Every chain "
            f"needs the same number, and at least {LEAST_DRAWS}. Let it finish, or leave it out."
        )
    for (a, first), (b, second) in itertools.combinations(zip(paths, chains, strict=True), 2):
        if np.array_equal(first["lp__"], second["lp__"]):
            raise NpistanError(f"{a} and {b} hold the same chain. Leave one out.")
    return {name: np.array([own[name] for own in chains]) for name in shapes}


def _chain(path: Path, shapes: Mapping[str, tuple[int, ...]]) -> Values:
    settings, present = head(path)
    columns = {
        name: [".".join([name, *(str(i + 1) for i in at)]) for at in np.ndindex(shape)]
        for name, shape in shapes.items()
    }
    wanted, known = [column for own in columns.values() for column in own], set(present)
    if lacking := [column for column in wanted if column not in known]:
        raise NpistanError(
            f"{path} lacks the columns {listing(lacking, 3)}. Give the CSV files that NUTS wrote "
            "for this export, all for the same program."
        )
    damaged = f"{path} is cut short or damaged. Let the chain finish, or leave it out."
    try:
        table = pd.read_csv(path, comment="#", usecols=wanted, dtype=float)[wanted].to_numpy()
        if settings.get("save_warmup") in ("1", "true"):
            table = table[math.ceil(int(settings["num_warmup"]) / int(settings.get("thin", 1))) :]
    except (ValueError, KeyError) as error:
        raise NpistanError(damaged) from error
    if np.isnan(table).any():
        raise NpistanError(damaged)
    parts = np.split(table, np.cumsum([len(own) for own in columns.values()])[:-1], axis=1)
    return {n: own.reshape(len(own), *shapes[n]) for n, own in zip(shapes, parts, strict=True)}

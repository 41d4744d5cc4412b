"""The memory that a batch job asks for, unless the user says otherwise."""

import tomllib
from collections.abc import Iterable

from npistan._runner.folder import Task, read_record

GIGABYTES = 4
GIGABYTES_TO_COMPILE = 8  # C++ takes 4.6 GB for `general`, beside the fit's own process


def job_gigabytes(tasks: Iterable[Task]) -> int:
    """Any job may be the one that compiles, since a node may have a cache of its own."""
    for task in tasks:
        study = tomllib.loads(read_record(task.path / "job.json").get("study", ""))
        if study.get("sampler", {}).get("engine") == "cmdstan":
            return GIGABYTES_TO_COMPILE
    return GIGABYTES

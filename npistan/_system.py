"""What the machine offers: cores, the user's cache, and the files that ship with the package."""

import os
from pathlib import Path

import platformdirs


def available_cores() -> int:
    """The cores this process may use, given its affinity and any scheduler's allocation."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS"):
        if os.environ.get(name, "").isdigit():
            limits.append(int(os.environ[name]))
    return min((limit for limit in limits if limit), default=1)


def cache_folder() -> Path:
    """Where downloads and compiled models go."""
    return Path(os.environ.get("NPISTAN_CACHE") or platformdirs.user_cache_dir("npistan"))


def shipped(folder: str) -> Path:
    """``stan`` or ``data``: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    return package / folder if (package / folder).is_dir() else package.parent / folder

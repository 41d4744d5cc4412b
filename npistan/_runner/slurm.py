"""The script of a Slurm job array."""

import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from npistan._errors import NpistanError

SCRIPT = """\
#!/bin/bash
# Written by npistan. Submit it again to run whatever is missing.
#SBATCH --job-name=npistan
#SBATCH --array=1-{shards}
#SBATCH --cpus-per-task=1
{directives}
exec {command} --shard "$SLURM_ARRAY_TASK_ID/{shards}"
"""


def array_script(
    folder: Path, shards: int, time: str, memory: str, options: Sequence[str], timeout: float | None
) -> str:
    """Each job runs one shard of the plans in ``folder`` with the Python that runs now."""
    if shards < 1:
        raise NpistanError(f"shards must be at least 1, not {shards}.")
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", time):
        raise NpistanError(f"The time {time!r} is not in Slurm's form. Write it as 04:00:00.")
    if not re.fullmatch(r"\d+[KMGT]?", memory):
        raise NpistanError(f"The memory {memory!r} is not in Slurm's form. Write it as 4G.")
    if re.search(r'["\\\x00-\x1f]', str(folder)):
        raise NpistanError(
            f"Slurm cannot take the folder {str(folder)!r}. Rename it without double quotes, "
            "backslashes and line breaks."
        )
    logs = str(folder / "logs").replace("%", "%%")
    directives = [f"--time={time}", f"--mem={memory}", f'--output="{logs}/%A_%a.txt"']
    for option in options:
        if not (found := re.fullmatch(r'(?:--)?([a-z][a-z-]*)(?:=([^"\\\x00-\x1f]+))?', option)):
            raise NpistanError(f"{option!r} is no sbatch option. Write it as partition=short.")
        directives.append(f'--{found[1]}="{found[2]}"' if found[2] else f"--{found[1]}")
    command = [sys.executable, "-m", "npistan", "resume", str(folder)]
    if timeout:
        command += ["--timeout", f"{timeout:g}"]
    return SCRIPT.format(
        shards=shards,
        directives="".join(f"#SBATCH {directive}\n" for directive in directives),
        command=shlex.join(command),
    )

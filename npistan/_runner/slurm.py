"""The script of a Slurm job array."""

import hashlib
import logging
import math
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from npistan._errors import NpistanError
from npistan._output import write_text
from npistan._runner.memory import GIGABYTES

SCRIPT = """\
#!/bin/bash
# Written by npistan. Submit it again to run whatever is missing.
{directives}
exec {command} --shard "$SLURM_ARRAY_TASK_ID/{shards}"
"""
CHECKSUM = "# npistan replaces this file only while it has the checksum {}.\n"
DEFAULT_TIME = "04:00:00"
MEMORY_OPTIONS = ("mem", "mem-per-cpu", "mem-per-gpu")  # Slurm takes only one of them
TOO_FEW_MEGABYTES = 128  # less than it takes to import npistan, so gigabytes were meant
DEFAULT_MAX_ARRAY_SIZE = 1001  # one more than the highest index
log = logging.getLogger("npistan")


def array_script(
    folder: Path,
    shards: int,
    time: str,
    memory: str | None,
    options: Sequence[str],
    timeout: float | None,
    *,
    fits: int = sys.maxsize,
    gigabytes: int = GIGABYTES,
) -> str:
    """Each job runs one shard of the ``fits`` in ``folder`` with the Python that runs now."""
    if shards < 1:
        raise NpistanError(f"shards must be at least 1, not {shards}.")
    if not (output := quoted_path(folder / "logs", "/%A_%a.txt")):
        raise NpistanError(
            f"Slurm cannot take the folder {str(folder)!r}. Rename it without double quotes, "
            "backslashes and line breaks."
        )
    given = _by_name(options)
    for name, value in (("mem", memory), ("time", None if time == DEFAULT_TIME else time)):
        if value is not None and given.setdefault(name, value) != value:
            raise NpistanError(f"The {name} is both {value} and {given[name]}. Leave one out.")
    if len(memories := [name for name in MEMORY_OPTIONS if name in given]) > 1:
        raise NpistanError(f"Slurm takes only one of {' and '.join(memories)}. Leave one out.")
    name = memories[0] if memories else "mem"
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", time := given.pop("time", time)):
        raise NpistanError(f"The time {time!r} is not in Slurm's form. Write it as 04:00:00.")
    own = {"job-name": "npistan", "cpus-per-task": "1", "open-mode": "append", "time": time}
    own |= {name: _memory(given.pop(name, f"{gigabytes}G")), "output": output}
    at_once, shards = _at_once(given.pop("array", f"1-{shards}"), shards), min(shards, fits)
    if shards > (most := _largest_array()):
        log.warning("Slurm takes arrays of %d jobs at most, so the fits are shared by those.", most)
        shards = most
    directives = [f"--array=1-{shards}{at_once}"]
    directives += [f"--{name}={value}" for name, value in own.items() if name not in given]
    directives += [f'--{name}="{value}"' if value else f"--{name}" for name, value in given.items()]
    command = [sys.executable, "-m", "npistan", "resume", str(folder)]
    if timeout:
        command += ["--timeout", f"{timeout:g}"]
    return SCRIPT.format(
        shards=shards,
        directives="".join(f"#SBATCH {directive}\n" for directive in directives),
        command=shlex.join(command),
    )


def write_script(path: Path, script: str) -> None:
    """A script that has been edited, or that is the user's own, is never replaced."""
    try:
        present = path.read_bytes().decode(errors="replace")
    except FileNotFoundError:
        present = script
    except OSError as error:
        raise NpistanError(f"Cannot read {path}: {error.strerror}. Move it away.") from error
    lines = present.splitlines(keepends=True)
    if present not in (script, _with_checksum("".join(lines[:1] + lines[2:]))):
        raise NpistanError(
            f"{path} may hold your own changes, so it is kept. Submit it as it is, or rename it "
            "and run this command again."
        )
    write_text(path, _with_checksum(script))


def _with_checksum(script: str) -> str:
    checksum = CHECKSUM.format(hashlib.sha256(script.encode(errors="replace")).hexdigest()[:16])
    shebang, _, rest = script.partition("\n")
    return f"{shebang}\n{checksum}{rest}"


def _by_name(options: Sequence[str]) -> dict[str, str]:
    given: dict[str, str] = {}
    for option in options:
        if not (found := re.fullmatch(r'(?:--)?([a-z][a-z-]*)(?:=([^"\\\x00-\x1f]+))?', option)):
            raise NpistanError(f"{option!r} is no sbatch option. Write it as partition=short.")
        if given.setdefault(found[1], found[2] or "") != (found[2] or ""):
            raise NpistanError(f"The option {found[1]} is given twice. Leave one out.")
    return given


def _at_once(array: str, shards: int) -> str:
    """Slurm's limit on the jobs that run at once, such as ``%5``. Each job must be one shard."""
    if not (found := re.fullmatch(rf"(?:1-{shards})?(%[1-9]\d*)?", array)):
        raise NpistanError(
            f"array={array} does not match the {shards} shards. Set the number of jobs with "
            "--shards, and limit those that run at once with array=%5."
        )
    return found[1] or ""


def quoted_path(path: Path, pattern: str = "") -> str | None:
    """For a directive, followed by Slurm's own ``pattern``. None if no quoting can hold it."""
    if re.search(r'["\\\x00-\x1f]', str(path)):
        return None
    return '"' + str(path).replace("%", "%%") + pattern + '"'


def _memory(text: str) -> str:
    """In Slurm's form, which has whole numbers and binary units."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?)(?:([KMGT])(?:I?B)?)?", str(text).upper())
    if not found:
        raise NpistanError(f"The memory {text!r} is not in Slurm's form. Write it as 4G.")
    size, unit = float(found[1]), found[2] or ""
    if not unit and 0 < size < TOO_FEW_MEGABYTES:  # 0 asks for all of a node's
        raise NpistanError(
            f"To Slurm, the memory {text} is {text} MB, too little for a fit. Write it as {text}G."
        )
    if size.is_integer():
        return f"{size:.0f}{unit}"
    return f"{math.ceil(size * 1024.0 ** ('KMGT'.index(unit or 'M') - 1))}M"


def _largest_array() -> int:
    """By this site's limits, or by Slurm's default where they cannot be asked."""
    with suppress(OSError, subprocess.SubprocessError):
        asked = subprocess.run(["scontrol", "show", "config"], capture_output=True, timeout=10)
        if found := re.search(rb"MaxArraySize\s*=\s*(\d+)", asked.stdout):
            tasks = re.findall(rb"(?i)\bmax_array_tasks=(\d+)", asked.stdout)
            if (most := min([int(found[1]) - 1, *map(int, tasks)])) < 1:
                raise NpistanError("This Slurm takes no job arrays. Use --cluster slurm.")
            return most
    return DEFAULT_MAX_ARRAY_SIZE - 1

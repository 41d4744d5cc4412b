"""Running a command as a user would, and measuring all of it."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import npistan


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.wall:.0f} s, {self.cpu:.0f} CPU s, {self.megabytes:.0f} MB"


def measured(*arguments: object) -> tuple[Cost, str]:
    """The cost of a fresh Python process, start-up included, and what it printed."""
    began = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    )
    printed = process.stdout.read() if process.stdout else ""
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):  # 3 is a fit that has not converged
        raise SystemExit(f"{arguments} failed")
    return Cost(
        time.monotonic() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    ), printed


def measured_fit(study: str, out: Path, *options: object) -> tuple[Cost, npistan.Fit]:
    cost, _ = measured("-m", "npistan", "fit", study, "--out", out, *options)
    return cost, npistan.load(out)


def lowest_ess(fit: npistan.Fit) -> float:
    return fit.diagnostics().query("is_effect")["ess_bulk"].min()

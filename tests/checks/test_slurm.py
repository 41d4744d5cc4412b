"""A real one-node Slurm: apt-get install slurm-wlm munge iproute2, and run as root."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import npistan
from tests.checks.suites import PLAN, assert_same_numbers, run_suite

NEEDED = ["slurmctld", "slurmd", "sbatch", "munged", "unshare", "ip"]
pytestmark = [
    pytest.mark.full,
    pytest.mark.skipif(not all(map(shutil.which, NEEDED)), reason=f"needs {', '.join(NEEDED)}"),
    pytest.mark.skipif(os.geteuid() != 0, reason="Slurm and its namespaces need root"),
]


def under_slurm(home, *command):
    """With no network, and with the package read-only."""
    isolated = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--kill-child"]
    script, install = Path(__file__).with_name("one_node_slurm.sh"), Path(npistan.__file__).parent
    command = [*isolated, "bash", script, home, install, *command]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, cwd=home)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_job_array_gives_the_same_numbers(local_run, tmp_path):
    folder = tmp_path / "it's 100% $HOME"
    run_suite(folder, PLAN)
    script = npistan.sbatch(folder, shards=2, time="10", options=["partition=short"])
    under_slurm(tmp_path, "sbatch", "--wait", script)
    assert_same_numbers(npistan.Sensitivity.load(folder), local_run[1])
    assert len(list((folder / "logs").glob("*_[12].txt"))) == 2


def test_dask_jobqueue_gives_the_same_numbers(local_run, tmp_path):
    folder = tmp_path / "run"
    run_suite(folder, PLAN)
    cluster = ["--cluster", "slurm", "--workers", "2"]
    for option in ("interface=lo", "walltime=00:10:00", "queue=short"):
        cluster += ["--cluster-option", option]
    under_slurm(tmp_path, sys.executable, "-m", "npistan", "resume", folder, *cluster)
    assert_same_numbers(npistan.Sensitivity.load(folder), local_run[1])

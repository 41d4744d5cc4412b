"""Run folders on network file systems, whose ways are imitated here."""

import errno
import fcntl
import os
from pathlib import Path

import pytest

from npistan import NpistanError, Runner
from npistan._runner import locks
from tests.checks.tasks import make, run, starts


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
@pytest.mark.parametrize("runner", [Runner(workers=1), Runner(cluster="slurm")])
def test_a_file_system_without_locks_ends_the_run(tmp_path, monkeypatch, runner, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    (task,) = tasks = make(tmp_path, a="")
    task.lock.write_text("4242\nanother-node\n")  # the marker of a run that was killed
    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.raises(NpistanError, match=r"has no locks.*mount option flock"):
        run(tasks, runner)
    assert not starts(task)


@pytest.mark.parametrize(
    ("options", "found"),
    [
        ("lustre rw,localflock", "localflock"),
        ("nfs rw,nolock,local_lock=all", "nolock"),
        ("nfs4 rw,local_lock=flock", "local_lock=flock"),
        ("nfs4 rw,local_lock=none", None),
        ("lustre rw,flock", None),
    ],
)
def test_locks_that_hold_on_one_node_are_not_trusted(tmp_path, monkeypatch, caplog, options, found):
    table, folder = tmp_path / "mounts", tmp_path.resolve() / "my scratch"
    place = str(folder).replace(" ", r"\040")
    table.write_text(f"a / nfs rw,nolock 0 0\nb {place} {options} 0 0\nc {place}2 ext4 rw 0 0\n")
    monkeypatch.setattr(locks, "MOUNTS", table)
    (task,) = tasks = make(folder / "run", a="")
    task.lock.touch()
    task.note("running", host="another-node")
    assert task.progress()["state"] == ("running" if found else "waiting")
    run(tasks, Runner(workers=1))
    assert task.finished()
    assert (f"mounted with {found}," in caplog.text) if found else not caplog.text


def test_a_shard_sees_the_result_that_another_node_has_just_written(tmp_path, monkeypatch):
    """An NFS client goes on finding no file, until it opens the file's folder."""
    (task,) = make(tmp_path, a="")
    task.finish([])
    absent, read, scan = {task.path}, Path.read_text, os.scandir

    def cached(path, **options):
        if path.parent in absent:
            raise FileNotFoundError(path)
        return read(path, **options)

    monkeypatch.setattr(Path, "read_text", cached)
    monkeypatch.setattr(os, "scandir", lambda path: absent.discard(path) or scan(path))
    assert task.progress()["state"] == "done"

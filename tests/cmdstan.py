"""The CmdStan that is installed, and a mock whose make hands out a given executable."""

import os
from pathlib import Path

import pytest

from npistan import NpistanError
from npistan._engine.stan.cmdstan import installation


def installed():
    """CmdStan's folder. Without one it is None, or the test fails in CI."""
    try:
        return installation()[0]
    except NpistanError as error:
        if os.environ.get("NPISTAN_REQUIRE_ALL"):
            pytest.fail(str(error))
        return None


def mock(folder, executable=os.devnull):
    """Returns a function that lists, for each build so far, the flags that stanc would get."""
    log = Path(folder, "builds.log")
    for part in ("make", "bin"):
        (folder / part).mkdir(parents=True)
    (folder / "bin/stanc").touch()
    (folder / "makefile").write_text(
        "-include make/local\nCMDSTAN_VERSION := 2.37.0\nprint-% : ; @echo $* = $($*)\n"
        f"%: %.stan\n\techo $(STANCFLAGS) >> '{log}'; $(PAUSE)\n\tcp '{executable}' $@\n"
    )
    log.touch()
    return lambda: log.read_text().splitlines()

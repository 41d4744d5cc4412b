"""Small files in the layouts of agencies: each is read rightly, or its trouble is named.

A folder of ``cases`` has a ``case.toml`` with the ``args`` of ``npistan data``. It states one
outcome: either the command stops, and the message holds the words in ``refuse``; or its table
is ``expected`` and its notes hold the words in ``notice``.
"""

import io
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from npistan import NpistanError
from tests.files.helpers import run

CASES = sorted((Path(__file__).parent / "cases").iterdir())


def by_value(source):
    table = pd.read_csv(source, dtype={"region": str})
    return table.set_index(["region", "date"]).sort_index().sort_index(axis=1).astype(float)


@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_case(folder, monkeypatch):
    case = tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))
    monkeypatch.chdir(folder)
    assert ("refuse" in case) != ("expected" in case or "notice" in case)
    if "refuse" in case:
        with pytest.raises(NpistanError) as caught:
            run("data", *case["args"])
        assert all(word in str(caught.value) for word in case["refuse"]), caught.value
        return
    result = run("data", *case["args"])
    assert all(word in result.stderr for word in case.get("notice", [])), result.stderr
    if "expected" in case:
        pd.testing.assert_frame_equal(
            by_value(io.StringIO(result.stdout)), by_value(case["expected"])
        )

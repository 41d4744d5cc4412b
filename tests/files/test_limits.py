import gzip

import pandas as pd
import pytest

from npistan._files import limits
from npistan._files.read import read
from tests.files.helpers import refusal, series


@pytest.mark.parametrize("date", ["20200-03-03", "0202-03-03", "2120-03-03", "03/13/20200"])
def test_mistyped_year_is_named(date, write):
    path = write(f"region,date,cases\nA,2020-03-01,1\nA,2020-03-02,1\nA,{date},1\n")
    assert f"row 4: date is {date!r}" in refusal(path)


def test_too_many_regions():
    table = pd.DataFrame(
        {"region": range(limits.MAX_REGIONS + 1), "date": "2020-03-01", "cases": 1}
    )
    assert "20,001 regions; the limit is 20,000" in refusal(table)


def test_too_many_values(monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 10)
    assert read(series([1, 0, 1, 0], masks=0)).npis == ["masks"]
    assert "1 regions × 4 days × 3 columns" in refusal(series([1, 0, 1, 0], masks=0, curfew=1))


def test_size_counts_after_unpacking(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    text = b"region,date,cases\n" + b"A,2020-03-01,1\n" * 100
    assert "which is the limit" in refusal(write(text))
    assert "which is the limit" in refusal(write(gzip.compress(text)))


def test_limits_lie_above_real_use():
    limits.check_grid("counties", 3_000 * 3, 3 * 366, 50)
    with pytest.raises(ValueError, match="mistyped year"):
        limits.check_grid("counties", 3_000, limits.MAX_DAYS + 1)

"""Data that are known to be wrong stop the reading or are left out; sound data pass."""

import numpy as np
import pandas as pd
import pytest

import npistan
from npistan._files.read import read
from tests.files.helpers import NAN, equal, noted, refusal, series

WAVE = 20 + 300 * np.exp(-(((np.arange(40) - 18) / 8) ** 2))


def waves(n_regions, level=WAVE, seed=1):
    return np.random.default_rng(seed).poisson(level, (n_regions, len(level)))


def table(counts, names="ABCDEFGHIJ", **columns):
    return pd.concat([series(c, name, **columns) for c, name in zip(counts, names, strict=False)])


def test_a_region_of_totals_stops_only_while_it_is_used():
    counts = waves(4)
    counts[2] = counts[2].cumsum()
    assert "look cumulative for C" in refusal(table(counts))
    assert read(table(counts), regions=["A", "B"]).regions == ["A", "B"]
    equal(read(table(counts), cumulative=False).counts[0], counts)


def test_a_region_of_new_counts_among_totals_stops():
    counts = waves(8).cumsum(axis=1)
    counts[1] = waves(1)
    assert "to be running totals for B" in refusal(table(counts), cumulative=True)


def test_a_large_region_that_only_grows_is_not_taken_for_totals():
    growth = np.exp(0.15 * np.arange(25))
    counts = [*waves(1, 3000 * growth), *waves(3, growth)]
    assert (np.diff(counts[0]) > 0).all()
    equal(read(table(counts)).counts[0], counts)


@pytest.mark.parametrize(
    ("name", "unassigned"), [("Z", 0), ("Z", 0.01), ("Z", 0.1), ("Total", 0.5), ("All regions", 0)]
)
def test_the_whole_among_its_regions_is_left_out(name, unassigned):
    parts = waves(3)
    whole = parts.sum(axis=0) + np.random.default_rng(2).poisson(unassigned * 3 * WAVE)
    panel = read(table([whole, *parts], [name, *"ABC"]))
    assert panel.regions == list("ABC")
    noted(panel, f"Left out {name}")


def test_a_whole_that_is_asked_for():
    parts = waves(3)
    counts = table([*parts, parts.sum(axis=0)])
    assert read(counts, regions="D").regions == ["D"]
    assert "out of the option regions" in refusal(counts, regions=list("ABCD"))


def test_areas_within_areas_stop():
    parts = waves(4)
    counts = [*parts, parts[:2].sum(axis=0), parts[2:].sum(axis=0), parts.sum(axis=0)]
    assert "add up to 2 times G" in refusal(table(counts))


@pytest.mark.parametrize("size", [0.1, 1, 100])
def test_a_region_as_large_as_the_others_together_is_kept(size):
    for seed in range(5):
        counts = [*waves(2, size * WAVE, seed), *waves(1, 2 * size * WAVE, seed + 10)]
        assert read(table(counts)).regions == list("ABC")


@pytest.mark.parametrize(
    ("totals", "new"),
    [
        ([0, 40, 90, 0, 0], [0, 40, 50, NAN, NAN]),
        ([0, 40, 0, 0, 130], [0, 40, NAN, NAN, 90]),
        ([0, 400, 0, 0, 7], [0, 400, -400, 0, 7]),  # A new season's count begins.
        ([0, 1, 0, 0, 0], [0, 1, -1, 0, 0]),  # One case is revised away.
    ],
)
def test_totals_that_turn_to_zero(totals, new):
    equal(read(series(totals), totals="cases").counts[0, 0], new)


def test_more_cases_than_people():
    side = pd.DataFrame({"region": ["A", "B"], "population": [1250.5, 90_000]})
    message = refusal(table(waves(2)), side=side)
    assert "population in A (" in message and "B (" not in message
    for given in ({"side": side}, {}):
        counts = table(waves(1), **({} if given else {"population": 1250.5}))
        panel = read(counts, scale={"population": 0.001}, **given)
        equal(panel.dataset["population"], [1_250_500])
    winters = series([9, 12, 8, 11] * 100, step=7, population=1000)  # People fall ill again.
    assert np.nansum(read(winters).counts) == 4000


@pytest.mark.parametrize("header", ["share_pos", "pct_positive", "humidity", "school_absence"])
@pytest.mark.parametrize("repeat", [1, 7])
def test_a_measurement_must_be_named_to_be_an_npi(header, repeat, write):
    share = (WAVE / 1000).round(3).repeat(repeat)
    counts = table(waves(2, WAVE.repeat(repeat)), masks=share > 0.2, **{header: share})
    assert f'--ignore "{header}"' in refusal(counts)
    assert read(counts, ignore=header).npis == ["masks"]
    assert read(counts, npis=header).npis == [header]
    path = write(counts.to_csv(index=False))
    assert npistan.study(path, npis=["masks"]).panel().npis == ["masks"]


def test_npis_that_are_shares_or_are_phased_in_need_no_naming():
    ramp, wearing = np.interp(range(40), [10, 24], [0, 1]), np.linspace(0.2, 0.8, 40)
    counts = table(waves(2), app=ramp, y=(ramp * 4).round() / 5, mask_wearing=wearing)
    counts = counts.assign(case_isolation=counts["y"])
    assert read(counts).npis == ["app", "y", "mask_wearing", "case_isolation"]

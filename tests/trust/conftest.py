from pathlib import Path

import pytest

import npistan
from benchmarks.false_flags import simulated
from tests.support import first_wave

CASES = Path(__file__).parent / "cases"
SHORT = {"chains": 2, "draws": 100, "cores": 1}


@pytest.fixture(scope="session")
def sound_study():
    """Five regions, simulated from the default model."""
    return simulated(0)


@pytest.fixture(scope="session")
def sound_fit(sound_study):
    return npistan.fit(sound_study, **SHORT)


@pytest.fixture(scope="session")
def incomplete_fit():
    return npistan.fit(first_wave(CASES / "incomplete-last-days.csv"), **SHORT)

import os
from pathlib import Path

import pytest
from hypothesis import settings

import npistan

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of published data. Without it a test is skipped, or fails in CI."""
    folder = os.environ.get("NPISTAN_DATA")
    if not folder or not Path(folder).is_dir():
        stop = pytest.fail if os.environ.get("NPISTAN_REQUIRE_ALL") else pytest.skip
        stop("NPISTAN_DATA does not name the folder of published data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def example_fit():
    return npistan.fit("example")


@pytest.fixture(scope="session")
def brauner_fit(real_data):
    return npistan.fit("brauner")

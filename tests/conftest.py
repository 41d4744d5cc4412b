import os
import tempfile
from pathlib import Path

import loopback_only
import own_network
import pytest
from hypothesis import settings

import npistan

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

PUBLISHED = "NPISTAN_DATA_FOR_TESTS"  # a name that npistan ignores, and xdist's workers inherit


def pytest_configure(config):
    """Tests run as a newcomer's would: no network, no published data, and an empty cache."""
    own_network.enter()
    loopback_only.install()
    if folder := os.environ.pop("NPISTAN_DATA", ""):
        os.environ[PUBLISHED] = str(Path(folder).resolve())
    if not hasattr(config, "workerinput"):  # xdist's workers inherit it, and compile a model once
        cache = tempfile.TemporaryDirectory(prefix="npistan-tests-")
        config.add_cleanup(cache.cleanup)
        os.environ["NPISTAN_CACHE"] = cache.name


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Only a test that asks for ``real_data``, or whose fixtures do, sees NPISTAN_DATA."""
    with pytest.MonkeyPatch.context() as patch:
        if PUBLISHED in os.environ and "real_data" in getattr(item, "fixturenames", ()):
            patch.setenv("NPISTAN_DATA", os.environ[PUBLISHED])
        return (yield)


@pytest.fixture(scope="session")
def real_data():
    """The folder of published data. Without it a test is skipped, or fails in CI."""
    folder = os.environ.get(PUBLISHED)
    if not folder or not Path(folder).is_dir():
        stop = pytest.fail if os.environ.get("NPISTAN_REQUIRE_ALL") else pytest.skip
        stop("NPISTAN_DATA does not name the folder of published data")
    return Path(folder)


@pytest.fixture(scope="session")
def example_fit():
    return npistan.fit("example")


@pytest.fixture(scope="session")
def brauner_fit(real_data):
    return npistan.fit("brauner")

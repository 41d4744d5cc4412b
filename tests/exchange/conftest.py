import pytest

import npistan
from tests.support import QUICK, small_study


@pytest.fixture(scope="session")
def small_fit():
    """Weekly deaths, gaps, and an effect that is fixed."""
    options = {"fixed_effects": {"masks": 0.1}}
    return npistan.fit(small_study(weekly=True), options=options, cores=1, **QUICK)

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import npistan
from tests.support import first_wave

matplotlib.use("agg")

# A few draws of a few regions, which pass for converged: for tests that need no accuracy.
QUICK = {"chains": 2, "warmup": 15, "draws": 8, "daily_draws": 8, "min_ess": 0.1, "max_rhat": 1e6}
HTML = "<img src=x onerror=alert(1)></script>"
DOLLARS = r"$5 to $\frac"
FORMULA = "=1+1"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def small_table(n_regions=3):
    table = npistan.study("example").panel().to_frame()
    return table[table["region"].isin(table["region"].unique()[:n_regions])]


def texts(axes):
    """Every text that a figure shows, as drawn."""
    figure = np.ravel(axes)[0].figure
    figure.draw_without_rendering()
    found = figure.findobj(matplotlib.text.Text)
    return {own._preprocess_math(own.get_text())[0].replace("\n", " ") for own in found}


@pytest.fixture(scope="session")
def odd_study():
    """Names that HTML, matplotlib or a spreadsheet would act on; two NPIs are reported as one."""
    table = small_table().rename(
        columns={"masks": HTML, "schools_closed": DOLLARS, "stay_home": FORMULA}
    )
    names = {"Region A": "<b>A</b>", "Region B": "$B$", "Region C": "=C1"}
    table["region"] = table["region"].map(names)
    effects = {HTML: [HTML], "=$both$": [DOLLARS, FORMULA]}
    return npistan.study(first_wave(table), name="<i>odd</i>", effects=effects, **QUICK)


@pytest.fixture(scope="session")
def odd_fit(odd_study):
    return npistan.fit(odd_study, model="different-effects", cores=1)


@pytest.fixture(scope="session")
def additive_fit():
    return npistan.fit(first_wave(small_table()), model="additive", cores=1, **QUICK)

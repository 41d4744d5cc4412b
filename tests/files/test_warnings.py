import numpy as np
import pandas as pd

from npistan._panel.panel import make_panel
from npistan._panel.warnings import design_warnings

DAYS = np.arange(30)
SWITCH = np.array([DAYS > 10, DAYS > 15])


def warnings(cases=5.0, span=1, **npis):
    counts = {"cases": np.broadcast_to(cases, (2, 30))}
    active = {name: np.broadcast_to(values, (2, 30)) for name, values in npis.items()}
    dates = pd.date_range("2020-03-01", periods=30)
    return design_warnings(make_panel(["A", "B"], dates, counts, active, span={"cases": span}))


def test_a_sound_design_has_none():
    assert warnings(masks=SWITCH, curfew=SWITCH[::-1]) == []


def test_npis_that_cannot_be_told_apart():
    found = warnings(off=0, on=1, local=[[0], [1]], masks=SWITCH, curfew=SWITCH)
    assert [text.split(",")[0] for text in found] == [
        "off is never active",
        "on is always active",
        "local never changes within a region",
        "masks and curfew are identical",
    ]


def test_days_after_the_last_count_do_not_help():
    (found,) = warnings(np.where(DAYS < 20, 5, np.nan), late=DAYS > 25)
    assert "late is never active before a region's last count" in found


def test_thin_series():
    (found,) = warnings([np.where(DAYS < 5, 50, np.nan), DAYS == 3])
    assert "A (250 in 5 days), B (1 in 30 days)" in found
    assert warnings(np.where(DAYS % 7 == 6, 50, np.nan), span=7) == []

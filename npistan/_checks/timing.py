"""What the dates of the NPIs rule out, whatever the counts are."""

import numpy as np

from npistan._panel.panel import Panel

MOST_DAYS_APART = 3  # dates of NPIs and mean delays are seldom known better than this


def timing(panel: Panel) -> tuple[list[str], dict[str, list[str]]]:
    """The NPIs that never change within a region; and for each other, those it coincides with.

    Two coincide if they never differ for more than MOST_DAYS_APART days in a row. Days after a
    region's last count cannot inform an effect, and are not looked at.
    """
    informs = _informs(panel)
    columns = dict(zip(panel.npis, np.moveaxis(panel.active, -1, 0), strict=True))
    unchanging = [n for n, own in columns.items() if not ((own != own[:, :1]) & informs).any()]
    changing = [npi for npi in columns if npi not in unchanging]

    def coincide(one: str, other: str) -> bool:
        days = np.pad((columns[one] != columns[other]) & informs, ((0, 0), (1, 0))).cumsum(axis=1)
        run = MOST_DAYS_APART + 1
        return one != other and not (days[:, run:] - days[:, :-run] == run).any()

    return unchanging, {one: [n for n in changing if coincide(one, n)] for one in changing}


def switched_once(panel: Panel) -> list[str]:
    """If only one region has counts: the NPIs that neither come in nor are lifted twice there.

    Steps in a row that go the same way are one switch.
    """
    informs = _informs(panel)
    if informs.any(axis=1).sum() != 1:
        return []
    steps = np.sign(np.diff(panel.active[informs], axis=0)).T
    turns = (np.count_nonzero(np.diff(own[own != 0])) for own in steps)
    return [npi for npi, count in zip(panel.npis, turns, strict=True) if count <= 1]


def _informs(panel: Panel) -> np.ndarray:
    """By region: the days up to its last count."""
    observed = ~np.isnan(panel.counts).all(axis=0)
    return np.logical_or.accumulate(observed[:, ::-1], axis=1)[:, ::-1]

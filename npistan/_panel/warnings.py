"""What in a panel will keep a fit from telling the effects apart."""

import numpy as np

from npistan._errors import listing
from npistan._panel.panel import Panel

FEWEST_DAYS = 14
FEWEST_EVENTS = 10


def design_warnings(panel: Panel) -> list[str]:
    """Warnings about NPIs that never change or that coincide, and about thin series."""
    return [*_about_npis(panel), *_about_series(panel)]


def _about_npis(panel: Panel) -> list[str]:
    warnings = []
    alike: dict[bytes, list[str]] = {}
    observed = ~np.isnan(panel.counts).all(axis=0)
    # Days after a region's last count cannot inform an effect.
    informs = np.logical_or.accumulate(observed[:, ::-1], axis=1)[:, ::-1]
    if not informs.any():
        return []
    for index, name in enumerate(panel.npis):
        values = panel.active[:, :, index]
        seen = values[informs]
        if not seen.any():
            when = " before a region's last count" if values.any() else ""
            warnings.append(
                f"{name} is never active{when}, so its estimate will only repeat the prior. "
                "Leave it out."
            )
        elif ((values == values[:, :1]) | ~informs).all():
            how = "is always active" if (seen == 1).all() else "never changes within a region"
            warnings.append(
                f"{name} {how}, so its effect cannot be told from the regions' R0. "
                "Leave it out, or add days from before it began."
            )
        else:
            alike.setdefault((seen + 0.0).tobytes(), []).append(name)
    warnings += [
        f"{' and '.join(names)} are identical, so only their joint effect can be estimated. "
        "Keep one of them."
        for names in alike.values()
        if len(names) > 1
    ]
    return warnings


def _about_series(panel: Panel) -> list[str]:
    warnings = []
    for outcome, counts, span in zip(panel.outcomes, panel.counts, panel.span, strict=True):
        # A region's groups share its epidemic, so they are judged together.
        shape = (len(panel.places), -1)
        days = np.where(np.isnan(counts), 0, span).reshape(*shape, len(panel.dates))
        days, events = days.sum(axis=2).max(axis=1), np.nansum(counts.reshape(shape), axis=1)
        thin = [
            f"{region} ({events[row]:g} in {days[row]} days)"
            for row, region in enumerate(panel.places)
            if days[row] < FEWEST_DAYS or events[row] < FEWEST_EVENTS
        ]
        if thin:
            warnings.append(
                f"Too little data on {outcome} to say much about {listing(thin)}: a series needs "
                f"at least {FEWEST_DAYS} observed days and {FEWEST_EVENTS} {outcome}."
            )
    return warnings

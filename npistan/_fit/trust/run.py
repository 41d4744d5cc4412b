"""Every check of the model, as one table."""

import logging
from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from npistan._fit.trust import counts, noise, priors
from npistan._fit.trust.evidence import Evidence, NotApplicableError
from npistan._fit.trust.flags import Flag

COLUMNS = ["check", "state", "message"]
CHECKS = {
    "prior_influence": priors.influence,
    "prior_conflict": priors.conflict,
    "noise_persistence": noise.persistence,
    "noise_alignment": noise.alignment,
    "count_misfit": counts.misfit,
    "last_days": counts.last_days,
    "return_after_zeros": counts.returns,
}
log = logging.getLogger("npistan")


def check_model(tree: xr.DataTree) -> list[tuple[str, str, str]]:
    """Rows of COLUMNS. A check that fails says so, and costs neither the fit nor the others."""
    rows, evidence = [], None
    for name, check in CHECKS.items():
        try:
            evidence = evidence or Evidence(tree)
            with np.errstate(all="ignore"):
                flags = list(check(evidence))
            rows.append(
                (name, "flagged" if flags else "passed", "\n".join(own.message for own in flags))
            )
        except NotApplicableError as reason:
            rows.append((name, "skipped", str(reason)))
        except Exception as error:
            log.debug("The check %s failed:", name, exc_info=True)
            rows.append((name, "failed", f"{type(error).__name__}: {error}"))
    return rows


def flagged_effects(
    tree: xr.DataTree, flagged: Collection[str], effects: Mapping[str, Collection[str]]
) -> dict[str, list[str]]:
    """For each effect, given by its NPIs: those of the ``flagged`` checks that bear on it.

    A fit stores only the messages, so those checks run again. One that no longer finds its flag
    bears on every effect.
    """
    found: dict[str, list[Flag]] = {}
    for name in flagged:
        try:
            with np.errstate(all="ignore"):
                found[name] = list(CHECKS[name](Evidence(tree)))
        except Exception:
            log.debug("The check %s failed:", name, exc_info=True)
    return {
        effect: [
            name
            for name in flagged
            if any(flag.bears_on(effect, npis) for flag in found.get(name) or [Flag("")])
        ]
        for effect, npis in effects.items()
    }

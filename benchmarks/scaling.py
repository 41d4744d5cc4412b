"""How a fit's cost grows with ten times the regions and, separately, ten times the days.

    python -m benchmarks.scaling

Each size is simulated, and runs in its own process: the frame, a short warm-up and some draws of
one chain. Memory is the peak above that of a process that has only imported the libraries.
"""

import json
import resource
import sys
import time

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import npistan
from benchmarks.measuring import measured
from npistan._engine.sampling.chains import Chains
from npistan._model.grid import fitting_grid
from npistan._model.setup import for_fitting, set_up
from npistan._model.stan_data import fitting_density
from npistan._model.start import hints
from npistan._panel.panel import make_panel

# The smallest can fit in a processor's cache, so there are sizes between to show the trend beyond.
SIZES = [(41, 130), (123, 130), (410, 130), (41, 390), (41, 1300)]


def simulated(n_regions: int, n_days: int) -> npistan.Study:
    """Nine NPIs that come and go, so that R stays around 1 for years."""
    rng, day = np.random.default_rng(0), np.arange(n_days)
    active = {f"npi_{i}": (day + rng.integers(80, size=(n_regions, 1))) % 80 < 40 for i in range(9)}
    counts = dict.fromkeys(["cases", "deaths"], np.zeros((n_regions, n_days)))
    panel = make_panel(
        [str(r) for r in range(n_regions)], pd.date_range("2020", periods=n_days), counts, active
    )
    study = npistan.study(panel, priors={"noise_sd": 0.03, "r0_mean": 1.25}, options={"lead_in": 0})
    truth = {
        "alpha": 0.05,
        "r0_sd": 0.005,
        "log_seed": 6,
        "dispersion": 8,
        "gi_mean": 5,
        "gi_sd": 2,
    }
    return (
        npistan.simulate(study, truth)
        .study()
        .change(sampler={"chains": 1, "warmup": 15, "max_depth": 4})
    )


def one_size(n_regions: int, n_days: int) -> dict[str, float]:
    simulated(2, 50)
    threadpool_limits(1)  # as in a fit
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    setup = for_fitting(set_up(simulated(n_regions, n_days)))
    began = time.process_time()
    grid = fitting_grid(setup)
    density = fitting_density(setup, grid)
    chains = Chains(density, hints(setup, grid, density), setup.study.sampler, cores=1)
    assert chains.framed
    ready = time.process_time()
    gradients = chains.draw(30)[1]["n_steps"].sum()
    return {
        "parameters": density.size,
        "set-up and warm-up (s)": ready - began,
        "ms per gradient": 1e3 * (time.process_time() - ready) / gradients,
        "MB": (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024,
    }


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(one_size(*map(int, sys.argv[1:]))))
    else:
        rows = {size: json.loads(measured("-m", "benchmarks.scaling", *size)[1]) for size in SIZES}
        print(pd.DataFrame(rows).T.rename_axis(["regions", "days"]).round(1).to_string())

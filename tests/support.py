"""Small panels, and the pieces of a fit short of sampling."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd

import npistan
from npistan._model.grid import fitting_grid
from npistan._model.setup import for_fitting, set_up
from npistan._model.stan_data import fitting_density
from npistan._model.start import hints
from npistan._panel.panel import Panel, make_panel

FILES = sorted({path.rsplit("/", 1)[1][:-5] for path in npistan.models()["file"]})
PUBLISHED_FILES = [name for name in FILES if name != "general"]
FIRST_WAVE = {"model": "default", "disease": "covid-19"}
AS_FIRST_WAVE = ("--model", "default", "--disease", "covid-19")
QUICK = {"chains": 2, "draws": 20, "warmup": 20}


def small_panel(regions=("North", "NA", "007"), n_days=42, weekly=False):
    """Plausible counts that no model made, with gaps, a short series and staggered NPIs."""
    rng, n = np.random.default_rng(0), len(regions)
    day, starts = np.arange(n_days), rng.integers(8, n_days - 12, (2, n, 1))
    active = {"masks": 0.5 * (day >= starts[0]) + 0.5 * (day >= starts[0] + 4)}
    active["lockdown"] = (day >= starts[1]) & (day < n_days - 3)
    mean = 40 * np.exp(0.12 * day - 0.002 * day**2) * rng.uniform(0.5, 2, (n, 1))
    counts = {"cases": rng.poisson(mean) * 1.0, "deaths": rng.poisson(mean / 10) * 1.0}
    counts["cases"][0, 10:13] = counts["cases"][-1, -9:] = counts["deaths"][-1, -6:] = np.nan
    span = {}
    if weekly:
        counts["deaths"] = pd.DataFrame(counts["deaths"].T).rolling(7).sum().to_numpy().T.copy()
        counts["deaths"][:, day % 7 != 6] = np.nan
        span = {"deaths": 7}
    extra = {
        "population": np.full(n, 3e6),
        "ifr": np.linspace(0.008, 0.012, n),
        "group": np.array((["b", "a"] * n)[:n], dtype=object),
        "tested": np.tile(np.linspace(0.3, 0.6, n_days), (n, 1)),
    }
    dates = pd.date_range("2020-03-02", periods=n_days)
    return make_panel(regions, dates, counts, active, span=span, extra=extra)


def first_wave(source, **changes):
    """A study with the quickest model, and the disease that it was made for."""
    return npistan.study(source, **FIRST_WAVE | changes)


def small_study(*args, **options):
    return first_wave(small_panel(*args, **options))


def prepared(source, **changes):
    study = first_wave(source) if isinstance(source, Panel | pd.DataFrame) else source
    setup = for_fitting(set_up(npistan.study(study, **changes)))
    grid = fitting_grid(setup)
    density = fitting_density(setup, grid)
    return SimpleNamespace(
        setup=setup, grid=grid, density=density, hints=hints(setup, grid, density)
    )


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "npistan", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        **options,
    )

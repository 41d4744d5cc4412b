"""The default model centred on log infections, in JAX, for nutpie.

    python -m benchmarks.nutpie_centred

The command checks the log density against npistan's. Like npistan, the model centres R0, and leaves
out the days that no count depends on and any series with no positive count. Its gradient has the
economies of numpyro_default.py.
"""

import time
from collections.abc import Callable
from typing import Any

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import nutpie
from jax.flatten_util import ravel_pytree
from jax.scipy.special import gammaln
from nutpie.compiled_pyfunc import from_pyfunc
from scipy.ndimage import gaussian_filter1d

import npistan
from benchmarks.numpyro_default import DELAYS, gradient_timer
from npistan._model.grid import fitting_grid
from npistan._model.setup import for_fitting, set_up
from npistan._model.stan_data import fitting_density
from npistan._model.start import hints

FIRST_NOISY, QUIET_END = 30, 10
DELAY_MEAN, DELAY_DISPERSION = (np.array([own[i] for own in DELAYS.values()]).T for i in (0, 1))
POSITIVE = ("r0", "r0_sd", "gi_mean", "gi_sd", "delay_mean", "delay_dispersion", "dispersion")
BEST = {"maxdepth": 9, "tune": 200, "draws": 900, "seed": 2}  # of those in nutpie_centred.json


def normal(x: Any, mean: Any, sd: Any) -> jax.Array:
    """Without its constant."""
    return -0.5 * jnp.sum(((x - mean) / sd) ** 2)


def unconstrained(parameters: dict[str, Any]) -> dict[str, Any]:
    return {name: np.log(x) if name in POSITIVE else x for name, x in parameters.items()}


def toeplitz(pmf: jax.Array, n: int) -> jax.Array:
    """Row t holds `pmf` from column t. By reshaping, as the gradient of a gather is slow."""
    rows = jnp.tile(jnp.pad(pmf, (0, n + 1)), n)
    return rows[: n * (n + len(pmf))].reshape(n, -1)[:, :n]


class Centred:
    """The nodes of a series are its log infections on each noisy day, and on the day before."""

    def __init__(self, panel: npistan.Panel) -> None:
        n_regions, n_days, n_npis = panel.active.shape
        self.outcome, self.region = np.nonzero(np.nansum(panel.counts, axis=2) > 0)
        self.counts = panel.counts[self.outcome, self.region]
        rows = np.c_[np.repeat(np.arange(n_regions), n_days), panel.active.reshape(-1, n_npis)]
        self.patterns, pattern_of = np.unique(rows, axis=0, return_inverse=True)
        self.pattern_of = pattern_of.reshape(n_regions, n_days)
        last = np.array([np.flatnonzero(~np.isnan(y))[-1] for y in self.counts])
        self.is_node = np.arange(FIRST_NOISY - 1, n_days - QUIET_END) <= last[:, None]
        start = {
            "alpha": np.full(n_npis, 0.15),
            "r0": np.full(n_regions, 3.28),
            "r0_sd": 0.4,
            "gi_mean": 5.06,
            "gi_sd": 2.11,
            "delay_mean": DELAY_MEAN[0],
            "delay_dispersion": DELAY_DISPERSION[0],
            "dispersion": np.full(2, 5.0),
            "nodes": self.smoothed_log_counts()[self.is_node],
        }
        self.start, self.unravel = ravel_pytree(unconstrained(start))

    def smoothed_log_counts(self) -> np.ndarray:
        """Moved back by the mean delay, and growing by a fifth a day until they begin."""
        days, paths = np.arange(self.is_node.shape[1]) + FIRST_NOISY - 1, []
        for o, y in zip(self.outcome, self.counts, strict=True):
            seen = np.flatnonzero(~np.isnan(y))
            infected = seen - DELAY_MEAN[0, o]
            path = np.interp(days, infected, np.log(gaussian_filter1d(y[seen], 3) + 0.1))
            paths.append(path + 0.2 * np.minimum(days - infected[0], 0))
        return np.array(paths)

    def jittered_start(self, seed: int) -> np.ndarray:
        """nutpie refuses a start where any slope is exactly 0."""
        return np.random.default_rng(seed).normal(self.start, 0.03)

    def latent(self, q: jax.Array) -> dict[str, jax.Array]:
        """The parameters, and by series the log seed, the noise and the log infections."""
        p = {name: jnp.exp(x) if name in POSITIVE else x for name, x in self.unravel(q).items()}
        mean, sd = p["gi_mean"], p["gi_sd"]
        log_r = jnp.log(p["r0"])[self.patterns[:, 0].astype(int)]
        log_r -= self.patterns[:, 1:] @ p["alpha"]
        growth = (mean / sd**2 * jnp.expm1(log_r * (sd / mean) ** 2))[self.pattern_of][self.region]
        nodes = p["nodes"][np.cumsum(self.is_node).reshape(self.is_node.shape) - 1]
        early, noisy, late = jnp.split(growth, [FIRST_NOISY, growth.shape[1] - QUIET_END], axis=1)
        before = nodes[:, :1] - early @ np.tri(FIRST_NOISY)
        after = nodes[:, -1:] + late @ np.tri(QUIET_END).T
        return p | {
            "log_seed": before[:, 0],
            "noise": self.is_node[:, 1:] * (jnp.diff(nodes) - noisy),
            "log_infections": jnp.concatenate([before[:, 1:], nodes, after], axis=1),
        }

    def log_density(self, q: jax.Array) -> jax.Array:
        p, free = self.latent(q), self.unravel(q)
        total = (
            sum(free[name].sum() for name in POSITIVE)  # the Jacobian
            - jnp.sum(jnp.maximum(5 * p["alpha"], -20 * p["alpha"]))  # asymmetric Laplace
            + normal(p["r0"], 3.28, p["r0_sd"])
            - len(p["r0"]) * free["r0_sd"]
            + normal(p["r0_sd"], 0, 0.5)
            + normal(p["gi_mean"], 5.06, 0.3265)
            + normal(p["gi_sd"], 2.11, 0.5)
            + normal(p["delay_mean"], *DELAY_MEAN)
            + normal(p["delay_dispersion"], *DELAY_DISPERSION)
            + normal(p["dispersion"], 0, 5)
            + normal(p["log_seed"], 0, 50)
            + normal(p["noise"], 0, 0.2)
        )
        each = jnp.split(jnp.exp(p["log_infections"]), [np.sum(self.outcome == 0)])
        for o, (infections, (*_, width)) in enumerate(zip(each, DELAYS.values(), strict=True)):
            mu, k, psi = p["delay_mean"][o], p["delay_dispersion"][o], p["dispersion"][o]
            lag, counts = np.arange(width), self.counts[self.outcome == o]
            pmf = jax.nn.softmax(
                gammaln(lag + k) - gammaln(lag + 1.0) + lag * jnp.log(mu / (mu + k))
            )
            seen = np.flatnonzero(~np.isnan(counts))
            y = counts.ravel()[seen]
            m = (infections @ toeplitz(pmf, counts.shape[1])).ravel()[seen]
            values, times = np.unique(y, return_counts=True)
            total += times @ gammaln(values + psi) + len(y) * (psi * jnp.log(psi) - gammaln(psi))
            total += y @ jnp.log(m) - (y + psi) @ jnp.log(m + psi)
        return total


def timer(panel: npistan.Panel) -> Callable[[], float]:
    model = Centred(panel)
    return gradient_timer(model.log_density, model.start)


def run(study: npistan.Study, settings: dict[str, Any] = BEST) -> dict:
    """One chain's gradient counts, and its lowest bulk ESS of an NPI or a named effect."""
    panel = study.panel()
    model = Centred(panel)
    named = [np.isin(panel.npis, npis) for npis in study.effects.values()]
    effects = np.r_[np.eye(len(panel.npis)), named]
    began = time.process_time()
    gradient = jax.jit(jax.value_and_grad(model.log_density))
    alpha_at = np.asarray(model.unravel(jnp.arange(float(len(model.start))))["alpha"], int)

    def logp(q: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = gradient(q)
        return float(value), np.asarray(slope)

    compiled = from_pyfunc(
        len(model.start),
        lambda: logp,
        lambda *_: lambda q: {"alpha": q[alpha_at]},
        [np.dtype(float)],
        [alpha_at.shape],
        ["alpha"],
        make_initial_point_fn=model.jittered_start,
    )
    trace = nutpie.sample(compiled, chains=1, cores=1, progress_bar=False, **settings)
    sums = trace.posterior["alpha"].values[0] @ effects.T
    gradients = int(trace.sample_stats["n_steps"].sum())
    ess = min(float(arviz.ess(own, method="bulk")) for own in sums.T)
    percent = -100 * np.expm1(-sums[:, len(alpha_at) :])
    return {
        "settings": settings,
        "warmup_gradients": int(trace.warmup_sample_stats["n_steps"].sum()),
        "gradients_per_effective_draw": round(gradients / ess),
        "sampling_gradients": gradients,
        "divergences": int(trace.sample_stats["diverging"].sum()),
        "lowest_ess": round(ess, 1),
        "mean_effects": percent.mean(axis=0).round(1).tolist(),
        "sd_effects": percent.std(axis=0).round(1).tolist(),
        "cpu_seconds": round(time.process_time() - began),
    }


def main() -> None:
    """Both drop constants, so the two log densities must differ alike at points far apart."""
    study = npistan.study("brauner")
    model, setup = Centred(study.panel()), for_fitting(set_up(study))
    grid = fitting_grid(setup)
    stan = fitting_density(setup, grid)
    first, peer = hints(setup, grid, stan), jax.jit(model.log_density)
    steps = np.random.default_rng(1).normal(0, 0.1, (20, stan.size))
    values = []
    for q in first.start + ~first.fixed * steps:
        p = stan.outputs(q)
        nodes = np.log(p["infections"][:, FIRST_NOISY - 1 : -QUIET_END])[model.is_node]
        own = {name: p[name] for name in ("alpha", *POSITIVE)} | {"nodes": nodes}
        values.append((stan.gradient(q)[0], float(peer(ravel_pytree(unconstrained(own))[0]))))
    ours, theirs = np.array(values).T
    gap = np.ptp(ours - theirs)
    print(f"npistan's log density spans {np.ptp(ours):.0f}; its gap to the peer's, {gap:.0e}")
    if not gap < 1e-5:
        raise SystemExit("The peer's posterior is not npistan's.")


if __name__ == "__main__":
    main()

"""The `second-wave` fit, and the same model in NumPyro as Sharma et al. parameterised it.

    python -m benchmarks.second_wave DIR [--peer-only]

A full NumPyro run would take days, so it gets a head start that no real run has: a posterior draw
to begin at, and the posterior's own variances as its diagonal metric. Its step size is adapted on
short trajectories, and then a few full draws are counted.
"""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import npistan
from benchmarks.measuring import lowest_ess, measured_fit
from npistan._engine.stan.density import Density
from npistan._model.grid import fitting_grid
from npistan._model.stan_data import stan_data
from npistan._model.start import hints

PEER_DRAWS = 5


def peer_model(study: npistan.Study) -> Callable[[], None]:
    """With the economies of npistan's gradient: matrix products, and lgamma by distinct count."""
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from jax.scipy.special import gammaln

    panel = study.panel()
    n_regions, n_days, n_npis = panel.active.shape
    group = np.unique(panel.dataset["group"].values, return_inverse=True)[1]
    level = np.maximum(np.arange(n_days) // 7 - 1, 0)
    weights = study.generation_interval.probabilities()[:0:-1]
    lag = np.arange(n_days)[None, :] + 7 - np.arange(n_days + 7)[:, None]

    def renew(past: jax.Array, r: jax.Array) -> tuple[jax.Array, jax.Array]:
        today = r * (weights @ past)
        return jnp.concatenate([past[1:], today[None]]), today

    def model() -> None:
        alpha = numpyro.sample("alpha", dist.AsymmetricLaplace(0.0, 1 / 30, 0.5).expand([n_npis]))
        r0 = numpyro.sample("r0", dist.TruncatedNormal(1.35, 0.3, low=0.1).expand([n_regions]))
        sd = numpyro.sample("noise_sd", dist.HalfNormal(0.15))
        steps = numpyro.sample("steps", dist.Normal().expand([n_regions, level[-1]]))
        seed = jnp.exp(numpyro.sample("log_seed", dist.Normal(0, 3).expand([n_regions])))
        z = numpyro.sample("infection_z", dist.Normal().expand([n_regions, n_days]))
        ratio = numpyro.sample("fatality_ratio", dist.Uniform(0.001, 1).expand([n_regions, 1]))
        psi = numpyro.sample("dispersion", dist.HalfNormal(5.0).expand([2 * (group.max() + 1)]))
        walk = jnp.pad(sd * jnp.cumsum(steps, axis=1), ((0, 0), (1, 0)))[:, level]
        r = r0[:, None] * jnp.exp(walk - panel.active @ alpha)
        past = (np.arange(len(weights)) >= len(weights) - 7)[:, None] * seed
        mean = jax.lax.scan(renew, past, r.T)[1].T
        infections = jnp.concatenate([past[-7:].T, jax.nn.softplus(mean + 5 * z)], axis=1)
        for o, (outcome, scale) in enumerate({"cases": 1, "deaths": ratio}.items()):
            delay = np.r_[study.delay(outcome).probabilities(), 0]
            kernel = delay[np.where((lag >= 0) & (lag < len(delay)), lag, -1)]
            seen = np.nonzero(~np.isnan(panel.counts[o]))
            y, which = panel.counts[o][seen], o * (group.max() + 1) + group[seen[0]]
            m, k = (scale * (infections @ kernel))[seen], psi[which]
            pairs, times = np.unique(np.c_[y, which].astype(int), axis=0, return_counts=True)
            own = psi[pairs[:, 1]]
            shared = times @ (gammaln(pairs[:, 0] + own) + own * jnp.log(own) - gammaln(own))
            numpyro.factor(outcome, shared + y @ jnp.log(m) - (y + k) @ jnp.log(m + k))

    return model


def peer_draws(fit: npistan.Fit) -> dict[str, np.ndarray]:
    """npistan's draws as the peer's parameters; unsampled days are drawn from their prior."""
    daily, rng = fit.tree["daily_draws"].to_dataset(), np.random.default_rng(0)
    posterior = fit.posterior.isel(chain=daily["from_chain"], draw=daily["from_draw"])
    names = ["alpha", "r0", "noise_sd", "log_seed", "fatality_ratio", "dispersion"]
    draws = {name: posterior[name].values for name in names}
    n_days = len(fit.panel.dates)
    more = ((0, 0), (0, 0), (0, n_days - daily.sizes["date"]))
    z, noise = (
        np.pad(daily[n].values, more, constant_values=np.nan) for n in ("infection_z", "noise")
    )
    for name, own in {
        "infection_z": z,
        "steps": noise[..., 14::7] / draws["noise_sd"][:, None, None],
    }.items():
        draws[name] = np.where(np.isnan(own), rng.normal(size=own.shape), own)
    return draws


def peer(fit: npistan.Fit) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_value
    from numpyro.infer.util import unconstrain_fn

    from benchmarks.numpyro_default import seconds_per_gradient

    model, draws = peer_model(npistan.study("second-wave")), peer_draws(fit)
    start = {name: own[0] for name, own in draws.items()}
    print(f"NumPyro: {1e3 * seconds_per_gradient(model, start, 300):.1f} ms a gradient", flush=True)
    free = jax.vmap(lambda own: unconstrain_fn(model, (), {}, own))(draws)
    kernel = NUTS(
        model,
        step_size=1e-3,
        inverse_mass_matrix=np.concatenate([free[n].var(axis=0).ravel() for n in sorted(free)]),
        adapt_mass_matrix=False,
        target_accept_prob=0.75,
        max_tree_depth=(5, 15),
        init_strategy=init_to_value(values=start),
    )
    mcmc = MCMC(kernel, num_warmup=60, num_samples=PEER_DRAWS, progress_bar=False)
    mcmc.run(jax.random.key(1), extra_fields=("num_steps", "accept_prob"))
    found = mcmc.get_extra_fields()
    print(f"NumPyro: steps {found['num_steps']}, mean acceptance {found['accept_prob'].mean():.2f}")


def own_gradient(fit: npistan.Fit) -> float:
    """CPU seconds for one gradient of the Stan model, without the frame or the sampler."""
    grid = fitting_grid(fit._setup)
    density = Density(fit._setup.model.program, stan_data(fit._setup, grid))
    point, began = hints(fit._setup, grid, density).start, time.process_time()
    for _ in range(300):
        density.gradient(point)
    return (time.process_time() - began) / 300


def main(folder: str, *flags: str) -> None:
    if "--peer-only" not in flags:
        cost, fit = measured_fit("second-wave", Path(folder))
        steps = fit.sample_stats["n_steps"]
        print(
            fit,
            f"{cost}; lowest ESS {lowest_ess(fit):.0f}; {steps.mean():.0f} steps a draw",
            sep="\n",
        )
        print(
            f"{1e3 * cost.cpu / steps.sum():.1f} CPU ms a sampling gradient, all else included",
            flush=True,
        )
    print(
        f"npistan: {1e3 * own_gradient(npistan.load(folder)):.1f} ms a gradient of the model alone"
    )
    peer(npistan.load(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])

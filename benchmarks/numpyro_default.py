"""The default model in NumPyro, parameterised as Brauner et al. published it.

The noise and R0 are non-centred and the metric is diagonal. The gradient has the same
economies as npistan's: growth once per distinct NPI pattern, convolution as a matrix product,
lgamma once per distinct count, and no latent series without a positive count.
"""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value

import npistan

numpyro.enable_x64()

DELAYS = {
    "cases": ((10.9283, 0.9387), (5.4066, 0.2690), 32),
    "deaths": ((21.8196, 1.0057), (14.2624, 5.1774), 48),
}


def positive_normal(name: str, mean: float, sd: float) -> Any:
    return numpyro.sample(name, dist.TruncatedNormal(mean, sd, low=0.0))


def build(panel: npistan.Panel) -> tuple[Callable[[], None], dict]:
    """The model and a starting point."""
    active, counts = panel.active, dict(zip(panel.outcomes, panel.counts, strict=True))
    n_regions, n_days, n_npis = active.shape
    rows = np.c_[np.repeat(np.arange(n_regions), n_days), active.reshape(-1, n_npis)]
    patterns, pattern_of = np.unique(rows, axis=0, return_inverse=True)
    pattern_of = pattern_of.reshape(n_regions, n_days)
    lag = np.arange(n_days)[None, :] - np.arange(n_days)[:, None]
    kept = {o: np.flatnonzero(np.nansum(y, axis=1) > 0) for o, y in counts.items()}

    def model() -> None:
        laplace = dist.AsymmetricLaplace(0.0, 0.1, 0.5)
        alpha = numpyro.sample("alpha", laplace.expand([n_npis]))
        kappa = numpyro.sample("kappa", dist.HalfNormal(0.5))
        r0 = 3.28 + kappa * numpyro.sample("z", dist.Normal().expand([n_regions]))
        mean, sd = positive_normal("gi_mean", 5.06, 0.3265), positive_normal("gi_sd", 2.11, 0.5)
        log_r = jnp.log(r0)[patterns[:, 0].astype(int)] - patterns[:, 1:] @ alpha
        growth = (mean / sd**2 * jnp.expm1(log_r * (sd / mean) ** 2))[pattern_of]
        for outcome, regions in kept.items():
            mean_prior, k_prior, width = DELAYS[outcome]
            mu = positive_normal(f"{outcome}_mean", *mean_prior)
            k = positive_normal(f"{outcome}_k", *k_prior)
            psi = numpyro.sample(f"{outcome}_psi", dist.HalfNormal(5.0))
            seed = numpyro.sample(f"{outcome}_seed", dist.Normal(0, 50).expand([len(regions), 1]))
            noise = numpyro.sample(
                f"{outcome}_noise", dist.Normal(0, 0.2).expand([len(regions), n_days - 40])
            )
            steps = growth[regions] + jnp.pad(noise, ((0, 0), (30, 10)))
            infections = jnp.exp(seed + steps @ (lag >= 0).astype(float))
            tau = np.arange(width)
            pmf = jax.nn.softmax(
                gammaln(tau + k) - gammaln(tau + 1.0) + tau * jnp.log(mu / (mu + k))
            )
            kernel = jnp.append(pmf, 0.0)[np.where((lag >= 0) & (lag < width), lag, width)]
            seen = np.nonzero(~np.isnan(counts[outcome][regions]))
            y = counts[outcome][regions][seen]
            m = (infections @ kernel)[seen]
            values, times = np.unique(y, return_counts=True)
            numpyro.factor(
                outcome,
                times @ gammaln(values + psi)
                + len(y) * (psi * jnp.log(psi) - gammaln(psi))
                + y @ jnp.log(m)
                - (y + psi) @ jnp.log(m + psi),
            )

    start = {"alpha": np.full(n_npis, 0.15), "kappa": 0.4, "z": np.zeros(n_regions)}
    start |= {"gi_mean": 5.06, "gi_sd": 2.11}
    for outcome, regions in kept.items():
        start |= {
            f"{outcome}_mean": DELAYS[outcome][0][0],
            f"{outcome}_k": DELAYS[outcome][1][0],
            f"{outcome}_psi": 5.0,
            f"{outcome}_seed": np.full((len(regions), 1), -6.0 if outcome == "cases" else -9.0),
            f"{outcome}_noise": np.zeros((len(regions), n_days - 40)),
        }
    return model, start


def gradient_timer(density: Callable, point: Any, repeats: int = 2000) -> Callable[[], float]:
    """Each call gives the CPU seconds for one gradient, inside a compiled loop."""
    gradient = jax.grad(density)

    def step(_: int, z: Any) -> Any:
        return jax.tree.map(lambda value, slope: value - 1e-12 * slope, z, gradient(z))

    loop = jax.jit(lambda z, n: jax.lax.fori_loop(0, n, step, z))
    jax.block_until_ready(loop(point, 10))

    def seconds() -> float:
        began = time.process_time()
        jax.block_until_ready(loop(point, repeats))
        return (time.process_time() - began) / repeats

    return seconds


def potential(model: Callable[..., None], start: dict) -> tuple[Callable, dict]:
    """The negative log density of the unconstrained parameters, and `start` as those."""
    info = numpyro.infer.util.initialize_model(
        jax.random.key(0), model, init_strategy=init_to_value(values=start)
    )
    return info.potential_fn, info.param_info.z


def seconds_per_gradient(model: Callable[..., None], start: dict, repeats: int) -> float:
    return gradient_timer(*potential(model, start), repeats)()


def timer(panel: npistan.Panel) -> Callable[[], float]:
    return gradient_timer(*potential(*build(panel)))


def run(study: npistan.Study, warmup: int = 300, draws: int = 400) -> dict:
    """One chain at the published target acceptance and tree depth; its gradient counts and ESS."""
    model, start = build(study.panel())
    began = time.process_time()
    kernel = NUTS(
        model,
        target_accept_prob=0.925,
        max_tree_depth=12,
        init_strategy=init_to_value(values=start),
    )
    mcmc = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
    mcmc.warmup(jax.random.key(1), extra_fields=("num_steps",), collect_warmup=True)
    warmup_gradients = int(mcmc.get_extra_fields()["num_steps"].sum())
    mcmc.run(mcmc.post_warmup_state.rng_key, extra_fields=("num_steps", "diverging"))
    alpha = np.asarray(mcmc.get_samples()["alpha"])
    gradients = int(mcmc.get_extra_fields()["num_steps"].sum())
    ess = float(effective_sample_size(alpha[None]).min())
    return {
        "warmup": warmup,
        "draws": draws,
        "warmup_gradients": warmup_gradients,
        "gradients_per_effective_draw": round(gradients / ess),
        "sampling_gradients": gradients,
        "divergences": int(mcmc.get_extra_fields()["diverging"].sum()),
        "lowest_ess": round(ess, 1),
        "median_alpha": np.median(alpha, axis=0).round(3).tolist(),
        "cpu_seconds": round(time.process_time() - began),
    }

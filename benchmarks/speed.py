"""The default fit of `brauner` beside two peers: CPU time on one core to the same lowest ESS.

    python -m benchmarks.speed [--seeds 3] [--rerun-peer {nutpie,NumPyro}]

A peer's run is long, so a JSON file records its gradient counts, and it is charged the lowest of
them: for one chain's warm-up, for each effective draw, and for nothing else. Its gradient is timed
afresh before each seed. npistan is charged for its whole process.
"""

import argparse
import json
import os
import statistics
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from types import ModuleType

import npistan
from benchmarks.measuring import lowest_ess, measured_fit

PEERS = {"nutpie": "nutpie_centred", "NumPyro": "numpyro_default"}


def record(peer: str) -> Path:
    return Path(__file__).with_name(f"{PEERS[peer]}.json")


def module(peer: str) -> ModuleType:
    """On one core, which must be chosen before JAX starts its threads."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    return import_module(f"benchmarks.{PEERS[peer]}")


def rerun(peer: str) -> None:
    runs = [*json.loads(record(peer).read_text()), module(peer).run(npistan.study("brauner"))]
    record(peer).write_text(json.dumps(runs, indent=4) + "\n")


@cache
def timer(peer: str) -> Callable[[], float]:
    return module(peer).timer(npistan.study("brauner").panel())


def seconds_per_gradient(peer: str) -> float:
    return timer(peer)()


def peer_gradients(peer: str) -> tuple[int, float]:
    """The fewest on record for a warm-up, and for each effective draw."""
    runs = json.loads(record(peer).read_text())
    return (
        min(run["warmup_gradients"] for run in runs),
        min(run["gradients_per_effective_draw"] for run in runs),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--rerun-peer", choices=PEERS)
    arguments = parser.parse_args()
    # JAX stays in a process of its own, or its memory would count towards each fit's.
    with ProcessPoolExecutor(1, get_context("spawn")) as jax, tempfile.TemporaryDirectory() as out:
        if arguments.rerun_peer:
            jax.submit(rerun, arguments.rerun_peer).result()
        counts = {peer: peer_gradients(peer) for peer in PEERS}
        for peer, (warmup, per_ess) in counts.items():
            print(f"{peer}: {warmup:,} gradients to warm up, {per_ess:,} for each effective draw")
        ratios = {peer: [] for peer in PEERS}
        for seed in range(1, arguments.seeds + 1):
            seconds = dict(zip(PEERS, jax.map(seconds_per_gradient, PEERS), strict=True))
            cost, fit = measured_fit("brauner", Path(out), "--seed", seed, "--cores", 1)
            ess, gradients = lowest_ess(fit), int(fit.sample_stats["n_steps"].sum())
            print(
                f"seed {seed}: {cost}; ESS {ess:.0f}, {gradients / ess:.0f} gradients each; "
                f"converged {fit.converged}"
            )
            for peer, (warmup, per_ess) in counts.items():
                other = seconds[peer] * (warmup + per_ess * ess)
                ratios[peer].append(other / cost.cpu)
                print(
                    f"  {peer}: {1e3 * seconds[peer]:.2f} ms a gradient, {other:.0f} CPU s, "
                    f"{ratios[peer][-1]:.1f} times as long",
                    flush=True,
                )
        for peer, own in ratios.items():
            print(f"median ratio to {peer}: {statistics.median(own):.1f}")
        print("example:", measured_fit("example", Path(out))[0])


if __name__ == "__main__":
    main()

"""The default fit of `brauner` beside NumPyro: CPU time to the same lowest ESS.

    python -m benchmarks.speed [--seeds 3] [--rerun-peer]

The peer's gradient counts are recorded in numpyro_default.json, because its run is long; its
gradient is timed afresh, on one core. It is charged for the gradients of one chain's warm-up and of
its draws, and for nothing else. npistan is charged for its whole process.
"""

import argparse
import json
import os
import tempfile
from pathlib import Path

import npistan
from benchmarks.measuring import lowest_ess, measured, measured_fit

RECORD = Path(__file__).with_name("numpyro_default.json")


def peer(rerun: bool) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    from benchmarks import numpyro_default

    panel = npistan.study("brauner").panel()
    model = numpyro_default.build(
        panel.active, dict(zip(panel.outcomes, panel.counts, strict=True))
    )
    if rerun:
        RECORD.write_text(json.dumps(numpyro_default.run(*model), indent=4) + "\n")
    print(numpyro_default.seconds_per_gradient(*model))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--rerun-peer", action="store_true")
    parser.add_argument("--peer-only", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.peer_only:
        return peer(arguments.rerun_peer)
    rerun = ["--rerun-peer"] * arguments.rerun_peer
    gradient = float(measured("-m", "benchmarks.speed", "--peer-only", *rerun)[1])
    record = json.loads(RECORD.read_text())
    per_ess = record["sampling_gradients"] / record["lowest_ess"]
    print(
        f"NumPyro: {1e3 * gradient:.2f} ms a gradient, {per_ess:.0f} gradients per effective draw"
    )
    with tempfile.TemporaryDirectory() as out:
        for seed in range(1, arguments.seeds + 1):
            cost, fit = measured_fit("brauner", Path(out), "--seed", seed)
            ess, gradients = lowest_ess(fit), int(fit.sample_stats["n_steps"].sum())
            other = gradient * (record["warmup_gradients"] + per_ess * ess)
            print(
                f"seed {seed}: {cost}; ESS {ess:.0f}, {gradients / ess:.0f} "
                f"gradients each; converged {fit.converged}; NumPyro {other:.0f} CPU s, "
                f"{other / cost.cpu:.1f} times as long"
            )
        print("example:", measured_fit("example", Path(out))[0])


if __name__ == "__main__":
    main()

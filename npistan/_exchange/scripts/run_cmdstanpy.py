"""Sample this export with CmdStan 2.37 or later: python run_cmdstanpy.py [framed|model]"""

import itertools
import json
import sys
from pathlib import Path

import cmdstanpy
import numpy as np

here = Path(__file__).resolve().parent
program = sys.argv[1] if len(sys.argv) > 1 else "framed"
settings = json.loads((here / "sampler.json").read_text(encoding="utf-8"))
own, chains = settings[program], range(1, settings["chains"] + 1)
if program == "framed":  # its warm-up is done
    data = "framed_data.json"
    options = {"iter_warmup": 0, "adapt_engaged": False, "step_size": own["step_size"]}
    options["metric"] = "diag_e" if own["inv_metric"] else "unit_e"
    options["inv_metric"] = own["inv_metric"] and np.array(own["inv_metric"])
else:
    data, options = "data.json", {"iter_warmup": own["warmup"], "adapt_delta": own["target_accept"]}

model = cmdstanpy.CmdStanModel(stan_file=here / f"{program}.stan")
if any(here.glob("draws/*.csv")):  # `npistan import-draws` reads them all as one run
    earlier = next(p for n in itertools.count(1) if not (p := here / f"draws-{n}").exists())
    (here / "draws").rename(earlier)
    print(f"The earlier draws are now in {earlier}.")
fit = model.sample(
    data=str(here / data),
    chains=len(chains),
    inits=[str(here / f"inits/{program}_{c}.json") for c in chains],
    iter_sampling=settings["draws"],
    seed=settings["seed"],
    max_treedepth=own["max_depth"],
    output_dir=here / "draws",
    sig_figs=17,
    **options,
)

labels = json.loads((here / "labels.json").read_text(encoding="utf-8"))["labels"]
effects = fit.stan_variable("percent_reduction")
for name, draws in zip(labels["n_effect_sets"], effects.T, strict=True):
    print(f"{name}: {draws.mean():.1f}% (sd {draws.std():.1f})")

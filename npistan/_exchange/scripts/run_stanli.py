"""Sample this export with stanli, which needs no compiler: python run_stanli.py [framed|model]"""

import itertools
import json
import re
import sys
from pathlib import Path

import numpy as np
import stanli

here = Path(__file__).resolve().parent
program = sys.argv[1] if len(sys.argv) > 1 else "framed"
settings = json.loads((here / "sampler.json").read_text(encoding="utf-8"))
own, chains = settings[program], range(1, settings["chains"] + 1)
if program == "framed":  # its warm-up is done
    data = "framed_data.json"
    options = {"warmup": 0, "adapt_engaged": False, "step_size": own["step_size"]}
    options["metric"] = "diag_e" if own["inv_metric"] else "unit_e"
    options["inv_metric"] = own["inv_metric"]
else:
    data, options = "data.json", {"warmup": own["warmup"], "delta": own["target_accept"]}

model = stanli.Model(stan_file=here / f"{program}.stan", data=here / data)
fit = model.sample(
    chains=len(chains),
    inits=np.array([model.unconstrain(here / f"inits/{program}_{c}.json") for c in chains]),
    samples=settings["draws"],
    seed=settings["seed"],
    max_depth=own["max_depth"],
    **options,
)

if any(here.glob("draws/*.csv")):  # `npistan import-draws` reads them all as one run
    earlier = next(p for n in itertools.count(1) if not (p := here / f"draws-{n}").exists())
    (here / "draws").rename(earlier)
    print(f"The earlier draws are now in {earlier}.")
(here / "draws").mkdir(exist_ok=True)
names = [re.sub(r"[\[,]", ".", name).rstrip("]") for name in fit.names]
header = ",".join([*stanli.SAMPLER_COLUMNS, *names])
for chain, stats, draws in zip(chains, fit.sampler_stats, fit.draws(), strict=True):
    path = here / f"draws/{program}_{chain}.csv"
    np.savetxt(path, np.c_[stats, draws], "%.17g", ",", header=header, comments="")

labels = json.loads((here / "labels.json").read_text(encoding="utf-8"))["labels"]
for name, draws in zip(labels["n_effect_sets"], fit["percent_reduction"].T, strict=True):
    print(f"{name}: {draws.mean():.1f}% (sd {draws.std():.1f})")

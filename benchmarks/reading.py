"""CPU time and peak memory of reading, for a table and for one with ten times the rows.

    python benchmarks/reading.py

Each reading runs in a fresh process, after a small file has loaded every library. The memory is
the rise in peak resident size over that. Exits with 1 if either grows more than 15-fold.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DAYS = 1096
LARGEST = {"long": 3000, "wide": 3000, "oxcgrt": 200}  # Regions, over three years.
WORST_GROWTH = 15


def write(layout: str, n_regions: int, path: Path) -> None:
    """A seeded table: tidy with eight NPIs, JHU's wide totals, or OxCGRT's with its notes."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(1)
    regions = [f"Region {i}" for i in range(n_regions)]
    dates = pd.date_range("2020-01-01", periods=DAYS)
    cases = rng.poisson(rng.gamma(2, 100, (n_regions, DAYS)))
    region, size = np.repeat(regions, DAYS), cases.size
    if layout == "wide":
        table = pd.DataFrame(cases.cumsum(axis=1), columns=dates.strftime("%m/%d/%y"))
        table.insert(0, "Country/Region", regions)
        table.insert(0, "Province/State", "")
    elif layout == "long":
        columns = {"region": region, "date": np.tile(dates.strftime("%Y-%m-%d"), n_regions)}
        columns |= {"cases": cases.ravel(), "deaths": rng.poisson(2, size)}
        table = pd.DataFrame(columns | {f"npi_{k}": rng.integers(0, 2, size) for k in range(8)})
    else:
        from npistan._files.publishers.oxcgrt import INDICATORS

        columns = {"CountryName": region, "CountryCode": region}
        columns["Date"] = np.tile(dates.strftime("%Y%m%d"), n_regions)
        for code, _, wording in INDICATORS:
            columns[f"{code}M_{wording}"] = rng.integers(0, 4, size)
            columns[f"{code}M_Flag"] = rng.integers(0, 2, size)
            note = np.array(["", 'As announced, "until further notice".\n' * 10], dtype=object)
            columns[f"{code}_Notes"] = note[(rng.random(size) < 0.05).astype(int)]
        table = pd.DataFrame(columns | {"ConfirmedCases": cases.cumsum(axis=1).ravel()})
    table.to_csv(path, index=False)


def peak_mb() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(small: str, path: str) -> None:
    import npistan

    npistan.read(small)
    memory, start = peak_mb(), time.process_time()
    npistan.read(path)
    print(json.dumps([time.process_time() - start, peak_mb() - memory]))


def child(*arguments: object) -> str:
    """Even the writing is done apart: a process inherits its parent's peak memory."""
    command = [sys.executable, __file__, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main() -> int:
    print("| Layout | Region-days | File, MB | CPU, s | Memory, MB |\n|---|--:|--:|--:|--:|")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        small, path = Path(folder, "small_cases.csv"), Path(folder, "cases.csv")
        for layout, largest in LARGEST.items():
            child("write", layout, 1, small)
            results = []
            for n_regions in (largest // 10, largest):
                child("write", layout, n_regions, path)
                seconds, memory = json.loads(child("measure", small, path))
                results.append((seconds, memory))
                size = path.stat().st_size / 1e6
                cells = f"{n_regions * DAYS:,} | {size:.0f} | {seconds:.2f} | {memory:.0f}"
                print(f"| {layout} | {cells} |", flush=True)
            growth = [after / max(before, 1e-3) for before, after in zip(*results, strict=True)]
            print(f"| | ×10 | | ×{growth[0]:.1f} | ×{growth[1]:.1f} |")
            worst = max(worst, *growth)
    return int(worst > WORST_GROWTH)


if __name__ == "__main__":
    if sys.argv[1:2] == ["write"]:
        write(sys.argv[2], int(sys.argv[3]), Path(sys.argv[4]))
    elif sys.argv[1:2] == ["measure"]:
        measure(*sys.argv[2:])
    else:
        sys.exit(main())

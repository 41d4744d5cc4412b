"""Simulated influenza over several winters, with school holidays and age groups.

    python -m benchmarks.worlds.seasons WORLD --seed N --out DIR

Six regions in three holiday zones report weekly visits for four years, over a background of other
illness. Each winter brings a new strain, with its own transmissibility, immunity and share
reported. Holidays cut the contacts among children. Masks act on all contacts, and a campaign does
nothing.

    seasons   everybody mixes alike, and holidays act on all contacts
    ages      three age groups mix by a contact matrix, and differ in immunity and reporting

DIR gets table.csv (counts, dated on each week's last day), measures.csv (a list of NPIs), side.csv
(populations), truth.csv, and for `ages` contacts.csv (a person's daily contacts with each group).
The truth is the percent reduction in R, the largest eigenvalue of the next-generation matrix, as a
mean on the log scale over the infections while a measure is in force. With `ages` it also has the
reduction in each group's infections, as `holiday[child]`.
"""

import numpy as np
import pandas as pd

from benchmarks.worlds.simulator import delay_weights, generation_weights, write_world

WORLDS = ("seasons", "ages")
NPIS = ("holiday", "masks", "campaign")
GROUPS, SHARES = ("child", "adult", "senior"), np.array([0.2, 0.6, 0.2])
CONTACTS = np.array([[9.0, 4.5, 0.5], [1.5, 9.0, 1.0], [0.5, 3.0, 2.5]])  # reciprocal for SHARES
REGIONS, WINTERS = 6, 4
FIRST = pd.Timestamp("2014-08-04")  # a Monday
DAYS = WINTERS * 364


def draw_measures(rng: np.random.Generator) -> np.ndarray:
    """By region, day and NPI. The winter holiday is staggered, and the zones take turns."""
    active = np.zeros((REGIONS, DAYS, len(NPIS)), int)
    for region, winter in np.ndindex(REGIONS, WINTERS):
        turn, year = 7 * ((region + winter) % 3), 364 * winter
        for start in (75, 138, 187 + turn, 250 + turn):
            active[region, year + start : year + start + 16, 0] = 1
        for npi in (1, 2):
            start = year + rng.integers(120, 210)
            active[region, start : start + rng.integers(21, 43), npi] = rng.random() < 0.5
    return active


def simulate(world: str, seed: int) -> dict[str, pd.DataFrame]:
    """The tables of one of `WORLDS`, by file name."""
    if world not in WORLDS:
        raise ValueError(f"Unknown world {world!r}. Choose from {', '.join(WORLDS)}.")
    rng, ages = np.random.default_rng(seed), world == "ages"
    shares, contacts = (SHARES, CONTACTS) if ages else (np.ones(1), np.ones((1, 1)))
    n = len(shares)
    active = draw_measures(rng)
    cuts = np.zeros((len(NPIS), n, n))
    cuts[0, 0, 0] = rng.uniform(0.3, 0.6) if ages else rng.uniform(0.08, 0.25)
    cuts[1] = rng.uniform(0.05, 0.2)
    people = np.round(2e6 * np.exp(rng.uniform(-0.7, 0.7, (REGIONS, 1))) * shares)
    generation, delay = generation_weights(3.2, 2.1, 14), delay_weights(6.4, 5, 28)

    def radius(matrices: np.ndarray) -> np.ndarray:
        return np.abs(np.linalg.eigvals(matrices)).max(-1)

    infections, due = np.zeros((REGIONS, n, DAYS)), np.zeros((REGIONS, n, DAYS + len(delay)))
    logs, weights = np.zeros((2, len(NPIS), n + 1))
    for t in range(DAYS):
        if t % 364 == 0:
            susceptible = (
                rng.uniform(0.6, 0.8)
                * np.array([1.15, 0.9, 0.8])[:n]
                * rng.uniform(0.96, 1.04, (REGIONS, n))
            )
            scale = rng.uniform(1.25, 1.4) / radius(susceptible.mean(0)[:, None] * contacts)
            reported = (
                rng.uniform(0.05, 0.1)
                * np.array([1.5, 0.8, 1.0])[:n]
                * rng.uniform(0.8, 1.25, (REGIONS, 1))
            )
            arrival = rng.integers(60, 110) + rng.integers(-10, 11, (REGIONS, 1))
        if t % 7 == 0:
            weekly = np.exp(rng.normal(0, 0.025, (REGIONS, 1, 1)))
        winter = np.cos(2 * np.pi * (t % 364 - 170) / 364)
        left = 1 - active[:, t, :, None, None] * cuts
        matrix = (
            scale
            * np.exp(0.2 * (winter - 1))
            * weekly
            * susceptible[..., None]
            * contacts
            * left.prod(1)
        )
        past = infections[..., :t][..., ::-1][..., : len(generation)]
        pressure = (past @ generation[: past.shape[-1]] / people)[..., None]
        mean = people * (matrix @ pressure)[..., 0]
        imports = 1e-6 * people * ((t % 364 >= arrival) & (t % 364 < 260))
        infections[..., t] = rng.poisson(rng.gamma(mean + 1e-9) + imports)
        susceptible = np.maximum(susceptible - infections[..., t] / people, 0)
        due[..., t : t + len(delay)] += (reported * infections[..., t])[..., None] * delay
        due[..., t] += 6e-6 * people * (1 + 0.5 * winter)
        for npi in np.flatnonzero(active[:, t].any(0)):
            without = matrix / left[:, npi]
            kept = np.c_[
                (mean + 1e-9) / (people * (without @ pressure)[..., 0] + 1e-9),
                radius(matrix) / radius(without),
            ]
            weight = np.c_[infections[..., t], infections[..., t].sum(1)] * active[:, t, npi, None]
            logs[npi] += (weight * np.log(kept)).sum(0)
            weights[npi] += weight.sum(0)

    expected = due[..., :DAYS].reshape(REGIONS, n, -1, 7).sum(-1)
    names = [f"Region {r + 1}" for r in range(REGIONS)]
    series = pd.MultiIndex.from_product([names, GROUPS[:n]], names=["region", "group"]).to_frame(
        index=False
    )
    weeks = pd.DataFrame(
        {"date": pd.date_range(FIRST + pd.Timedelta(days=6), periods=DAYS // 7, freq="7D")}
    )
    switches = np.diff(active.transpose(0, 2, 1), prepend=0, append=0)
    (region, npi, start), end = np.nonzero(switches > 0), np.nonzero(switches < 0)[2] - 1
    dates = pd.date_range(FIRST, periods=DAYS)
    percent = (-100 * np.expm1(logs / weights)).round(2) + 0
    truth = dict(zip(NPIS, percent[:, -1], strict=True))
    truth |= {f"{NPIS[i]}[{GROUPS[g]}]": percent[i, g] for i, g in np.ndindex(len(NPIS), n * ages)}
    tables = {
        "table": series.merge(weeks, how="cross").assign(
            cases=rng.negative_binomial(150, 150 / (150 + expected)).ravel()
        ),
        "measures": pd.DataFrame(
            {
                "region": np.take(names, region),
                "npi": np.take(NPIS, npi),
                "start": dates[start],
                "end": dates[end],
            }
        ),
        "side": series.assign(population=people.astype(int).ravel()),
        "truth": pd.DataFrame(truth.items(), columns=["effect", "percent"]),
    }
    if ages:
        return tables | {
            "contacts": pd.DataFrame(contacts, pd.Index(GROUPS, name="group"), GROUPS).reset_index()
        }
    return {name: table.drop(columns="group", errors="ignore") for name, table in tables.items()}


if __name__ == "__main__":
    write_world(__doc__, WORLDS, simulate)

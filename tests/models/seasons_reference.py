"""The general model with seasons and groups in plain NumPy, on the data's real dates.

It works forward one region, season and day at a time. The terms for uptake, fatigue, wrong dates
and imports are off: general_reference.py has those. The epidemics' weeks and the baseline are data.
"""

import numpy as np
from scipy import stats

from tests.models.general_reference import bumps, tents, walk
from tests.models.reference import Reference, log_prior

LEAD = 14


class Seasonal(Reference):
    """For weekly cases, in a panel in which every region has an epidemic in every season."""

    def __init__(self, study, panel):
        super().__init__(study, panel, "random-walk", LEAD)
        self.n, self.data = len(panel.groups), panel.dataset
        season = self.data["season"].values
        is_fitted = (self.data["in_epidemic"].values > 0) & ~np.isnan(panel.counts[0])
        self.epidemics = [
            (
                s,
                np.arange(first, first + self.n),
                np.flatnonzero(is_fitted[first] & (season == own)),
            )
            for s, own in enumerate(dict.fromkeys(season))
            for first in range(0, len(panel.regions), self.n)
        ]
        self.n_seasons = len(set(season))

    def matrix(self, p):
        people = self.data["population"].values.reshape(-1, self.n).sum(axis=0)
        if "contacts" in self.data.coords:
            contacts = self.data["contacts"].values[: self.n]
        else:
            contacts = (
                p["own_group"] * np.eye(self.n) + (1 - p["own_group"]) * people / people.sum()
            )
        values, vectors = np.linalg.eig(contacts)
        per_head = np.abs(vectors[:, values.real.argmax()])
        per_head = (per_head / per_head.sum() + 1e-6) * self.relative(p) * np.exp(p["prevalence"])
        return (per_head / (contacts @ per_head))[:, None] * contacts

    def relative(self, p):
        return np.exp(p["group_susceptible"] - p["group_susceptible"].mean())

    def alpha(self, p, e):
        """By group and NPI."""
        return p["alpha"] + p["own_effect"][self.n * e : self.n * (e + 1)] + p["group_effect"]

    def log_r(self, p, e, t):
        """By group, on the epidemic's day t."""
        s, rows, ends = self.epidemics[e]
        date = ends[0] - 6 - LEAD + t
        earliest = min(own[0] for season, _, own in self.epidemics if season == s) - 6
        shared = date + LEAD - (earliest - 14) // 7 * 7
        angle = 2 * np.pi * self.panel.dates[date].day_of_year / 365.25
        total = p["season_r"][s] + p["season_weight"] @ [np.cos(angle), np.sin(angle)]
        total += bumps(shared, p["shared_drift"][s :: self.n_seasons])
        total += tents(shared, p["shared_swing"][s :: self.n_seasons]) + tents(t, p["own_swing"][e])
        total += bumps(t, p["smooth_drift"][e]) + walk(t, p["rough_drift"][e])
        r0 = p["r0"][self.n * e : self.n * (e + 1)]
        return np.log(r0) + total - (self.alpha(p, e) * self.panel.active[rows, date]).sum(axis=1)

    def epidemic(self, p, e, shocks):
        """By day and group: infections, and log R with immunity. Then the nodes' log slope."""
        s, rows, ends = self.epidemics[e]
        w, matrix = self.weights(p)[1:], self.matrix(p)
        mean, to_come = w @ np.arange(1, len(w) + 1), w[::-1].cumsum()[::-1]
        people, pace = self.data["population"].values[rows], self.pace(p)
        at_risk = people * p["susceptible"][s] * self.relative(p)
        level = (p["log_seed"][self.n * e : self.n * (e + 1)] - np.log(people)).mean()
        growth = self.log_r(p, e, 0).mean() / mean
        n = list(np.outer(np.exp(level + growth * np.arange(-41, 1)), people))
        chance = self.study.priors["chance"]
        chance = chance.mean / np.hypot(1, chance.sd / chance.mean)
        left, log_slope, log_rs = np.ones(self.n), 0.0, []
        for t in range(LEAD + 7 * len(ends)):
            per_head = np.array(n[::-1][: len(w)]) / people
            if t % 7 == 0:
                size = people @ matrix @ (to_come @ per_head) / to_come.sum()
                variance = pace**2 * (p["weekly_sd"] ** 2 + chance**2 / (7 * size + 40))
                shift = np.sqrt(variance) * shocks[t // 7] - variance / 2
                log_slope += np.log(mean / 7 / np.sqrt(variance))
            log_rs.append(self.log_r(p, e, t) + np.log(left))
            force = np.exp(self.log_r(p, e, t) + shift) * people * (matrix @ (w @ per_head))
            n.append(at_risk * left * (1 - np.exp(-force / at_risk)))
            left = left - n[-1] / at_risk
        return np.array(n), np.array(log_rs), log_slope

    def pace(self, p):
        return p["gi_mean"] / self.study.generation_interval.moments()[0]

    def means(self, p, e, g, infections):
        s, rows, ends = self.epidemics[e]
        lags, row = np.arange(self.study.delay("cases").days), self.n * e + g
        mean, k = p["delay_mean"][0], p["delay_dispersion"][0]

        def stretched(power):
            kernel = stats.nbinom.pmf(lags, k, k / (k + mean)) * (lags + 0.5) ** power
            kernel /= kernel.sum()
            daily = np.convolve(infections, kernel)[42 + LEAD :][: 7 * len(ends)]
            return np.log(daily.reshape(-1, 7).sum(axis=1)), np.log(kernel @ lags)

        (longer, long_mean), (shorter, short_mean) = stretched(1e-4), stretched(-1e-4)
        total = stretched(0)[0] + p["group_delay"][g] * (longer - shorter) / (
            long_mean - short_mean
        )
        total += np.log(p["outcome_share"][0]) + p["share_sd"] * p["share_z"][row, 0]
        total += p["season_share"][s, 0] + p["group_share"][g, 0]
        total += walk(7 * np.arange(len(ends)), p["share_drift"][row])
        days = ends[:, None] - np.arange(7)
        detection = p["detection"][:, 0] + p["detection_sd"] * p["group_detection"][g]
        total += self.panel.active[rows[g], days].mean(axis=1) @ detection
        ratio = p["baseline_ratio"][0] * np.exp(0.2 * p["own_baseline"][row, 0])
        return np.exp(total) + ratio * self.data["baseline"].values[0, rows[g], days].sum(axis=1)

    def runs(self, p):
        noise = iter(p["noise"])
        for e, (_, _, ends) in enumerate(self.epidemics):
            yield self.epidemic(p, e, np.fromiter(noise, float, len(ends) + 2))

    def effect_on_r(self, p, npi):
        """For an NPI of short spells, from the largest eigenvalues in each epidemic."""
        effects, weights = [], []
        for e, (_, log_r, _) in enumerate(self.runs(p)):
            _, rows, ends = self.epidemics[e]
            active = self.panel.active[rows, ends[0] - 6 : ends[-1] + 1, npi]
            if (days := active.any(axis=0)).any():
                during = np.exp(log_r[LEAD:][days].mean(axis=0))[:, None] * self.matrix(p)
                cut = self.alpha(p, e)[:, npi] * active[:, days].mean(axis=1)
                effects.append(np.log(radius(np.exp(cut)[:, None] * during) / radius(during)))
                weights.append(days.sum())
        return np.average(effects, weights=weights)

    def log_density(self, p):
        total, pace = self.shared_priors(p) + stats.norm.logpdf(p["noise"]).sum(), self.pace(p)
        scales = {
            f"{own}_drift": pace * p[f"{own}_drift_sd"] for own in ("shared", "smooth", "rough")
        }
        scales["shared_swing"] = p["shared_swing_ratio"] * scales["shared_drift"]
        scales["own_swing"] = pace * p["swing_ratio"] * p["weekly_sd"]
        scales |= {"own_effect": pace * p["effect_sd"], "own_baseline": 1}
        scales["share_drift"] = p["share_drift_sd"]
        total += sum(stats.norm.logpdf(p[name], 0, sd).sum() for name, sd in scales.items())
        total += stats.t.logpdf(p["detection"], 3, 0, 0.1).sum()
        total += stats.t.logpdf(p["group_detection"], 3, 0, 0.5).sum()
        total += stats.t.logpdf(p["group_effect"], 2, 0, 0.05).sum()
        own, usual = (self.study.priors[k] for k in ("outcome_share[cases]", "outcome_share"))
        total += log_prior(own, p["outcome_share"]) - log_prior(usual, p["outcome_share"])
        for e, (infections, _, log_slope) in enumerate(self.runs(p)):
            _, rows, ends = self.epidemics[e]
            total += log_slope
            for g, row in enumerate(rows):
                mean = self.means(p, e, g, infections[:, g])
                variance = mean * (1 + p["clumping"][0]) + mean**2 / p["dispersion"][0]
                counts = self.panel.counts[0, row, ends]
                total += stats.nbinom.logpmf(
                    counts, mean**2 / (variance - mean), mean / variance
                ).sum()
        return total


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()

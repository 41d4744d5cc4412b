"""The general model in plain NumPy, from the equations in docs/general.md.

It works forward from seeds and standard shocks, one region and one day at a time.
"""

import numpy as np
from scipy import stats

from tests.models.reference import Reference, log_prior


def bumps(day, knots):
    distance = (day - 28 * (np.arange(len(knots)) - 1)) / 28
    weights = np.where(np.abs(distance) < 2, np.cos(np.pi * distance / 4) ** 2, 0)
    return weights @ knots / np.linalg.norm(weights)


def walk(day, steps):
    return np.interp(day, 14 * np.arange(len(steps) + 1), np.r_[0, np.cumsum(steps)]) * np.sqrt(2)


def levelled(log_rate, bend):
    return bend * np.log1p(np.exp(log_rate) / bend)


class General(Reference):
    """With every term on. ``daily`` is the panel before its counts were summed."""

    def __init__(self, study, panel, daily, lead):
        super().__init__(study, panel, "random-walk", lead)
        self.daily, self.n_weeks = daily, -(-(max(self.last) + 1 - lead) // 7)
        self.n_days = lead + 7 * self.n_weeks
        self.population = panel.dataset["population"].values

    def side(self, name, region, day):
        values = self.panel.dataset[name].values[region]
        return values[np.clip(np.asarray(day) - self.lead, 0, len(values) - 1)]

    def delay(self, o):
        return round(self.study.delay(self.panel.outcomes[o]).moments()[0])

    def pace(self, p):
        return p["gi_mean"] / self.study.generation_interval.moments()[0]

    def weekly(self, o, c):
        return self.daily.counts[o, c, : 7 * self.n_weeks].reshape(-1, 7).sum(axis=1)

    def log_r(self, p, c, t):
        x, total = self.panel.active[c, np.clip(np.arange(t + 1) - self.lead, 0, None)], 0
        for i, alpha in enumerate(p["alpha"] + p["effect_sd"] * p["alpha_z"][c]):
            since = t - max([-1, *np.flatnonzero(x[:, i] == 0)]) - 1
            strength = (1 - 0.5 ** ((since + 1) / p["half_time"])) * 0.5 ** (since / p["half_life"])
            total -= alpha * x[t, i] * strength[0]
        total += bumps(t, p["shared_drift"] + p["smooth_drift"][c]) + walk(t, p["rough_drift"][c])
        for end, step in zip((21, 35), p["onset"], strict=True):
            total += self.pace(p) * step * np.interp(t - self.lead, [end - 14, end], [1, 0])
        date = self.panel.dates[0] + np.timedelta64(t - self.lead, "D")
        angle = 2 * np.pi * date.day_of_year / 365.25
        size = np.sin(np.radians(self.panel.dataset["latitude"].values[c])) * np.sqrt(2)
        total += size * p["season_weight"] @ [np.cos(angle), np.sin(angle)]
        share = self.side("variant_share", c, t + self.delay(0) + np.arange(-3, 4)).mean()
        total += np.log(1 + p["advantage"][0] * share)
        unprotected = 1 - p["effectiveness"][0] * self.side("vaccinated_share", c, t - 14)
        total += np.log((unprotected + np.hypot(unprotected, 0.02)) / (1 + np.hypot(1, 0.02)))
        heard = self.daily.counts[1, c, max(t - self.lead - 7, 0) : max(t - self.lead, 0)]
        alarm = heard.mean() if len(heard) else 0
        alarm /= self.population[c] / 1e6 * self.study.options.alarm_level
        return np.log(p["r0"][c]) + total - p["response"] @ (alarm / (alarm + np.r_[0.25, 1, 4]))

    def epidemic(self, p, c, shocks):
        """Infections, and the log slope from the sampled nodes to the shocks."""
        w = self.weights(p)[1:]
        mean, to_come = w @ np.arange(1, len(w) + 1), w[::-1].cumsum()[::-1]
        weekly, n_seeds = p["weekly_sd"] * self.pace(p), self.study.options.seed_days
        seeds = np.exp(p["log_seed"][c] + self.log_r(p, c, 0) / mean * np.arange(1 - n_seeds, 1))
        n, usual = [0.0] * len(w) + list(seeds), self.study.priors["imports"]
        bend = 6 * usual.mean / np.sqrt(1 + (usual.sd / usual.mean) ** 2)
        susceptible, log_slope = 1.0, 0.0
        for t in range(self.n_days):
            past, days = np.array(n[::-1][: len(w)]), min(7, self.n_days - t)
            imports = (t >= self.lead + 28) * levelled(p["log_imports"][c, 0], bend)
            if t % 7 == 0:
                size = to_come @ past / to_come.sum() + days / mean * imports
                variance = weekly**2 + (self.pace(p) * p["chance"][0]) ** 2 / (7 * size + 40)
                shift = np.sqrt(variance) * shocks[t // 7] - variance / 2
                log_slope += np.log(mean / days / np.sqrt(variance))
            force = np.exp(self.log_r(p, c, t) + shift) * (w @ past) + imports
            n.append(self.population[c] * susceptible * (1 - np.exp(-force / self.population[c])))
            susceptible -= n[-1] / self.population[c]
            susceptible += (1 - susceptible) / p["immunity_days"][0]
        return np.array(n[len(w) :]), log_slope

    def means(self, p, o, c, infections):
        """Of each week's count."""
        lags, week, n = self.study.delay(self.panel.outcomes[o]).days, np.arange(self.n_weeks), 2
        mean, k = p["delay_mean"][o], p["delay_dispersion"][o]
        kernel = stats.nbinom.pmf(np.arange(lags), k, k / (k + mean))
        days = self.lead + 7 * week[:, None] + np.arange(7)
        delayed = np.convolve(infections, kernel / kernel.sum())[self.study.options.seed_days :]
        log_share = np.log(p["outcome_share"][o]) + p["share_sd"] * p["share_z"][c, o]
        log_share += walk(7 * week, p["share_drift"][c, o::n])
        for weeks, size in zip((1, 2, 3, 5), p["start_up"][o::n], strict=True):
            log_share += size * np.interp(week, [0, weeks], [1, 0])
        if self.panel.outcomes[o] == "cases":
            tests = np.log(self.side("tests", c, days).mean(axis=1))
            log_share += p["test_elasticity"] * (
                tests - np.log(self.panel.dataset["tests"][c]).mean().item()
            )
        v = self.side("vaccinated_share", c, days - 14 - self.delay(o)).mean(axis=1)
        log_share += p["severity"][o] * v + p["severity"][n + o] * (1 - np.exp(-5 * v))
        quiet = [sorted(self.weekly(o, r))[self.n_weeks // 4] + 1 for r in range(len(p["r0"]))]
        background = p["background"][o] * quiet[c] / stats.gmean(quiet)
        due = np.exp(log_share) * delayed[days].sum(axis=1) + 7 * background
        moved = due * p["late"][c, o::n] * p["late_ratio"][o] / np.sqrt(p["dispersion"][o])
        return due * np.logaddexp(0, 8 * (1 + (np.r_[0, moved[:-1]] - moved) / due)) / 8

    def log_density(self, p):
        total = self.shared_priors(p) + stats.norm.logpdf(p["noise"]).sum()
        for path in ("shared_drift", "smooth_drift", "rough_drift"):
            total += stats.norm.logpdf(p[path], 0, self.pace(p) * p[f"{path}_sd"]).sum()
        total += stats.norm.logpdf(p["log_imports"], np.log(p["imports"])).sum()
        for o, outcome in enumerate(self.panel.outcomes):
            total += stats.norm.logpdf(p["share_drift"][:, o::2], 0, p["share_drift_sd"][o]).sum()
            total += stats.logistic.logpdf(p["late"][:, o::2]).sum()
            own, usual = (
                self.study.priors[k] for k in (f"outcome_share[{outcome}]", "outcome_share")
            )
            total += log_prior(own, p["outcome_share"][o]) - log_prior(usual, p["outcome_share"][o])
        for c, shocks in enumerate(p["noise"].reshape(len(self.panel.regions), -1)):
            infections, log_slope = self.epidemic(p, c, shocks)
            total += log_slope
            for o, outcome in enumerate(self.panel.outcomes):
                counts, mean = self.weekly(o, c), self.means(p, o, c, infections)
                scatter = p["start_up_sd"][o] * np.interp(range(self.n_weeks), [0, 6], [1, 0])
                k = 1 / (1 / p["dispersion"][o] + scatter**2)
                if delay := self.study.options.reporting_delays.get(outcome):
                    below = np.r_[delay.probabilities().cumsum(), np.ones(len(self.panel.dates))]
                    by_day = below[: len(self.panel.dates)][::-1][: 7 * self.n_weeks]
                    mean = mean * by_day.reshape(-1, 7).mean(axis=1)
                variance = mean * (1 + p["clumping"][o]) + mean**2 / k
                size = mean**2 / (variance - mean)
                total += stats.nbinom.logpmf(counts, size, mean / variance).sum()
        return total

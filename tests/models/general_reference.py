"""The general model in plain NumPy, from the equations in docs/general.md.

It works forward from seeds and standard shocks, one region and one day at a time.
"""

import numpy as np
from scipy import stats

from npistan.priors import LogNormal
from tests.models.reference import Reference, log_prior


def bumps(day, knots):
    distance = (day - 28 * (np.arange(len(knots)) - 1)) / 28
    weights = np.where(np.abs(distance) < 2, np.cos(np.pi * distance / 4) ** 2, 0)
    return weights @ knots / np.linalg.norm(weights)


def walk(day, steps):
    return np.interp(day, 14 * np.arange(len(steps) + 1), np.r_[0, np.cumsum(steps)]) * np.sqrt(2)


# For each part of the effects: its share, the place and prior sd of that, and the sd around it.
SHARES = {
    "blurred": ("shared_uptake", 0, 0.5, "uptake_sd"),
    "slow": ("shared_uptake", 1, 0.5, "uptake_sd"),
    "loss": ("shared_loss", 0, 0.4, "loss_sd"),
    "borrowed": ("together", 0, 0.25, "borrowed_sd"),
}


def levelled(log_rate, bend):
    return bend * np.log1p(np.exp(log_rate) / bend)


def tents(day, knots):
    return np.interp(day, 14 * np.arange(len(knots)), knots)


def spread(x, first, last):
    """By day and NPI: the schedule with each switch spread evenly over those days after it."""
    days = np.arange(len(x))
    return np.mean([x[np.clip(days - lag, 0, len(x) - 1)] for lag in range(first, last + 1)], 0)


def age(x):
    days = np.zeros(x.shape)
    for t in range(1, len(x)):
        days[t] = np.where((x[t] > 0) & (x[t - 1] > 0), days[t - 1] + 1, 0)
    return days


class General(Reference):
    """With every term on. ``daily`` is the panel before its counts were summed.

    The regions' smooth counts and their demand for tests are data; other tests check those.
    """

    def __init__(self, study, panel, daily, lead):
        super().__init__(study, panel, "random-walk", lead)
        self.daily, self.n_weeks = daily, -(-(max(self.last) + 1 - lead) // 7)
        self.n_days = lead + 7 * self.n_weeks
        self.population = panel.dataset["population"].values
        self.x = x = panel.active[:, np.clip(np.arange(self.n_days) - lead, 0, None)]
        self.on_imports = np.isin(panel.npis, study.options.import_npis)
        self.blurred = np.array([spread(own, -10, 10) for own in x])
        ages = np.array([age(own) for own in x])
        in_force = x * (np.arange(self.n_days) >= lead)[:, None]
        settled = in_force * (ages >= 14)
        settled = np.where(settled.sum((0, 1)) < in_force.sum((0, 1)) / 4, in_force, settled)
        self.settled, slow = settled, np.array([spread(own, 0, 21) for own in x])
        shapes = self.blurred - x, slow - x, x * (1 - 0.5 ** (ages / 42))
        self.shapes = [
            (own - x * (own * (settled > 0)).sum((0, 1)) / settled.sum((0, 1))) * ~self.on_imports
            for own in shapes
        ]

    def own_alpha(self, p):
        return p["alpha"] + p["own_effect"] * ~self.on_imports

    def alpha_in_force(self, p):
        """The mean effect on log R over the settled region-days."""
        effect = self.own_alpha(p)[:, None] * self.x + self.change_over_time(p)
        return (effect * (self.settled > 0)).sum((0, 1)) / self.settled.sum((0, 1))

    def change_over_time(self, p):
        blurred, slow, worn = self.shapes
        return p["blurred"] * blurred + p["slow"] * slow - p["loss"] * worn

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
        total = -self.own_alpha(p)[c] @ self.x[c, t] - self.change_over_time(p)[c, t].sum()
        now = self.blurred[c, t]
        near = 21 * np.abs(now - self.blurred[c, max(t - 1, 0)])
        others = (now.sum() - now) / (len(now) - 1)
        total -= p["borrowed"] * ~self.on_imports @ (near * (others - now))
        total += tents(t, p["shared_swing"] + p["own_swing"][c])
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

    def exposure(self, p, c, t):
        """The share of it that is local, and the pressure from the one other region."""
        date, counts = t - self.lead + self.delay(0) - 5, self.panel.dataset["smooth_counts"].values
        if not 0 <= date < counts.shape[1] or np.isnan(counts[1 - c, date]):
            return 1, 0
        mixing = p["mixing"][0] * np.interp(t - self.lead, [0, 7], [0, 1])
        week = max(t - self.lead, 0) // 7
        dates = 7 * week + self.delay(0) - 5 + np.arange(7)
        dates = dates[dates < counts.shape[1]]
        under = self.panel.active[1 - c, dates[~np.isnan(counts[1 - c, dates])]].sum(axis=0) / 7
        share = np.exp(self.log_share(p, 0, c)[week] + under @ p["detection"][:, 0])
        per_head = counts[1 - c, date] / self.population[1 - c]
        return 1 - mixing, mixing * self.population[c] * per_head / share

    def with_levelling(self, p):
        """With the share_z that the sampled one stands for, and the log slope of that."""
        sizes = np.exp(p["latent"].reshape(2, -1)[:, 1:])
        attack = np.log(7 * sizes.sum(axis=1) / self.population)
        meant, higher, lower = (np.log(levelled(attack + h, 0.1)) for h in (0, 1e-5, -1e-5))
        share_z = p["share_z"] + (attack - meant)[:, None] / p["share_sd"]
        return p | {"share_z": share_z}, np.log((higher - lower) / 2e-5).sum()

    def with_pinned_shares(self, p):
        """With the shares that the sampled ones stand for, and the log slope of that.

        Each is the slope of a Bayesian regression of the NPIs' parts on their effects.
        """
        p, total = p | {name: p[name].copy() for name, *_ in SHARES.values()}, 0
        for parts, (name, at, prior_sd, sd) in SHARES.items():
            noise = (self.pace(p) * p[sd]).item()
            variance = 1 / (prior_sd**-2 + p["alpha"] @ p["alpha"] / noise**2)
            mean = variance * p["alpha"] @ p[parts] / noise**2
            p[name][at] = mean + np.sqrt(variance) * p[name][at] / prior_sd
            total += np.log(variance) / 2
        return p, total

    def travel(self, p, c, t):
        counts = self.panel.counts[0, c]
        share = p["outcome_share"][0] * np.exp(p["share_sd"] * p["share_z"][c, 0])
        stopped = self.x[c, t, self.on_imports] @ p["import_effect"]
        return np.exp(p["log_travel"][c, 0] - stopped) * np.nanmean(counts) / 7 / share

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
                local, from_others = self.exposure(p, c, t + days // 2)
                size += days / mean * (from_others / local + self.travel(p, c, t + days // 2))
                variance = weekly**2 + (self.pace(p) * p["chance"][0]) ** 2 / (7 * size + 40)
                errors = ((self.blurred - self.x)[c, t : t + 7] ** 2).mean(axis=0)
                variance += errors @ (p["misdating"] * p["alpha"]) ** 2
                shift = np.sqrt(variance) * shocks[t // 7] - variance / 2
                log_slope += np.log(mean / days / np.sqrt(variance))
            local, from_others = self.exposure(p, c, t)
            pressure = local * (w @ past + self.travel(p, c, t)) + from_others
            force = np.exp(self.log_r(p, c, t) + shift) * pressure + imports
            n.append(self.population[c] * susceptible * (1 - np.exp(-force / self.population[c])))
            susceptible -= n[-1] / self.population[c]
            susceptible += (1 - susceptible) / p["immunity_days"][0]
        return np.array(n[len(w) :]), log_slope

    def floors(self, p, c, infections):
        """The seeds are at least about the travellers, and the first infections the neighbours'."""
        first = infections[self.study.options.seed_days + self.lead]
        counts = self.panel.dataset["smooth_counts"].values[1 - c, self.delay(0) - 5]
        nearby = p["mixing"][0] * counts * self.population[c] / self.population[1 - c]
        short = np.log([nearby / first, self.travel(p, c, 0)])
        short -= self.log_share(p, 0, c)[0], p["log_seed"][c]
        return stats.norm.logpdf(np.logaddexp(0, 4 * short) / 4, 0, 0.5).sum()

    def log_share(self, p, o, c):
        """By week, before the NPIs' effects on it."""
        week, n = np.arange(self.n_weeks), 2
        days = self.lead + 7 * week[:, None] + np.arange(7)
        log_share = np.log(p["outcome_share"][o]) + p["share_sd"] * p["share_z"][c, o]
        log_share += walk(7 * week, p["share_drift"][c, o::n])
        for weeks, size in zip((1, 2, 3, 5), p["start_up"][o::n], strict=True):
            log_share += size * np.interp(week, [0, weeks], [1, 0])
        if self.panel.outcomes[o] == "cases":
            tests = np.log(self.side("tests", c, days).mean(axis=1))
            tests -= np.log(self.side("test_demand", c, days)).mean(axis=1)
            usual = np.log(self.panel.dataset["tests"] / self.panel.dataset["test_demand"])
            log_share += p["test_elasticity"] * (tests - usual[c].mean().item())
        v = self.side("vaccinated_share", c, days - 14 - self.delay(o)).mean(axis=1)
        return log_share + p["severity"][o] * v + p["severity"][n + o] * (1 - np.exp(-5 * v))

    def means(self, p, o, c, infections):
        """Of each week's count: without late reports, and with them."""
        lags, n = np.arange(self.study.delay(self.panel.outcomes[o]).days), 2
        mean, k = p["delay_mean"][o], p["delay_dispersion"][o]
        days = self.lead + 7 * np.arange(self.n_weeks)[:, None] + np.arange(7)

        def stretched(power):
            kernel = stats.nbinom.pmf(lags, k, k / (k + mean)) * (lags + 0.5) ** power
            kernel /= kernel.sum()
            delayed = np.convolve(infections, kernel)[self.study.options.seed_days :]
            return np.log(delayed[days].sum(axis=1)), np.log(kernel @ lags)

        log_delayed = stretched(0)[0]
        if o > 0:
            (longer, long_mean), (shorter, short_mean) = stretched(1e-4), stretched(-1e-4)
            log_delayed += p["own_delay"][c, o - 1] * (longer - shorter) / (long_mean - short_mean)
        log_share = self.log_share(p, o, c) + self.x[c, days].mean(axis=1) @ p["detection"][:, o]
        seen = [np.sort(own[~np.isnan(own)]) for own in self.panel.counts[o]]
        quiet = [own[len(own) // 4] + 1 for own in seen]
        background = p["background"][o] * quiet[c] / stats.gmean(quiet)
        due = np.exp(log_share + log_delayed) + 7 * background
        moved = due * p["late"][c, o::n] * p["late_ratio"][o] / np.sqrt(p["dispersion"][o])
        return due, due * np.logaddexp(0, 8 * (1 + (np.r_[0, moved[:-1]] - moved) / due)) / 8

    def log_density(self, p):
        p, total = self.with_levelling(p)
        p, log_slope = self.with_pinned_shares(p)
        total += log_slope + self.shared_priors(p) + stats.norm.logpdf(p["noise"]).sum()
        for path in ("shared_drift", "smooth_drift", "rough_drift"):
            total += stats.norm.logpdf(p[path], 0, self.pace(p) * p[f"{path}_sd"]).sum()
        shared_swing_sd = self.pace(p) * p["shared_swing_ratio"] * p["shared_drift_sd"]
        total += stats.norm.logpdf(p["shared_swing"], 0, shared_swing_sd).sum()
        own_swing_sd = self.pace(p) * p["swing_ratio"] * p["weekly_sd"]
        total += stats.norm.logpdf(p["own_swing"], 0, own_swing_sd).sum()
        for parts, (name, at, _, sd) in SHARES.items():
            mean = p[name][at] * p["alpha"]
            total += stats.norm.logpdf(p[parts], mean, self.pace(p) * p[sd]).sum()
        total += stats.norm.logpdf(p["own_effect"], 0, self.pace(p) * p["effect_sd"]).sum()
        total += stats.t.logpdf(p["detection"], 3, 0, [0.1, 0.02]).sum()
        total += stats.norm.logpdf(p["own_delay"], 0, p["own_delay_sd"]).sum()
        total += stats.norm.logpdf(p["log_travel"], np.log(p["travel"]), 0.5).sum()
        total += stats.norm.logpdf(p["log_imports"], np.log(p["imports"])).sum()
        for o, outcome in enumerate(self.panel.outcomes):
            total += stats.norm.logpdf(p["share_drift"][:, o::2], 0, p["share_drift_sd"][o]).sum()
            delay = self.study.delay(outcome).mean  # the model has its own doubt about that mean
            doubted = LogNormal(mean=delay.mean, sd=(0.05, 0.25)[o] * delay.mean)
            total += log_prior(doubted, p["delay_mean"][o]) - log_prior(delay, p["delay_mean"][o])
            total += stats.logistic.logpdf(p["late"][:, o::2]).sum()
            own, usual = (
                self.study.priors[k] for k in (f"outcome_share[{outcome}]", "outcome_share")
            )
            total += log_prior(own, p["outcome_share"][o]) - log_prior(usual, p["outcome_share"][o])
        for c, shocks in enumerate(p["noise"].reshape(len(self.panel.regions), -1)):
            infections, log_slope = self.epidemic(p, c, shocks)
            total += log_slope + self.floors(p, c, infections)
            for o, outcome in enumerate(self.panel.outcomes):
                counts, (due, mean) = self.weekly(o, c), self.means(p, o, c, infections)
                scatter = p["start_up_sd"][o] * np.interp(range(self.n_weeks), [0, 6], [1, 0])
                k = 1 / (1 / p["dispersion"][o] + scatter**2)
                if delay := self.study.options.reporting_delays.get(outcome):
                    below = np.r_[delay.probabilities().cumsum(), np.ones(len(self.panel.dates))]
                    by_day = below[: len(self.panel.dates)][::-1][: 7 * self.n_weeks]
                    mean = mean * by_day.reshape(-1, 7).mean(axis=1)
                variance = mean * (1 + p["clumping"][o]) + mean**2 / k
                size = mean**2 / (variance - mean)
                exact = stats.nbinom.logpmf(counts, size, mean / variance)
                sigma = np.sqrt(np.log(1 + 1 / due + 1 / p["dispersion"][o]))
                at_least = stats.lognorm.logsf(counts, sigma, scale=due * np.exp(-(sigma**2) / 2))
                is_full = self.panel.dataset["full"].values[c].reshape(-1, 7).any(axis=1)
                total += np.where(is_full & (outcome == "cases"), at_least, exact).sum()
        return total

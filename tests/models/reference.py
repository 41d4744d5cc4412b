"""Every model's log density in plain NumPy, written from the equations in docs/models.md.

It works forward from seeds and noise, one series and one day at a time. It shares no layout,
index or function with the Stan programs.
"""

import numpy as np
from scipy import stats


def log_prior(prior, x, n_npis=1):
    x = np.asarray(x)
    if isinstance(prior, float):
        return 0.0
    match prior.family:
        case "normal":
            law = stats.norm(prior.mean, prior.sd)
        case "half_normal":
            law = stats.halfnorm(scale=prior.sd)
        case "student_t":
            law = stats.t(prior.df, prior.location, prior.scale)
        case "lognormal":
            sigma = np.sqrt(np.log(1 + prior.sd**2 / prior.mean**2))
            law = stats.lognorm(sigma, scale=prior.mean * np.exp(-(sigma**2) / 2))
        case "gamma":
            law = stats.gamma(prior.shape, prior.shift, 1 / prior.rate)
        case "shared_gamma":
            law = stats.gamma(1 / n_npis, -np.log(prior.most) / n_npis)
        case "dirichlet":
            law = stats.gamma(prior.concentration)
        case "inverse_gamma":
            law = stats.invgamma(prior.shape, scale=prior.scale)
        case "exponential":
            law = stats.expon(scale=1 / prior.rate)
        case "uniform":
            law = stats.uniform(prior.lower, prior.upper - prior.lower)
        case "asymmetric_laplace":
            law = stats.laplace_asymmetric(prior.asymmetry, prior.location, 1 / prior.rate)
    return law.logpdf(x).sum()


class Reference:
    """``study`` has all its defaults filled in; ``lead`` days precede the panel.

    ``early`` says whether the nodes of days long before any count are standardised noise.
    """

    def __init__(self, study, panel, family, lead, early=False):
        self.early = early
        self.study, self.panel, self.family, self.lead = study, panel, family, lead
        self.n_days = lead + len(panel.dates)
        self.active = panel.active[:, np.maximum(np.arange(self.n_days) - lead, 0)]
        seen = ~np.isnan(panel.counts)
        everything = range(len(panel.outcomes))
        if family in ("flaxman", "random-walk"):
            self.series = [(r, list(everything)) for r in np.flatnonzero(seen.any(axis=(0, 2)))]
        else:
            self.series = [(r, [o]) for o, r in np.argwhere(seen.any(axis=2))]
        self.last = [lead + np.flatnonzero(seen[o, r].any(axis=0))[-1] for r, o in self.series]

    def noisy(self, t):
        options = self.study.options
        if self.family == "random-walk":
            return t % options.walk_period == 0 and t >= 2 * options.walk_period
        if self.family in ("no-noise", "renewal-no-noise", "flaxman"):
            return False
        start, end = options.quiet_days
        return (start == 0 or t >= self.lead + start) and t < self.n_days - end

    def log_density(self, p):
        """Of the centred parameters: with the slope from log infections to noise."""
        total, shocks = self.shared_priors(p), iter(p.get("noise", ()))
        for s, (region, outcomes) in enumerate(self.series):
            days = [t for t in range(self.last[s] + 1) if self.noisy(t)]
            noise = np.zeros(self.n_days)
            noise[days] = [next(shocks) for _ in days]
            if days:
                total += stats.norm.logpdf(noise[days], 0, p["noise_sd"]).sum()
                total += self.log_slope(p, s, days)
            infections = self.infections(p, s, noise)
            total += sum(self.log_likelihood(p, o, region, infections) for o in outcomes)
        assert next(shocks, None) is None
        return total

    def shared_priors(self, p):
        study, total = self.study, 0.0
        pooled = getattr(study.priors["r0"], "family", None) == "pooled"
        free = [npi not in study.options.fixed_effects for npi in self.panel.npis]
        for name, prior in study.priors.items():
            if name == "r0" and pooled:
                r0 = np.log(p["r0"]) if prior.log else p["r0"]
                total += (
                    stats.norm.logpdf(r0, p["r0_mean"], p["r0_sd"]).sum() - prior.log * r0.sum()
                )
            elif name == "alpha":
                total += log_prior(prior, p["alpha"][free], sum(free))
            elif name in p and (pooled or name not in ("r0_mean", "r0_sd")):
                total += log_prior(prior, p[name])
        if study.generation_interval.family == "gamma":
            total += log_prior(study.generation_interval.mean, p["gi_mean"])
            total += log_prior(study.generation_interval.sd, p["gi_sd"])
        for o, outcome in enumerate(self.panel.outcomes):
            if (delay := study.delay(outcome)).family == "negative_binomial":
                total += log_prior(delay.mean, p["delay_mean"][o])
                total += log_prior(delay.dispersion, p["delay_dispersion"][o])
        standard = [name for name in p if name.endswith("_z") and name != "levelled_share_z"]
        total += sum(stats.norm.logpdf(p[name]).sum() for name in standard)
        if self.family == "flaxman":
            total += stats.norm.logpdf(p.get("regional_effect", []), 0, p["effect_sd"]).sum()
            total += stats.expon.logpdf(p["seed"], scale=p["seed_mean"]).sum()
        return total

    def r(self, p, region):
        x = self.active[region]
        if self.family == "additive":
            a = p["share"] / p["share"].sum()
            return p["r0"][region] * (a[-1] + (1 - x) @ a[:-1])
        alpha = p["alpha"].copy()
        if self.family == "different-effects":
            alpha += p["effect_sd"] * p["alpha_z"][region]
        if self.family == "flaxman":
            for k, npi in enumerate(self.study.options.regional_npis):
                alpha[self.panel.npis.index(npi)] += p["regional_effect"][region, k]
        return p["r0"][region] * np.exp(-x @ alpha)

    def weights(self, p):
        """By lag from 0."""
        interval = self.study.generation_interval
        shift = np.zeros(self.study.options.generation_shift)
        if interval.family != "gamma":
            return np.r_[shift, interval.probabilities()]
        law = stats.gamma((p["gi_mean"] / p["gi_sd"]) ** 2, scale=p["gi_sd"] ** 2 / p["gi_mean"])
        if self.study.options.generation_weights == "density":
            return np.r_[shift, law.pdf(np.arange(interval.days - len(shift)))]
        w = np.diff(np.r_[0, 0, law.cdf(np.arange(1, interval.days) + 0.5)])
        return np.r_[shift, w / w.sum()]

    def log_slope(self, p, s, days):
        if self.family == "autocorrelated-noise":
            return 0.5 * np.log(1 - p["rho"] ** 2)
        if self.family == "random-walk":
            w = self.weights(p)
            lengths = np.diff(
                [*days, min(days[-1] + self.study.options.walk_period, max(self.last) + 1)]
            )
            return np.log(np.average(np.arange(len(w)), weights=w) / lengths).sum()
        if self.family == "noisy-r":
            region, (o,) = self.series[s]
            first = np.flatnonzero(~np.isnan(self.panel.counts[o, region]))[0]
            first += self.lead + 1 - self.panel.span[o, region, first]
            mean, sd = self.study.delay(self.panel.outcomes[o]).moments()
            is_early = self.early & (np.array(days) < first - mean - sd)
            return np.log(np.where(is_early, p["noise_sd"], p["gi_mean"])).sum()
        return 0.0

    def infections(self, p, s, noise):
        """On every day; for the random walk, on the seed days before them too."""
        region, options = self.series[s][0], self.study.options
        r = self.r(p, region)
        if self.family == "flaxman":
            return self.depleting(p, region, r)
        if self.family in ("renewal", "renewal-no-noise", "random-walk"):
            w, n = self.weights(p), [np.exp(p["log_seed"][s])] * options.seed_days
            for value in r * np.exp(np.cumsum(noise) if self.family == "random-walk" else noise):
                n.append(value * sum(a * b for a, b in zip(w[1:], reversed(n), strict=False)))
            seeds, later = np.split(np.array(n), [options.seed_days])
            if self.family != "random-walk":
                return later
            z = np.r_[p["infection_z"][s], np.zeros(self.n_days)][: self.n_days]
            return np.r_[seeds, np.logaddexp(0, later + p["infection_noise"] * z)]
        shape, rate = (p["gi_mean"] / p["gi_sd"]) ** 2, p["gi_mean"] / p["gi_sd"] ** 2
        if self.family == "noisy-r":
            r, noise = r * np.exp(noise), 0
        if self.family == "autocorrelated-noise":
            days, noise = [t for t in range(self.n_days) if self.noisy(t)], noise.copy()
            noise[days[0]] /= np.sqrt(1 - p["rho"] ** 2)
            for t in days[1:]:
                noise[t] += p["rho"] * noise[t - 1]
        return np.exp(p["log_seed"][s] + np.cumsum(rate * (r ** (1 / shape) - 1) + noise))

    def depleting(self, p, region, r):
        options, w = self.study.options, self.weights(p)
        first = np.flatnonzero(self.panel.counts[0, region] > 0)[0]
        start = self.lead + first + 1 - self.panel.span[0, region, first] - options.seed_lead
        population = self.panel.dataset["population"].values[region]
        n = [0.0] * start + [p["seed"][region]] * options.seed_days
        for t in range(len(n), self.n_days):
            force = sum(a * b for a, b in zip(w[1:], reversed(n), strict=False))
            n.append(r[t] * (1 - sum(n) / population) * force)
        return np.array(n)

    def expected(self, p, o, region, infections):
        """On each day of the panel."""
        panel, options, name = self.panel, self.study.options, self.panel.outcomes[o]
        delay = self.study.delay(name)
        if delay.family == "negative_binomial" and not isinstance(delay.mean, float):
            mean, k = p["delay_mean"][o], p["delay_dispersion"][o]
            kernel = stats.nbinom.pmf(np.arange(delay.days), k, k / (k + mean))
            kernel /= kernel.sum()
        else:
            kernel = delay.probabilities()
        if name in options.reporting_rates:
            rate = panel.dataset[options.reporting_rates[name]].values[region]
            infections = infections * np.r_[[rate[0]] * (len(infections) - len(rate)), rate]
        mean = np.convolve(infections, kernel)[: len(infections)]
        mean = np.r_[np.zeros(len(panel.dates)), mean][-len(panel.dates) :]
        if options.weekday:
            factor = np.exp(p["weekday_effect"][o])
            mean = mean * (factor / factor.mean())[panel.dates.day_of_week]
        if self.family == "flaxman":
            return mean * panel.dataset["ifr"].values[region] * p["ifr_noise"][region]
        if self.family == "random-walk" and name != "cases":
            later = [other for other in panel.outcomes if other != "cases"]
            return mean * p["fatality_ratio"][region, later.index(name)]
        return mean

    def log_likelihood(self, p, o, region, infections):
        panel, daily = self.panel, self.expected(p, o, region, infections)
        k = p["dispersion"][0 if self.study.options.dispersion == "shared" else o]
        if self.study.options.dispersion == "group" and "group" in panel.dataset:
            groups = sorted(set(panel.dataset["group"].values))
            k = p["dispersion"][
                o * len(groups) + groups.index(panel.dataset["group"].values[region])
            ]
        days = np.flatnonzero(~np.isnan(panel.counts[o, region]))
        mean = np.array([daily[t + 1 - panel.span[o, region, t] : t + 1].sum() for t in days])
        return stats.nbinom.logpmf(panel.counts[o, region, days], k, k / (k + mean)).sum()

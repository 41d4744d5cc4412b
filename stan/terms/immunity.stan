// Of those who are susceptible, a share 1 - exp(-force / population) is infected each day. That puts
// infections on their true scale. With waning_immunity, 1 / immunity_days of the immune become
// susceptible again each day. With several seasons, each begins with the share `susceptible` of the
// people, and its R0 is that among them. Counts tell only that share times the share reported.
// Its prior alone keeps it below 1, since a bound would be a wall for the sampler.
//! infections.true_scale = "immunity"
//! infections.terms.immunity = { r_term = "immunity_term", needs = "population", simulated = false }
//! infections.terms.waning_immunity = { needs = "population", needs_term = "immunity", on = false, simulated = false }
//! infections.priors.immunity_days = { family = "lognormal", mean = 700, sd = 700 }
//! infections.priors.susceptible = { family = "lognormal", mean = 0.55, sd = 0.12 }
data {
  int has_immunity, has_waning_immunity;
  vector[has_immunity * n_series] series_population;
  vector[6] prior_immunity_days, prior_susceptible;
}
transformed data {
  int has_susceptible = has_immunity * in_seasons;
}
parameters {
  vector<lower=0>[has_waning_immunity] immunity_days;
  vector<lower=0>[has_susceptible * n_seasons] susceptible; //: role = "susceptible"
}
transformed parameters {
  vector[has_immunity * n_series] at_risk = series_population;
  if (has_susceptible) {
    at_risk = at_risk .* susceptible[region_season[series_region]];
  }
}
model {
  susceptible ~ each(prior_susceptible);
  immunity_days ~ each(prior_immunity_days);
}

// Of those who are susceptible, a share 1 - exp(-force / population) is infected each day. That puts
// infections on their true scale. With waning_immunity, 1 / immunity_days of the immune become
// susceptible again each day.
//! infections.true_scale = "immunity"
//! infections.terms.immunity = { r_term = "immunity_term", needs = "population", simulated = false }
//! infections.terms.waning_immunity = { needs = "population", needs_term = "immunity", on = false, simulated = false }
//! infections.priors.immunity_days = { family = "lognormal", mean = 700, sd = 700 }
data {
  int has_immunity, has_waning_immunity;
  vector[has_immunity * n_series] series_population;
  vector[6] prior_immunity_days;
}
parameters {
  vector<lower=0>[has_waning_immunity] immunity_days;
}
model {
  immunity_days ~ each(prior_immunity_days);
}

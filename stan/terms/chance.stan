// Each week's log R has a shift that is Normal(-v / 2, sqrt(v)), so that it leaves the mean alone:
//
//   v = weekly_sd^2 + chance^2 / (7 size + 40)
//
// Size is the epidemic's daily infections at the start of the week, so small epidemics are noisier.
// As in drift.stan, the scales are those of growth. The term switches `chance` alone.
// Several seasons are fitted where their epidemics are large, so `chance` is then its prior's median.
//! infections.terms.chance = { r_term = "chance_term" }
//! infections.priors.weekly_sd = { family = "inverse_gamma", shape = 5, scale = 0.25 }
//! infections.priors.chance = { family = "lognormal", mean = 2.2, sd = 0.9 }
data {
  int has_chance;
  real usual_chance;
  vector[6] prior_weekly_sd, prior_chance;
}
transformed data {
  int has_learned_chance = has_chance * (1 - in_seasons);
}
parameters {
  real<lower=0> weekly_sd; //: nuisance = true, start = 0.9
  vector<lower=0>[has_learned_chance] chance; //: nuisance = true
}
transformed parameters {
  // By series and step: the first part of v. Then the numerator of the second.
  matrix[n_series, n_nodes - 1] step_variance = rep_matrix(square(gi_mean / usual_gi * weekly_sd), n_series, n_nodes - 1);
  real chance_variance = has_chance ? square(gi_mean / usual_gi * (in_seasons ? usual_chance : sum(chance))) : 0;
}
model {
  weekly_sd ~ prior(prior_weekly_sd);
  chance ~ each(prior_chance);
}

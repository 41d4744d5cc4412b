//! summary = "The random-walk model with a yearly wave in R"
//! family = "random-walk"
//! series = "region"
//! delay_floor = 4  # sds: a delay near 0 would let infection_z pass for noise in the counts
//! options.dispersion = "group"
//! priors.alpha = { family = "asymmetric_laplace", rate = 30, asymmetry = 0.5 }
//! priors.r0 = { family = "normal", mean = 1.35, sd = 0.3, lower = 0.1 }
//! priors.infection_noise = 5
//! priors.fatality_ratio = { family = "uniform", lower = 0.001, upper = 1 }
functions {
  #include stages/functions.stan
}
data {
  #include stages/data.stan
  int<lower=0> n_ratios; // the outcomes other than cases
  array[n_counts] int count_ratio; // by region and outcome; one past the end for cases
  matrix[6, n_npis] prior_alpha;
  vector[6] prior_log_seed, prior_noise_sd, prior_infection_noise, prior_fatality_ratio;
  matrix[n_regions, n_days] day_of_year;
}
parameters {
  #include shared/parameters.stan
  vector[n_npis] alpha;
  real<lower=0> noise_sd;
  real<lower=0> amplitude;
  real peak_day;
  real<lower=0> infection_noise; //: nuisance = true
  matrix[n_series, n_days] infection_z;
  matrix<lower=0>[n_regions, n_ratios] fatality_ratio; //: role = "ratio", nuisance = true
  #include infections/parameters.stan
}
transformed parameters {
  matrix[n_regions, n_days] log_r = baseline(r0, n_days) - npi_effects(active, alpha)
    + season(day_of_year, amplitude, peak_day);
  #include infections/walk.stan
  // Without cases, the counts pin only infections times the ratio. So a fit's nodes stand for that.
  if (centred && n_ratios == n_outcomes) {
    log_seed -= log(fatality_ratio[series_region, 1]);
    infections ./= rep_matrix(fatality_ratio[series_region, 1], cols(infections));
  }
  infections = with_added_noise(infections, infection_noise * infection_z); // it does not feed back
  #include counts/delayed.stan
  expected = expected .* append_row(to_vector(fatality_ratio), 1)[count_ratio];
}
model {
  #include stages/priors.stan
  alpha ~ each(prior_alpha);
  amplitude ~ lognormal(log(0.15), 0.6);
  peak_day ~ normal(15, 30);
  log_seed ~ each(prior_log_seed);
  noise_sd ~ prior(prior_noise_sd);
  noise ~ normal(0, noise_sd);
  infection_noise ~ prior(prior_infection_noise);
  to_vector(infection_z) ~ std_normal();
  to_vector(fatality_ratio) ~ each(prior_fatality_ratio);
  counts ~ neg_binomial_2(expected, dispersion[count_dispersion]);
}

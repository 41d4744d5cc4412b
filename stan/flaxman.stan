//! summary = "Renewal with susceptible depletion, fatality ratios and partly pooled NPIs (Flaxman et al.)"
//! family = "flaxman"
//! outcomes = ["deaths"]
//! true_scale = true
//! options.seed_days = 6
//! sampler.adapt_metric = true
//! sampler.target_accept = 0.95
//! priors.alpha = { family = "shared_gamma" }
//! priors.effect_sd = { family = "half_normal", sd = 0.2 }
//! priors.seed_mean = { family = "exponential", rate = 0.03 }
//! priors.ifr_noise = { family = "normal", mean = 1, sd = 0.1, lower = 0 }
functions {
  #include stages/functions.stan
}
data {
  #include stages/data.stan
  vector[n_regions] population, ifr;
  matrix[n_series, n_days] seeding, spreading; // 1 on each series' seed days; 1 after them
  int<lower=0> n_regional_npis;
  array[n_regional_npis] int regional_npi; // the NPIs whose effect differs by region
  array[n_counts] int count_region;
  matrix[6, n_npis] prior_alpha;
  vector[6] prior_effect_sd, prior_seed_mean, prior_ifr_noise;
}
parameters {
  #include shared/parameters.stan
  vector[n_npis] alpha;
  real<lower=0> effect_sd;
  matrix[n_regions, n_regional_npis] regional_effect;
  real<lower=0> seed_mean;
  vector<lower=0>[n_regions] seed; //: like = "seed_mean"
  vector<lower=0>[n_regions] ifr_noise;
}
transformed parameters {
  matrix[n_regions, n_npis] alpha_region = partly_regional(alpha, regional_effect, regional_npi);
  matrix[n_regions, n_days] log_r = baseline(r0, n_days) - npi_effects(active, alpha_region);
  #include infections/depleting.stan
  #include counts/delayed.stan
  expected = expected .* (ifr .* ifr_noise)[count_region];
}
model {
  #include stages/priors.stan
  alpha ~ each(prior_alpha);
  effect_sd ~ prior(prior_effect_sd);
  to_vector(regional_effect) ~ normal(0, effect_sd);
  seed_mean ~ prior(prior_seed_mean);
  seed ~ exponential(1 / seed_mean);
  ifr_noise ~ each(prior_ifr_noise);
  counts ~ neg_binomial_2(expected, dispersion[count_dispersion]);
}
generated quantities {
  matrix[n_series, n_days] R = exp(log_r[series_region,  : ])
    .* (1 - spreading .* (1 - susceptible_share(infections, population[series_region])));
}

// log R falls by alpha for each NPI, times how far it is in force. With regional_effects, a region's
// own effect is Normal(alpha, effect_sd). This scale and those of the next two terms are as in drift.stan.
//
// An effect may vary by region and day. What is reported, `alpha_in_force`, is its mean over the
// region-days on which the NPI has settled. The terms that follow change an NPI's effect from day to
// day, and leave its mean over those days alone. Wrong dates add noise in proportion to alpha.
//! transmission.terms.regional_effects = { needs_regions = 2, simulated = false, early_days = 35, unless = ["several_seasons"] }
//! transmission.priors.effect_sd = { family = "inverse_gamma", shape = 3, scale = 0.12 }
//! transmission.learned.effect_sd = "the sd of the NPIs' effects on log R between regions"
functions {
  #include functions/schedules.stan
  #include functions/pinned_shares.stan
}
data {
  int has_regional_effects;
  row_vector[n_npis] is_measure, is_estimated; // 0 for a covariate; 0 if its effect is fixed
  array[n_regions] matrix[n_days, n_npis] days_active;
  int n_fitted_days; // a scenario has other NPIs and days than these, which the fit had
  array[n_regions] matrix[n_fitted_days, n_npis] fitted_active, fitted_days_active;
  matrix[n_regions, n_fitted_days] has_counts; // 1 from a region's first count to its last
  matrix[6, n_npis] prior_alpha;
  vector[6] prior_effect_sd;
}
transformed data {
  int settling_days = 14;
  real least_settled = 0.25; // of an NPI's days. With shorter spells, the mean is over all its days

  int has_npi_term = 1 - centred; // a fit does without it
  matrix[n_regions * n_days, n_npis] active_design = by_region_day(active);
  array[n_regions] matrix[n_fitted_days, n_npis] settled
    = settled_days(fitted_active, fitted_days_active, has_counts, settling_days, least_settled);
  matrix[n_regions, n_npis] region_weight = day_sums(fitted_active, settled) + 1e-100;
  // 1 for a measure that was in force and whose effect is estimated: only such an effect can vary.
  row_vector[n_npis] varies = is_measure .* is_estimated .* fmin(floor(1e9 * rep_row_vector(1, n_regions) * region_weight), 1);
  // Of those, 1 if it can also phase in and wear out. Short spells that return with the seasons are
  // those of a calendar, such as school holidays, and act in full from their first day to their last.
  row_vector[n_npis] evolves = varies;
  if (in_seasons) {
    matrix[n_regions, n_npis] long_days = day_sums(fitted_active, settled_days(fitted_active, fitted_days_active, has_counts, settling_days, 0));
    evolves = varies .* floor(1e-9 + (rep_row_vector(1, n_regions) * long_days) ./ (rep_row_vector(1, n_regions) * region_weight));
  }
  region_weight ./= rep_matrix(rep_row_vector(1, n_regions) * region_weight, n_regions);
}
parameters {
  vector[n_npis] alpha; //: role = "noisy_effect"
  vector<lower=0>[has_regional_effects] effect_sd; //: nuisance = true, start = 0.8
  matrix[n_regions, has_regional_effects * n_npis] own_effect; //: process = "transmission"
}
transformed parameters {
  matrix[n_regions, n_npis] alpha_region = rep_matrix(alpha', n_regions);
  matrix[has_npi_term * n_regions * n_days, n_npis] npi_term; // each NPI's change in log R
  if (has_regional_effects) alpha_region += own_effect .* rep_matrix(varies, n_regions);
  if (has_npi_term) npi_term = times_regional(active_design, -alpha_region);
  log_r -= npi_effects(active, alpha_region);
}
model {
  alpha ~ each(prior_alpha);
  effect_sd ~ each(prior_effect_sd);
  if (has_regional_effects) {
    to_vector(own_effect) ~ normal(0, gi_mean / usual_gi * effect_sd[1]);
  }
}
generated quantities {
  vector[n_npis] alpha_in_force = alpha + columns_dot_product(region_weight, alpha_region - rep_matrix(alpha', n_regions))';
}

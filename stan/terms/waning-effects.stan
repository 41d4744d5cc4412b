// Measures wear out. While an NPI stays in force, its effect moves towards a floor, and goes half of
// the way in `waning_days`. `loss` is the whole loss by NPI, in log R, and is negative if an effect
// grows. It is the share `shared_loss` of alpha, plus Normal(0, loss_sd).
//! transmission.terms.waning_effects = { simulated = false, early_days = 35 }
//! transmission.priors.shared_loss = { family = "normal", mean = 0, sd = 0.4 }
//! transmission.priors.loss_sd = 0.07
//! transmission.learned.fatigue = "the points by which a measure's reduction in R falls, from its first days to its floor"
data {
  int has_waning_effects;
  vector[6] prior_shared_loss, prior_loss_sd;
}
transformed data {
  real waning_days = 42;

  row_vector[n_npis] mean_wear = settled_mean(worn_out(fitted_active, fitted_days_active, waning_days),
                                              fitted_active, settled);
  matrix[n_regions * n_days, n_npis] wear_design = by_region_day(less_level(
    worn_out(active, days_active, waning_days), active, mean_wear, evolves));
}
parameters {
  vector[has_waning_effects] shared_loss; //: nuisance = true, stored = "pinned_loss"
  vector<lower=0>[has_waning_effects] loss_sd;
  vector[has_waning_effects * n_npis] loss;
}
transformed parameters {
  vector[has_waning_effects] pinned_loss; // shared_loss itself; see pinned_shares.stan
  if (has_waning_effects) {
    pinned_loss[1] = pinned_share(shared_loss[1], loss, evolves' .* alpha, gi_mean / usual_gi * loss_sd[1],
                                  prior_shared_loss, centred);
    log_r += to_matrix(wear_design * loss, n_regions, n_days);
    if (has_npi_term) npi_term += wear_design .* rep_matrix(loss', n_regions * n_days);
  }
}
model {
  shared_loss ~ each(prior_shared_loss);
  loss_sd ~ each(prior_loss_sd);
  if (has_waning_effects) {
    loss ~ normal(pinned_loss[1] * evolves' .* alpha, gi_mean / usual_gi * loss_sd[1]);
    target += pinning(shared_loss[1], pinned_loss[1], evolves' .* alpha, gi_mean / usual_gi * loss_sd[1],
                      prior_shared_loss, centred);
  }
}
generated quantities {
  vector[has_waning_effects * n_npis] fatigue;
  if (has_waning_effects) {
    vector[n_npis] first = alpha_in_force + loss .* mean_wear';
    fatigue = 100 * evolves' .* (exp(loss - first) - exp(-first));
  }
}

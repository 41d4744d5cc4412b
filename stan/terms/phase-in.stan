// Measures are announced, and taken up slowly. Each switch is a mixture of three steps: a sharp one on
// its date, a blurred one around that date, and a slow one after it. `shared_uptake` holds the usual
// weights of the last two. `blurred` and `slow` are the parts of each NPI's alpha that come about so:
// those shares of it, plus Normal(0, uptake_sd).
// The blur also stands for the mean error of wrong dates.
//! transmission.terms.phase_in = { simulated = false, early_days = 35 }
//! transmission.priors.shared_uptake = { family = "normal", mean = 0, sd = 0.5 }
//! transmission.priors.uptake_sd = 0.07
//! transmission.learned.uptake = "the share of a typical measure's effect that has come about, by the day since its start"
//! transmission.labels.n_uptakes = ["day -7", "day -1", "day 0", "day 7", "day 14", "day 21"]
data {
  int has_phase_in;
  vector[6] prior_shared_uptake, prior_uptake_sd;
}
transformed data {
  int blur_days = 10; // before and after the switch
  int slow_days = 21;
  int n_uptakes = 6;
  row_vector[n_uptakes] uptake_day = [-7, -1, 0, 7, 14, 21]; // on which the curve is reported

  array[n_regions] matrix[n_days, n_npis] blur = spread_out(active, -blur_days, blur_days);
  array[n_regions] matrix[n_fitted_days, n_npis] fitted_blur = spread_out(fitted_active, -blur_days, blur_days);
  matrix[n_regions * n_days, n_npis] blurred_design = by_region_day(less_level(
    blur, active, settled_mean(fitted_blur, fitted_active, settled), evolves));
  matrix[n_regions * n_days, n_npis] slow_design = by_region_day(less_level(
    spread_out(active, 0, slow_days), active,
    settled_mean(spread_out(fitted_active, 0, slow_days), fitted_active, settled), evolves));
  row_vector[n_uptakes] shown_sharp = fmin(fmax(uptake_day + 1, 0), 1);
  row_vector[n_uptakes] shown_blurred = fmin(fmax((uptake_day + blur_days + 1) / (2 * blur_days + 1), 0), 1);
  row_vector[n_uptakes] shown_slow = fmin(fmax((uptake_day + 1) / (slow_days + 1), 0), 1);
}
parameters {
  vector[has_phase_in * 2] shared_uptake; //: nuisance = true, stored = "pinned_uptake"
  vector<lower=0>[has_phase_in] uptake_sd;
  vector[has_phase_in * n_npis] blurred, slow;
}
transformed parameters {
  vector[has_phase_in * 2] pinned_uptake; // shared_uptake itself; see pinned_shares.stan
  if (has_phase_in) {
    real sd = gi_mean / usual_gi * uptake_sd[1];
    pinned_uptake[1] = pinned_share(shared_uptake[1], blurred, evolves' .* alpha, sd, prior_shared_uptake, centred);
    pinned_uptake[2] = pinned_share(shared_uptake[2], slow, evolves' .* alpha, sd, prior_shared_uptake, centred);
    log_r -= to_matrix(blurred_design * blurred + slow_design * slow, n_regions, n_days);
    if (has_npi_term) {
      npi_term -= blurred_design .* rep_matrix(blurred', n_regions * n_days)
                  + slow_design .* rep_matrix(slow', n_regions * n_days);
    }
  }
}
model {
  shared_uptake ~ each(prior_shared_uptake);
  uptake_sd ~ each(prior_uptake_sd);
  if (has_phase_in) {
    blurred ~ normal(pinned_uptake[1] * evolves' .* alpha, gi_mean / usual_gi * uptake_sd[1]);
    slow ~ normal(pinned_uptake[2] * evolves' .* alpha, gi_mean / usual_gi * uptake_sd[1]);
    for (j in 1 : 2) {
      target += pinning(shared_uptake[j], pinned_uptake[j], evolves' .* alpha, gi_mean / usual_gi * uptake_sd[1],
                        prior_shared_uptake, centred);
    }
  }
}
generated quantities {
  vector[has_phase_in * n_uptakes] uptake;
  if (has_phase_in) {
    uptake = ((1 - sum(pinned_uptake)) * shown_sharp + pinned_uptake[1] * shown_blurred + pinned_uptake[2] * shown_slow)';
  }
}

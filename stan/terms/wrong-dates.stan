// A recorded date may be days off. The weeks around a switch then have further noise in log R, in
// proportion to the NPI's effect: `misdating` is about 1 where dates are wrong by five days.
//
// Measures also come and go together. So near its recorded switch, an NPI is more likely to be as the
// others are, by the share `together`. Without that, an idle NPI would stand in for the true dates of
// the others, and get some of their effect. `borrowed` is the part of each NPI's alpha that acts so:
// that share of it, plus Normal(0, borrowed_sd). Nearness comes from the blur of phase-in.stan.
//! transmission.terms.wrong_dates = { r_term = "wrong_dates_term", simulated = false, early_days = 35, unless = ["several_seasons"] }
//! transmission.priors.misdating = { family = "lognormal", mean = 0.25, sd = 0.45 }
//! transmission.priors.together = { family = "normal", mean = 0, sd = 0.25 }
//! transmission.priors.borrowed_sd = 0.05
//! transmission.learned.misdating = "the noise around switches; about 1 where dates are wrong by five days"
data {
  int has_wrong_dates;
  vector[6] prior_misdating, prior_together, prior_borrowed_sd;
}
transformed data {
  matrix[n_series * (n_nodes - 1), n_npis] near_switch;
  for (i in 1 : n_npis) {
    matrix[n_series, n_days] by_series;
    for (s in 1 : n_series) {
      by_series[s] = is_measure[i] * square(blur[series_region[s],  : , i]');
    }
    near_switch[ : , i] = to_vector(step_means(by_series, step_edges));
  }
  // The others are those of the fit, so that a scenario changes only the NPIs that it names.
  array[n_regions] matrix[n_days, n_npis] towards_others;
  for (c in 1 : n_regions) {
    matrix[n_days, n_npis] own = active[c] + blur[c];
    matrix[n_days, n_npis] near = (2 * blur_days + 1) * abs(own - append_row(own[1], own[1 : (n_days - 1)]));
    matrix[n_fitted_days, n_npis] real_days = diag_post_multiply(fitted_active[c] + fitted_blur[c], is_measure);
    matrix[n_days, n_npis] held = append_row(real_days, rep_matrix(real_days[n_fitted_days], n_days))[1 : n_days];
    matrix[n_days, n_npis] others = (rep_matrix(held * is_measure', n_npis) - held) / fmax(sum(is_measure) - 1, 1);
    towards_others[c] = (sum(is_measure) > 1) * diag_post_multiply(near .* (others - own), is_measure);
  }
  matrix[n_regions * n_days, n_npis] borrowing_design = by_region_day(towards_others);
}
parameters {
  vector<lower=0>[has_wrong_dates] misdating; //: nuisance = true, start = 0.8, power = 0.5
  vector[has_wrong_dates] together; //: nuisance = true, stored = "pinned_together"
  vector<lower=0>[has_wrong_dates] borrowed_sd;
  vector[has_wrong_dates * n_npis] borrowed;
}
transformed parameters {
  matrix[n_regions, n_days] wrong_dates_term = rep_matrix(0, n_regions, n_days);
  vector[has_wrong_dates] pinned_together; // `together` itself; see pinned_shares.stan
  if (has_wrong_dates) {
    pinned_together[1] = pinned_share(together[1], borrowed, varies' .* alpha, gi_mean / usual_gi * borrowed_sd[1],
                                      prior_together, centred);
    step_variance += to_matrix(near_switch * square(misdating[1] * alpha), n_series, n_nodes - 1);
    wrong_dates_term = to_matrix(borrowing_design * (-varies' .* borrowed), n_regions, n_days);
    log_r += wrong_dates_term;
  }
}
model {
  misdating ~ each(prior_misdating);
  together ~ each(prior_together);
  borrowed_sd ~ each(prior_borrowed_sd);
  if (has_wrong_dates) {
    borrowed ~ normal(pinned_together[1] * varies' .* alpha, gi_mean / usual_gi * borrowed_sd[1]);
    target += pinning(together[1], pinned_together[1], varies' .* alpha, gi_mean / usual_gi * borrowed_sd[1],
                      prior_together, centred);
  }
}

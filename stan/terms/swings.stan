// R also swings for some weeks and comes back, with the weather, holidays or the news. Measures that
// follow a rise would otherwise be credited with its end. One path is shared and each region has its
// own: straight lines between knots that are independent and Normal(0, sd). The data hardly tell swings
// from other noise, so their scales are fixed multiples of shared_drift_sd and of weekly_sd.
//! transmission.terms.swings = { r_term = "swings_term", needs_term = "drift", early_days = 35 }
//! transmission.priors.shared_swing_ratio = 0.6
//! transmission.priors.swing_ratio = 1.5
data {
  int has_swings;
  vector[6] prior_shared_swing_ratio, prior_swing_ratio;
}
transformed data {
  int swing_spacing = 14; // days between knots

  int n_shared_swing_knots = n_walk_path_knots(n_calendar_days, swing_spacing) + 1;
  int n_swing_knots = n_walk_path_knots(n_days, swing_spacing) + 1;
  matrix[n_shared_swing_knots, n_calendar_days] shared_swing_basis = tent_basis(n_calendar_days, swing_spacing);
  matrix[n_swing_knots, n_days] swing_basis = tent_basis(n_days, swing_spacing);
}
parameters {
  vector<lower=0>[has_swings] shared_swing_ratio, swing_ratio;
  vector[has_swings * n_seasons * n_shared_swing_knots] shared_swing; //: process = "transmission"
  matrix[n_places, has_swings * n_swing_knots] own_swing; //: process = "transmission"
}
transformed parameters {
  matrix[n_regions, n_days] swings_term = rep_matrix(0, n_regions, n_days);
  if (has_swings) {
    matrix[n_seasons, n_calendar_days] shared = drift(shared_swing_basis, to_matrix(shared_swing, n_seasons, n_shared_swing_knots));
    swings_term = by_day(to_vector(shared), calendar_at, n_regions) + drift(swing_basis, own_swing[region_place,  : ]);
    log_r += swings_term;
  }
}
model {
  shared_swing_ratio ~ each(prior_shared_swing_ratio);
  swing_ratio ~ each(prior_swing_ratio);
  if (has_swings) {
    shared_swing ~ normal(0, gi_mean / usual_gi * shared_swing_ratio[1] * shared_drift_sd[1]);
    to_vector(own_swing) ~ normal(0, gi_mean / usual_gi * swing_ratio[1] * weekly_sd);
  }
}

// Changes in log R that nothing else explains: a smooth path that all regions share, and a smooth
// path and a random walk in each. In the first weeks R can change faster than a smooth path does,
// so the shared path also has `onset` steps. With several seasons, each has a shared path, and none
// an onset. A region's groups share its paths.
//
// The scales are multiplied by gi_mean over its prior's centre, which makes them priors on growth.
// Otherwise they would drag gi_mean, and every effect with it. Their priors keep them from 0, which
// the data cannot tell from a very small scale, and where sampling stalls.
//! transmission.terms.drift = { r_term = "drift_term" }
//! transmission.priors.onset = { family = "normal", mean = 0, sd = 0.3 }
//! transmission.priors.shared_drift_sd = { family = "inverse_gamma", shape = 5, scale = 0.15 }
//! transmission.priors.smooth_drift_sd = { family = "inverse_gamma", shape = 5, scale = 0.1 }
//! transmission.priors.rough_drift_sd = { family = "inverse_gamma", shape = 5, scale = 0.03 }
data {
  int has_drift;
  int n_calendar_days;
  array[n_regions, n_days] int calendar_day;
  array[n_regions * n_days] int calendar_at; // each region's days, among those of the seasons' calendars
  vector[6] prior_onset, prior_shared_drift_sd, prior_smooth_drift_sd, prior_rough_drift_sd;
}
transformed data {
  int smooth_spacing = 28; // days between knots
  int walk_spacing = 14;
  vector[2] onset_ends = [21, 35]'; // days after the first count
  real onset_length = 14;

  int has_onset = has_drift * (1 - in_seasons);
  int n_calendar_knots = n_smooth_path_knots(n_calendar_days, smooth_spacing);
  int n_smooth_knots = n_smooth_path_knots(n_days, smooth_spacing);
  int n_walk_knots = n_walk_path_knots(n_days, walk_spacing);
  matrix[2, n_calendar_days] onset_basis = falling_basis(
    n_calendar_days, onset_ends + n_lead_days + min(calendar_day[ : , 1]) - 1, rep_vector(onset_length, 2));
  matrix[n_calendar_knots, n_calendar_days] shared_basis = smooth_path_basis(n_calendar_days, smooth_spacing);
  // rough_drift_sd is the walk's standard deviation after a week.
  matrix[n_smooth_knots + n_walk_knots, n_days] own_basis = append_row(
    smooth_path_basis(n_days, smooth_spacing), sqrt(walk_spacing / 7.0) * walk_path_basis(n_days, walk_spacing));
}
parameters {
  vector<lower=0>[has_drift] shared_drift_sd, smooth_drift_sd, rough_drift_sd; //: nuisance = true
  vector[has_onset * 2] onset; //: nuisance = true, simulated = 0
  vector[has_drift * n_seasons * n_calendar_knots] shared_drift; //: process = "transmission"
  matrix[n_places, has_drift * n_smooth_knots] smooth_drift; //: process = "transmission"
  matrix[n_places, has_drift * n_walk_knots] rough_drift; //: process = "transmission"
}
transformed parameters {
  matrix[n_regions, n_days] drift_term = rep_matrix(0, n_regions, n_days);
  if (has_drift) {
    matrix[n_seasons, n_calendar_days] shared = drift(shared_basis, to_matrix(shared_drift, n_seasons, n_calendar_knots));
    if (has_onset) {
      shared += drift(onset_basis, to_matrix(gi_mean / usual_gi * onset, 1, 2));
    }
    drift_term = by_day(to_vector(shared), calendar_at, n_regions) + drift(own_basis, append_col(smooth_drift, rough_drift)[region_place,  : ]);
    log_r += drift_term;
  }
}
model {
  onset ~ each(prior_onset);
  shared_drift_sd ~ each(prior_shared_drift_sd);
  smooth_drift_sd ~ each(prior_smooth_drift_sd);
  rough_drift_sd ~ each(prior_rough_drift_sd);
  if (has_drift) {
    shared_drift ~ normal(0, gi_mean / usual_gi * shared_drift_sd[1]);
    to_vector(smooth_drift) ~ normal(0, gi_mean / usual_gi * smooth_drift_sd[1]);
    to_vector(rough_drift) ~ normal(0, gi_mean / usual_gi * rough_drift_sd[1]);
  }
}

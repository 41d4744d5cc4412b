// As delayed.stan, where each outcome is a moving share of the infections, has a background, and is
// partly reported late. These are constant within a week. Matrices by week have a row for each
// series under the first outcome, then under the second. Include the data, parameters and priors of
// the folder surveillance too.
//! counts.whole_weeks = true
//! counts.powers = { dispersion = -0.5, start_up_sd = 0.5, clumping = 0.5, background = 0.5 }
//! counts.options.count_days = 7
//! counts.terms.share_drift = {}
//! counts.terms.start_up = {}
//! counts.terms.testing = { needs = "tests" }
//! counts.terms.severity = { needs = "vaccinated_share" }
//! counts.terms.late_reports = {}
//! counts.terms.clumps = {}
//! counts.terms.background = {}
//! counts.terms.incomplete_days = {}
//! counts.priors.dispersion = { family = "lognormal", mean = 7e+02, sd = 1.5e+03 }
//! counts.priors.outcome_share = { family = "lognormal", mean = 0.1, sd = 0.3 }
//! counts.priors."outcome_share[cases]" = { family = "lognormal", mean = 0.3, sd = 0.3 }
//! counts.priors."outcome_share[deaths]" = { family = "lognormal", mean = 0.01, sd = 0.005 }
//! counts.priors.share_sd = 0.4
//! counts.priors.share_drift_sd = { family = "inverse_gamma", shape = 4, scale = 0.12 }
//! counts.priors.start_up = { family = "normal", mean = 0, sd = 1 }
//! counts.priors.start_up_sd = { family = "lognormal", mean = 0.25, sd = 0.33 }
//! counts.priors.test_elasticity = { family = "normal", mean = 0.5, sd = 0.4 }
//! counts.priors.severity = { family = "normal", mean = 0, sd = 1 }
//! counts.priors.late_ratio = 0.6
//! counts.priors.clumping = { family = "lognormal", mean = 2, sd = 12 }
//! counts.priors.background = { family = "lognormal", mean = 0.092, sd = 0.27 }
vector[n_counts] expected;
vector[n_counts] count_shape; // the dispersion of each count
{
  int n_rows = n_series * n_outcomes;
  matrix[n_rows, n_weeks] by_week;
  matrix[n_rows, n_weeks] log_share = rep_matrix(log(outcome_share)[row_outcome] + share_sd * to_vector(share_z), n_weeks);
  matrix[n_rows, n_weeks] factor;
  vector[n_rows] floor_rate = rep_vector(0, n_rows);
  vector[n_counts] scatter = inv(dispersion)[count_dispersion];
  if (has_share_drift) {
    log_share += drift(share_basis, to_matrix(to_vector(share_drift), n_rows, n_share_knots));
  }
  if (has_start_up) {
    log_share += drift(start_up_basis, to_matrix(start_up, n_outcomes, n_start_ups)[row_outcome,  : ]);
    scatter += to_vector(square(start_up_sd)[row_outcome] * square(start_up_fade))[count_week_at];
  }
  if (has_testing) {
    log_share += test_elasticity[1] * log_tests;
  }
  if (has_severity) { // the second part is quick, as those most at risk are vaccinated first
    log_share += rep_matrix(head(severity, n_outcomes)[row_outcome], n_weeks) .* protected_by_week
                 + rep_matrix(tail(severity, n_outcomes)[row_outcome], n_weeks) .* -expm1(-5 * protected_by_week);
  }
  if (has_background) {
    floor_rate = background[row_outcome] .* row_size;
  }
  if (counts_are_weeks) { // the same as below, at a fraction of the cost
    int n_before = cols(infections) - n_days;
    int n_cells = n_odd_series * n_days;
    vector[n_outcomes * n_cells] odd_days;
    for (o in 1 : n_outcomes) {
      vector[n_lags[o]] lags = given_delay[1 : n_lags[o], o];
      if (!delay_is_given[o]) {
        lags = neg_binomial_delay(delay_mean[o], delay_dispersion[o], n_lags[o]);
      }
      by_week[(n_series * (o - 1) + 1) : (n_series * o),  : ] = convolve_weeks(infections, lags, n_weeks);
      if (n_odd > 0) {
        odd_days[(n_cells * (o - 1) + 1) : (n_cells * o)]
          = to_vector(convolve(infections[odd_series,  : ], lags, n_before + 1, n_before + n_days));
      }
    }
    expected = to_vector(by_week)[count_week_at];
    if (n_odd > 0) {
      expected[odd_count] = accumulate(odd_days, odd_at, n_odd);
    }
  } else {
    #include counts/daily.stan
    by_week = to_matrix(accumulate(daily, week_at, n_rows * n_weeks), n_rows, n_weeks);
    expected = accumulate(daily, count_at, n_counts);
  }
  factor = exp(log_share);
  expected = expected .* to_vector(factor)[count_week_at] + 7 * count_weeks .* floor_rate[count_row];
  if (has_late_reports) {
    matrix[n_rows, n_weeks] due = factor .* by_week + rep_matrix(7 * floor_rate + 1e-12, n_weeks);
    vector[n_rows] scale = late_ratio[row_outcome] .* inv_sqrt(dispersion)[row_dispersion];
    matrix[n_rows, n_weeks] moved = rep_matrix(scale, n_weeks) .* to_matrix(to_vector(late), n_rows, n_weeks);
    expected = expected .* to_vector(late_factor(due, moved))[count_week_at];
  }
  expected = expected .* count_complete + 1e-12;
  if (has_clumps) {
    scatter += count_weeks .* clumping[row_outcome[count_row]] ./ expected;
  }
  count_shape = count_weeks ./ scatter;
}

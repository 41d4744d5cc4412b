// Delays differ by region. For each outcome but the main one, the log of a region's mean delay is
// `own_delay` above the shared one. The main outcome sets a region's clock: the data could hardly tell
// a shift of all its delays from wrong dates.
// Each week's log count moves by that times its slope in the log of the mean.
//! counts.terms.regional_delays = { needs_regions = 2, needs_outcomes = 2, simulated = false }
//! counts.priors.own_delay_sd = { family = "inverse_gamma", shape = 3, scale = 0.15 }
//! counts.learned.own_delay_sd = "the sd of the log of an outcome's mean delay between regions"
data {
  int has_regional_delays;
  vector[6] prior_own_delay_sd;
}
transformed data {
  int n_other_outcomes = n_outcomes - 1;
}
parameters {
  vector<lower=0>[has_regional_delays * n_other_outcomes] own_delay_sd; //: nuisance = true, start = 0.8
  matrix[n_series, has_regional_delays * n_other_outcomes] own_delay; //: process = "share"
}
transformed parameters {
  if (has_regional_delays) {
    matrix[n_rows, n_weeks] factor = rep_matrix(1, n_rows, n_weeks);
    for (j in 1 : n_other_outcomes) {
      int o = j + (j >= main_outcome);
      matrix[n_series, n_weeks] slope = delay_slope(infections, delay_lags[ : , o], n_lags[o], n_rate_days > 0,
                                                    delayed[(n_series * (o - 1) + 1) : (n_series * o),  : ]);
      factor[(n_series * (o - 1) + 1) : (n_series * o),  : ] = exp(rep_matrix(own_delay[ : , j], n_weeks) .* slope);
    }
    expected = expected .* to_vector(factor)[count_week_at];
    due = due .* factor;
  }
}
model {
  own_delay_sd ~ each(prior_own_delay_sd);
  if (has_regional_delays) {
    to_vector(own_delay) ~ normal(0, to_vector(rep_matrix(own_delay_sd', n_series)));
  }
}

// Delays differ by region. For each outcome but the main one, the log of a region's mean delay is
// `own_delay` above the shared one. The main outcome sets a region's clock: the data could hardly tell
// a shift of all its delays from wrong dates.
// Each week's log count moves by that times its slope in the log of the mean. The slope is taken along
// the delays that `stretched_delay` gives; group-reporting.stan uses it too.
// That is right to first order. With a delay that is 40% longer, a rise in infections first lowers the count.
// In a first wave's steep growth, a longer delay looks like a smaller share, and the chains hardly mix.
//! counts.terms.regional_delays = { needs_regions = 2, needs_outcomes = 2, simulated = false, early_days = 35 }
//! counts.priors.own_delay_sd = { family = "inverse_gamma", shape = 3, scale = 0.15 }
//! counts.learned.own_delay_sd = "the sd of the log of an outcome's mean delay between regions"
data {
  int has_regional_delays;
  vector[6] prior_own_delay_sd;
}
transformed data {
  int n_other_outcomes = n_outcomes - 1;
  vector[n_delay_days] whole_lag = linspaced_vector(n_delay_days, 0, n_delay_days - 1);
  vector[n_delay_days] log_lag = log(whole_lag + 0.5);
}
parameters {
  vector<lower=0>[has_regional_delays * n_other_outcomes] own_delay_sd; //: nuisance = true, start = 0.8
  matrix[n_series, has_regional_delays * n_other_outcomes] own_delay; //: process = "share"
}
transformed parameters {
  matrix[n_rows, n_weeks] delay_slope = rep_matrix(0, n_rows, n_weeks);
  for (o in 1 : n_outcomes) {
    if (n_groups > 1 || (has_regional_delays && o != main_outcome)) {
      vector[n_delay_days] p = delay_lags[ : , o];
      vector[n_delay_days] change = p .* (log_lag - dot_product(p, log_lag) / sum(p));
      delay_slope[(n_series * (o - 1) + 1) : (n_series * o),  : ]
        = convolve_weeks(infections, head(change, n_lags[o]) * dot_product(p, whole_lag) / (dot_product(change, whole_lag) + 1e-12), n_weeks)
          ./ (1e-100 + (n_rate_days > 0 ? convolve_weeks(infections, head(p, n_lags[o]), n_weeks)
                                        : delayed[(n_series * (o - 1) + 1) : (n_series * o),  : ]));
    }
  }
  if (has_regional_delays) {
    vector[n_rows] longer = rep_vector(0, n_rows);
    matrix[n_rows, n_weeks] factor;
    for (j in 1 : n_other_outcomes) {
      int o = j + (j >= main_outcome);
      longer[(n_series * (o - 1) + 1) : (n_series * o)] = own_delay[ : , j];
    }
    factor = exp(rep_matrix(longer, n_weeks) .* delay_slope);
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

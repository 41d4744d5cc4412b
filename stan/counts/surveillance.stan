// The mean of each count: infections, delayed, summed over its days, and times its week's share.
// `due` is the same for whole weeks. Summing daily counts to weeks removes the weekly cycle, and most
// late reporting.
//! counts.options.count_days = 7
data {
  int counts_are_weeks; // whether nearly all are, so that days need not be worked out one by one
  int n_odd, n_odd_series, n_odd_days; // if so, the few that are not
  array[n_odd] int odd_count;
  array[n_odd_series] int odd_series;
  array[n_odd * n_odd_days] int odd_at; // as count_at, for those series alone
  array[7 * n_rows * n_weeks] int week_at; // as count_at, for whole weeks
  vector[n_counts] count_weeks; // the days that a count covers, over 7
}
transformed data {
  int n_delay_days = max(n_lags);
}
transformed parameters {
  matrix[n_delay_days, n_outcomes] delay_lags = given_delay;
  for (o in 1 : n_outcomes) {
    if (!delay_is_given[o]) {
      delay_lags[1 : n_lags[o], o] = neg_binomial_delay(delay_mean[o], delay_dispersion[o], n_lags[o]);
    } else if (prior_delay_mean[3, o] != 0) { // a given shape, with an uncertain mean
      delay_lags[1 : n_lags[o], o] = stretched_delay(given_delay[1 : n_lags[o], o], delay_mean[o]);
    }
  }
  vector[n_counts] expected;
  matrix[n_rows, n_weeks] delayed;
  if (counts_are_weeks) { // the same as below, at a fraction of the cost
    int n_cells = n_odd_series * n_days;
    vector[n_outcomes * n_cells] odd_days;
    for (o in 1 : n_outcomes) {
      vector[n_lags[o]] lags = delay_lags[1 : n_lags[o], o];
      delayed[(n_series * (o - 1) + 1) : (n_series * o),  : ] = convolve_weeks(infections, lags, n_weeks);
      if (n_odd > 0) {
        odd_days[(n_cells * (o - 1) + 1) : (n_cells * o)]
          = to_vector(convolve(infections[odd_series,  : ], lags, n_seed_days + 1, n_seed_days + n_days));
      }
    }
    expected = to_vector(delayed)[count_week_at];
    if (n_odd > 0) {
      expected[odd_count] = accumulate(odd_days, odd_at, n_odd);
    }
  } else {
    #include counts/daily.stan
    delayed = to_matrix(accumulate(daily, week_at, n_rows * n_weeks), n_rows, n_weeks);
    expected = accumulate(daily, count_at, n_counts);
  }
  matrix[n_rows, n_weeks] due;
  {
    matrix[n_rows, n_weeks] share = exp(log_share);
    expected = expected .* to_vector(share)[count_week_at];
    due = delayed .* share;
  }
}

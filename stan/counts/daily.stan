// Declares `daily`: for each outcome in turn, its delayed infections by series and day.
vector[daily_start[n_outcomes + 1] - 1] daily;
for (o in 1 : n_outcomes) {
  int n_before = cols(infections) - n_days;
  int first = daily_start[o];
  int last = daily_start[o + 1] - 1;
  matrix[last_series[o] - first_series[o] + 1, cols(infections)] seen = infections[first_series[o] : last_series[o],  : ];
  vector[n_lags[o]] delay = given_delay[1 : n_lags[o], o];
  vector[last - first + 1] reported;
  if (!delay_is_given[o]) {
    delay = neg_binomial_delay(delay_mean[o], delay_dispersion[o], n_lags[o]);
  } else if (prior_delay_mean[3, o] != 0) { // a given shape, with an uncertain mean
    delay = stretched_delay(given_delay[1 : n_lags[o], o], delay_mean[o]);
  }
  if (n_rate_days > 0) {
    seen = seen .* reporting_rate[o, first_series[o] : last_series[o], (n_rate_days - cols(seen) + 1) : n_rate_days];
  }
  reported = to_vector(convolve(seen, delay, n_before + first_day[o], n_before + last_day[o]));
  if (n_weekdays > 0) {
    reported = reported .* weekday_factors(weekday_effect[o])[daily_weekday[first : last]];
  }
  daily[first : last] = reported;
}

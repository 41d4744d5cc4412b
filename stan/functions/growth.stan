/** Daily log growth at each log R, for a gamma generation interval. */
vector growth_rate(vector log_r, real gi_mean, real gi_sd) {
  return gi_mean / square(gi_sd) * (exp(log_r * square(gi_sd / gi_mean)) - 1);
}

/** Log R at each daily log growth: undoes `growth_rate`. */
vector log_r_of_growth(vector growth, real gi_mean, real gi_sd) {
  return square(gi_mean / gi_sd) * log(1 + growth * (square(gi_sd) / gi_mean));
}

/** Log of d(log R) / d(growth), summed, at the given values of log R. */
real log_r_of_growth_log_slope(vector log_r, real gi_mean, real gi_sd) {
  return rows(log_r) * log(gi_mean) - square(gi_sd / gi_mean) * sum(log_r);
}

/**
 * Log infections that grow by `growth` plus noise each day.
 *
 * @param nodes If `centred`, log infections on the day before `first_noisy`
 *   and on each noisy day. If not, the log seed and each day's noise.
 * @return The log seed, then log infections on every day
 */
matrix growth_path(matrix nodes, matrix growth, data int first_noisy,
                   data int centred) {
  int n = rows(growth);
  int n_days = cols(growth);
  int last_noisy = first_noisy + cols(nodes) - 2;
  matrix[n, n_days + 1] path;
  if (centred) {
    matrix[n, first_noisy] before = running_sum(rep_vector(0, n), days(growth, 1, first_noisy - 1));
    matrix[n, n_days - last_noisy + 1] after = running_sum(nodes[ : , cols(nodes)],
                                                           days(growth, last_noisy + 1, n_days));
    before += rep_matrix(nodes[ : , 1] - before[ : , first_noisy], first_noisy);
    path = append_col(append_col(before, days(nodes, 2, cols(nodes))), days(after, 2, cols(after)));
  } else {
    path = running_sum(nodes[ : , 1], growth + nodes[ : , 2 : (n_days + 1)]);
  }
  return path;
}

/** As `growth_path`, where the noise is on log R and not on growth. */
matrix noisy_r_path(matrix nodes, vector log_r, data array[] int pattern_at,
                    real gi_mean, real gi_sd, data int first_noisy,
                    data int centred) {
  int n = rows(nodes);
  int n_days = size(pattern_at) %/% n;
  matrix[n, n_days + 1] path;
  if (centred) {
    path = growth_path(nodes, by_day(growth_rate(log_r, gi_mean, gi_sd), pattern_at, n),
                       first_noisy, centred);
  } else {
    vector[n * n_days] noisy = log_r[pattern_at] + tail(to_vector(nodes), n * n_days);
    path = running_sum(nodes[ : , 1], to_matrix(growth_rate(noisy, gi_mean, gi_sd), n, n_days));
  }
  return path;
}

/** Daily log growth at each log R, for a gamma generation interval. */
vector growth_rate(vector log_r, real gi_mean, real gi_sd) {
  return gi_mean / square(gi_sd) * (exp(log_r * square(gi_sd / gi_mean)) - 1);
}

/** Log R at each daily log growth: undoes `growth_rate`. */
vector log_r_of_growth(vector growth, real gi_mean, real gi_sd) {
  return square(gi_mean / gi_sd) * log(1 + growth * (square(gi_sd) / gi_mean));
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

/**
 * As `growth_path`, where the noise is on log R and not on growth.
 *
 * Growth is not linear in that noise, so with log infections as the nodes their
 * skewness would pin gi_sd. Centred nodes are instead a guide that infections
 * follow closely: a day's noise is gi_mean times the guide's excess growth, less
 * a fifth of the gap so far. The slope from each node to its noise is gi_mean.
 */
matrix noisy_r_path(matrix nodes, vector log_r, data array[] int pattern_at,
                    real gi_mean, real gi_sd, data int first_noisy,
                    data int centred) {
  int n = rows(nodes);
  int n_days = size(pattern_at) %/% n;
  int n_cells = n * n_days;
  int last_noisy = first_noisy + cols(nodes) - 2;
  matrix[n, n_days + 1] path;
  if (centred) {
    real rate = gi_mean / square(gi_sd);
    vector[rows(log_r)] growth = growth_rate(log_r, gi_mean, gi_sd);
    matrix[n, n_days + 1] guide = growth_path(nodes, by_day(growth, pattern_at, n),
                                              first_noisy, centred);
    vector[n_cells] change = to_vector(daily_change(guide));
    real pull = 0.2 / rate;
    vector[n] gap = rep_vector(0, n);
    // Growth plus `rate` on each day, first as the guide has it, then as its log
    // would be with no gap. Each day's gap takes the place of the first.
    vector[n + 2 * n_cells] x = append_row(append_row(gap, change + rate),
      (log(rate) + (log_r / gi_mean - growth) / rate)[pattern_at] + change / rate);
    for (t in 1 : n_days) {
      if (t >= first_noisy && t <= last_noisy) {
        gap += exp(segment(x, n_cells + n * t + 1, n) - pull * gap) - segment(x, n * t + 1, n);
      }
      x[(n * t + 1) : (n * t + n)] = gap;
    }
    path = guide + to_matrix(head(x, n + n_cells), n, n_days + 1);
  } else {
    vector[n_cells] noisy = log_r[pattern_at] + tail(to_vector(nodes), n_cells);
    path = running_sum(nodes[ : , 1], to_matrix(growth_rate(noisy, gi_mean, gi_sd), n, n_days));
  }
  return path;
}

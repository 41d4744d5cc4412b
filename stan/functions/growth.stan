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
    path = append_col(append_col(days(before, 1, first_noisy - 1), nodes), days(after, 2, cols(after)));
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
 *
 * @param early By series and noisy day: 1 until counts begin to inform the
 *   series. The node of such a day is its noise over `noise_sd`, and the guide
 *   waits at the first node for infections to reach it.
 */
matrix guided_r_path(matrix nodes, vector log_r, data array[] int pattern_at,
                     real gi_mean, real gi_sd, data int first_noisy,
                     data int centred, matrix early, real noise_sd) {
  int n = rows(nodes);
  int n_days = size(pattern_at) %/% n;
  int n_noisy = cols(nodes) - 1;
  int n_cells = n * n_noisy;
  matrix[n, n_days + 1] path;
  if (centred) {
    real rate = gi_mean / square(gi_sd);
    vector[rows(log_r)] growth = growth_rate(log_r, gi_mean, gi_sd);
    array[n_cells] int at = segment(pattern_at, n * (first_noisy - 1) + 1, n_cells);
    vector[n_cells] waits = to_vector(early);
    vector[n_cells] own = tail(to_vector(nodes), n_cells);
    vector[n_cells] levels = own + waits .* (to_vector(rep_matrix(nodes[ : , 1], n_noisy)) - own);
    vector[n + n_cells] guide = append_row(nodes[ : , 1], levels);
    // Growth plus `rate` on each noisy day: as the guide has it, and as it would
    // be with no gap.
    vector[n_cells] change = levels - head(guide, n_cells);
    vector[n_cells] guided = change + rate;
    vector[n_cells] unsteered = exp((log(rate) + log_r / (gi_mean * rate))[at]
      + ((1 - waits) .* (change - growth[at]) + noise_sd / gi_mean * (waits .* own)) / rate);
    vector[n_cells] pull = -0.2 / rate * (1 - waits);
    vector[n] gap = to_matrix(waits .* (guided - unsteered), n, n_noisy) * rep_vector(1, n_noisy);
    vector[n + n_cells] gaps = append_row(gap, rep_vector(0, n_cells));
    for (t in 1 : n_noisy) {
      int today = n * (t - 1) + 1;
      gap += segment(unsteered, today, n) .* exp(segment(pull, today, n) .* gap)
             - segment(guided, today, n);
      gaps[(today + n) : (today + 2 * n - 1)] = gap;
    }
    path = growth_path(to_matrix(guide + gaps, n, n_noisy + 1), by_day(growth, pattern_at, n),
                       first_noisy, centred);
  } else {
    vector[n_cells] noisy = log_r[pattern_at] + tail(to_vector(nodes), n_cells);
    // Assigned by range, or the embedded engine loses its size and takes a slow path.
    vector[n_cells] growth;
    growth[1 : n_cells] = growth_rate(noisy, gi_mean, gi_sd);
    path = running_sum(nodes[ : , 1], to_matrix(growth, n, n_days));
  }
  return path;
}

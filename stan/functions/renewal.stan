/**
 * The renewal equation, N[t] = r[t] * (sum over k of w[k] * N[t - k]).
 *
 * @param past Infections on the days before; earlier days count as 0
 * @param w Generation weights of lags 1, 2, ...
 * @return `past`, then one column for each column of `r`
 */
matrix renew(matrix past, matrix r, vector w) {
  int n = rows(past);
  int n_past = cols(past);
  int n_all = n_past + cols(r);
  int n_lags = rows(w);
  vector[n_lags] backwards = reverse(w);
  // Each day's R stands where its infections will go.
  vector[n * n_all] x = append_row(to_vector(past), to_vector(r));
  for (t in (n_past + 1) : n_all) {
    int lags = t > n_lags ? n_lags : t - 1;
    x[(n * (t - 1) + 1) : (n * t)] = segment(x, n * (t - 1) + 1, n)
      .* (to_matrix(segment(x, n * (t - 1 - lags) + 1, n * lags), n, lags)
          * tail(backwards, lags));
  }
  return to_matrix(x, n, n_all);
}

/**
 * Infections under the renewal equation, with R times exp(noise).
 *
 * @param nodes As for `growth_path`
 * @return The seed days, then every day
 */
matrix renewal_path(matrix nodes, matrix r, vector w, data int n_seed_days,
                    data int first_noisy, data int centred) {
  int n = rows(r);
  int last_noisy = first_noisy + cols(nodes) - 2;
  matrix[n, n_seed_days + cols(r)] path;
  if (centred) {
    // The equation is linear, so a unit seed is scaled to meet the first node.
    int n_before = n_seed_days + first_noisy - 1;
    matrix[n, n_before] unit = renew(rep_matrix(1, n, n_seed_days),
                                     days(r, 1, first_noisy - 1), w);
    matrix[n, n_before] before = unit
      .* rep_matrix(exp(nodes[ : , 1]) ./ unit[ : , n_before], n_before);
    matrix[n, cols(nodes) - 1] log_noisy = days(nodes, 2, cols(nodes));
    matrix[n, n_seed_days + last_noisy] past = to_matrix(
      append_row(to_vector(before), exp(to_vector(log_noisy))), n, n_seed_days + last_noisy);
    path = renew(past, days(r, last_noisy + 1, cols(r)), w);
  } else {
    path = renew(rep_matrix(exp(nodes[ : , 1]), n_seed_days),
                 r .* exp(nodes[ : , 2 : (cols(r) + 1)]), w);
  }
  return path;
}

/**
 * As `renewal_path`, without noise.
 *
 * @param level If `centred`, log mean infections in the weeks around day `day`.
 *   One day would not do: a narrow generation interval makes infections come in
 *   waves. If not, the log seed. The slope from one to the other is 1.
 */
matrix noiseless_renewal_path(vector level, matrix r, vector w,
                              data int n_seed_days, data int day,
                              data int centred) {
  int n_all = n_seed_days + cols(r);
  matrix[rows(r), n_all] unit = renew(rep_matrix(1, rows(r), n_seed_days), r, w);
  vector[n_all] distance = linspaced_vector(n_all, 1, n_all) - (n_seed_days + day);
  vector[n_all] window = softmax(-square(distance) / 50);
  vector[rows(r)] seed = exp(level);
  if (centred) {
    seed = seed ./ (unit * window);
  }
  return unit .* rep_matrix(seed, n_all);
}

/**
 * The R that each day's infections imply, N[t] / (sum of w[k] * N[t - k]), for
 * the columns `first` to `last` of `infections`.
 */
matrix realised_r(matrix infections, vector w, data int first, data int last) {
  return days(infections, first, last)
         ./ convolve(infections, w, first - 1, last - 1);
}

/**
 * The renewal equation in a population that runs out of susceptibles.
 *
 * @param seeds Infections on each series' seed days, and 0 on other days
 * @param r Reproduction number after the seed days, and 0 until then
 */
matrix renew_with_depletion(matrix seeds, matrix r, vector w,
                            vector population) {
  int n = rows(r);
  int n_days = cols(r);
  int n_lags = rows(w);
  vector[n_lags] backwards = reverse(w);
  vector[n] susceptible = rep_vector(1, n);
  // Infections, then R, by day.
  vector[2 * n * n_days] x = append_row(to_vector(seeds), to_vector(r));
  for (t in 2 : n_days) {
    int lags = t > n_lags ? n_lags : t - 1;
    int today = n * (t - 1) + 1;
    susceptible -= segment(x, today - n, n) ./ population;
    x[today : (n * t)] = segment(x, today, n)
      + segment(x, n * n_days + today, n) .* susceptible
        .* (to_matrix(segment(x, today - n * lags, n * lags), n, lags) * tail(backwards, lags));
  }
  return to_matrix(head(x, n * n_days), n, n_days);
}

/** The share of each population not yet infected at the start of each day. */
matrix susceptible_share(matrix infections, vector population) {
  int n_days = cols(infections);
  matrix[rows(infections), n_days] share = infections ./ rep_matrix(population, n_days);
  return running_sum(rep_vector(1, rows(infections)), -share[ : , 1 : (n_days - 1)]);
}

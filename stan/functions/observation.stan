/** Reporting factors for the days of the week, which average 1. */
vector weekday_factors(row_vector effect) {
  return 7 * softmax(effect');
}

/**
 * Add up the days that each count covers.
 *
 * @param at For each count its last day, then for each the day before, and so
 *   on. One past the end of `daily` stands for no day.
 */
vector accumulate(vector daily, data array[] int at, data int n_counts) {
  if (size(at) == n_counts) {
    return daily[at];
  }
  return by_day(append_row(daily, 0), at, n_counts)
         * rep_vector(1, size(at) %/% n_counts);
}

/**
 * The same as neg_binomial_2_lpmf(counts | expected, dispersion[which]), with
 * lgamma evaluated once for each distinct pair of count and dispersion.
 */
real reported_lpdf(data vector counts, vector expected, vector dispersion,
                 data array[] int which, data vector distinct_counts,
                 data array[] int distinct_which, data vector distinct_times) {
  vector[rows(counts)] k = dispersion[which];
  vector[rows(dispersion)] base = dispersion .* log(dispersion)
                                  - lgamma(dispersion);
  return dot_product(distinct_times,
                     lgamma(distinct_counts + dispersion[distinct_which])
                     + base[distinct_which] - lgamma(distinct_counts + 1))
         + dot_product(counts, log(expected))
         - dot_product(counts + k, log(expected + k));
}

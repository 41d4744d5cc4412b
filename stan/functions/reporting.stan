/**
 * The factor by which late reports change each week's count. A share `late` of
 * what is due moves to the next week, or comes from it if negative, so the total
 * is kept. A week that would lose all its reports keeps a few.
 *
 * @param due By row and week: what would be reported if nothing were late
 */
matrix late_factor(matrix due, matrix late) {
  int n = rows(due);
  vector[n * cols(due)] fresh = to_vector(due);
  vector[n * cols(due)] moved = fresh .* to_vector(late);
  vector[n * cols(due)] arrived = head(append_row(rep_vector(0, n), moved), n * cols(due));
  return to_matrix(log1p_exp(8 * (1 + (arrived - moved) ./ fresh)) / 8, n, cols(due));
}

/** `convolve`, summed over each of the last `n_weeks` weeks of `x`. A few weeks are one product. */
matrix convolve_weeks(matrix x, vector kernel, data int n_weeks) {
  int n = rows(x);
  int together = 4; // weeks
  int width = rows(kernel) + 6;
  int reach = width + 7 * (together - 1);
  vector[width + 7] below = cumulative_sum(append_row(append_row(rep_vector(0, 7), kernel), rep_vector(0, 6)));
  vector[width] backwards = reverse(tail(below, width) - head(below, width));
  matrix[reach, together] band = rep_matrix(0, reach, together);
  vector[n * cols(x)] flat = to_vector(x);
  vector[n * n_weeks] sums;
  for (j in 1 : together) {
    band[(7 * j - 6) : (7 * j - 7 + width), j] = backwards;
  }
  for (k in 0 : ((n_weeks - 1) %/% together)) { // from the last weeks back
    int last = cols(x) - 7 * together * k;
    int week = n_weeks - together * k;
    int lags = last > reach ? reach : last;
    int weeks = week > together ? together : week;
    sums[(n * (week - weeks) + 1) : (n * week)]
      = to_vector(to_matrix(segment(flat, n * (last - lags) + 1, n * lags), n, lags)
                  * band[(reach - lags + 1) : reach, (together - weeks + 1) : together]);
  }
  return to_matrix(sums, n, n_weeks);
}

/** The same as neg_binomial_2_lpmf(counts | expected, shape), with a faster gradient. */
real surveyed_lpdf(data vector counts, vector expected, vector shape) {
  vector[rows(counts)] total = counts + shape;
  return sum(lgamma(total) - lgamma(shape)) - sum(lgamma(counts + 1))
         + dot_product(counts, log(expected)) + dot_product(shape, log(shape))
         - dot_product(total, log(expected + shape));
}

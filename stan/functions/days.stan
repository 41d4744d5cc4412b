/*
 * Quantities by day are matrices with one row per series and one column per
 * day. An index array named `..._at` lists cells in Stan's own order: every
 * series on the first day, then every series on the second.
 *
 * A function that loops over days first copies its argument into a flat
 * vector. The embedded engine would otherwise evaluate an argument that is an
 * expression once for each day.
 */

/** Spread values over a matrix with `n_series` rows, in which they repeat. */
matrix by_day(vector values, data array[] int at, data int n_series) {
  return to_matrix(values[at], n_series, size(at) %/% n_series);
}

/** x[ : , first : last], in the form that the embedded engine runs fastest. */
matrix days(matrix x, data int first, data int last) {
  int n = rows(x);
  // CmdStan refuses an empty range that starts past the end.
  int start = last < first ? 1 : n * (first - 1) + 1;
  return to_matrix(segment(to_vector(x), start, n * (last - first + 1)), n, last - first + 1);
}

/** Each column less the one before it; one column fewer than `x`. */
matrix daily_change(matrix x) {
  return days(x, 2, cols(x)) - days(x, 1, cols(x) - 1);
}

/**
 * `start`, then its running sum with `change`: undoes `daily_change`. It goes
 * by row, as the embedded engine takes long to prepare a loop over the days.
 */
matrix running_sum(vector start, matrix change) {
  int n = cols(change) + 1;
  vector[n * rows(start)] steps = to_vector(append_col(start, change)');
  vector[n * rows(start)] x;
  for (s in 1 : rows(start)) {
    x[(n * s - n + 1) : (n * s)] = cumulative_sum(segment(steps, n * s - n + 1, n));
  }
  return to_matrix(x, n, rows(start))';
}

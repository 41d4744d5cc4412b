/*
 * Quantities by day are matrices with one row per series and one column per
 * day. An index array named `..._at` lists cells in Stan's own order: every
 * series on the first day, then every series on the second.
 */

/** Spread values over a matrix with `n_series` rows, in which they repeat. */
matrix by_day(vector values, data array[] int at, data int n_series) {
  return to_matrix(values[at], n_series, size(at) %/% n_series);
}

/** Each column less the one before it; one column fewer than `x`. */
matrix daily_change(matrix x) {
  return x[ : , 2 : cols(x)] - x[ : , 1 : (cols(x) - 1)];
}

/** `start`, then its running sum with `change`: undoes `daily_change`. */
matrix running_sum(vector start, matrix change) {
  matrix[rows(start), cols(change) + 1] x;
  vector[rows(start)] today = start;
  x[ : , 1] = today;
  for (t in 1 : cols(change)) {
    today += change[ : , t];
    x[ : , t + 1] = today;
  }
  return x;
}

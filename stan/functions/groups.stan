/*
 * Groups within regions. A region's groups are consecutive rows, in the same order in every region.
 */

/** The largest eigenvalue of a matrix without negative entries, from its 256th power. */
real spectral_radius(matrix m) {
  // Adding to the diagonal keeps the powers from cycling.
  matrix[rows(m), rows(m)] power = m + diag_matrix(rep_vector(sum(m) / rows(m) / 10, rows(m)));
  for (k in 1 : 8) {
    power /= sum(power);
    power *= power;
  }
  return sum(m * power) / sum(power);
}

/** For each column of `r`: the log of the largest eigenvalue of `m` with its rows times that. */
row_vector log_radii(matrix m, matrix r) {
  row_vector[rows(r)] ones = rep_row_vector(1, rows(r));
  matrix[rows(r), cols(r)] shares = r;
  for (k in 1 : 60) {
    shares = shares / 10 + r .* (m * shares);
    shares = shares ./ rep_matrix(ones * shares, rows(r));
  }
  return log(ones * (r .* (m * shares)));
}

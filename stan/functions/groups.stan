/*
 * Groups within regions. A region's groups are consecutive rows, in the same order in every region.
 */

/** For each column of `r`: the leading eigenvector of `m` with its rows times that. It sums to 1. */
matrix leading_shares(matrix m, matrix r) {
  matrix[rows(r), cols(r)] shares = r;
  for (k in 1 : 60) {
    shares = shares / 10 + r .* (m * shares); // the first part keeps it from cycling
    shares = shares ./ rep_matrix(rep_row_vector(1, rows(r)) * shares, rows(r));
  }
  return shares;
}

/** The same for the log of the largest eigenvalue. */
row_vector log_radii(matrix m, matrix r) {
  return log(rep_row_vector(1, rows(r)) * (r .* (m * leading_shares(m, r))));
}

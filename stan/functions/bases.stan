/*
 * Bases for paths over time. Each has a row for each knot and a column for each
 * time, which counts from 0. Later times add knots and leave earlier ones alone,
 * so a forecast extends a fitted path.
 */

/** The knots of `smooth_path_basis`. */
int n_smooth_path_knots(int n_times, int spacing) {
  return (n_times + spacing - 1) %/% spacing + 3;
}

/** Bumps of bounded reach. Standard normal weights give a stationary path with variance 1. */
matrix smooth_path_basis(data int n_times, data int spacing) {
  int n_knots = n_smooth_path_knots(n_times, spacing);
  matrix[n_knots, n_times] distance = rep_matrix(linspaced_row_vector(n_times, 0, n_times - 1) / spacing, n_knots)
                                      - rep_matrix(linspaced_vector(n_knots, -1, n_knots - 2), n_times);
  matrix[n_knots, n_times] bumps = square(cos(pi() / 4 * fmin(abs(distance), 2)));
  return bumps ./ rep_matrix(sqrt(columns_dot_self(bumps)), n_knots);
}

/** The knots of `walk_path_basis`. */
int n_walk_path_knots(int n_times, int spacing) {
  return max((n_times + spacing - 2) %/% spacing, 1);
}

/** Ramps from 0 to 1. Standard normal weights give a walk from 0 with variance 1 after `spacing`. */
matrix walk_path_basis(data int n_times, data int spacing) {
  int n_knots = n_walk_path_knots(n_times, spacing);
  return fmin(fmax(rep_matrix(linspaced_row_vector(n_times, 0, n_times - 1) / spacing, n_knots)
                   - rep_matrix(linspaced_vector(n_knots, 0, n_knots - 1), n_times), 0), 1);
}

/** For each of `ends`: a line that falls from 1 to 0 in the `lengths` before that time. */
matrix falling_basis(data int n_times, vector ends, vector lengths) {
  return fmin(fmax((rep_matrix(ends, n_times) - rep_matrix(linspaced_row_vector(n_times, 0, n_times - 1), rows(ends)))
                   ./ rep_matrix(lengths, n_times), 0), 1);
}

/** Straight lines between knots, of which there is one more than in `walk_path_basis`. */
matrix tent_basis(data int n_times, data int spacing) {
  matrix[n_walk_path_knots(n_times, spacing), n_times] ramps = walk_path_basis(n_times, spacing);
  return append_row(rep_row_vector(1, n_times), ramps) - append_row(ramps, rep_row_vector(0, n_times));
}

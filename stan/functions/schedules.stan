/*
 * What measures do over time. A schedule has, for each region, a matrix by day
 * and NPI. These are meant for the transformed data.
 */

/**
 * What a schedule gains if each switch is spread evenly from `first` to `last`
 * days after it. `first` is not positive, and `last` not negative.
 */
array[] matrix spread_out(array[] matrix active, data int first, data int last) {
  int n_days = rows(active[1]);
  int n = cols(active[1]);
  array[size(active)] matrix[n_days, n] gain;
  for (c in 1 : size(active)) {
    matrix[last + n_days - first, n] held = append_row(append_row(rep_matrix(active[c, 1], last), active[c]),
                                                       rep_matrix(active[c, n_days], -first));
    for (i in 1 : n) {
      vector[rows(held) + 1] total = append_row(0, cumulative_sum(held[ : , i]));
      gain[c,  : , i] = (tail(total, n_days) - head(total, n_days)) / (last - first + 1) - active[c,  : , i];
    }
  }
  return gain;
}

/** A schedule, times the share of a loss that has come about, if half of it does in `half_life` days. */
array[] matrix worn_out(array[] matrix active, array[] matrix days_active, real half_life) {
  array[size(active)] matrix[rows(active[1]), cols(active[1])] worn;
  for (c in 1 : size(active)) {
    worn[c] = active[c] .* (1 - exp(-log(2) / half_life * fmax(days_active[c], 0)));
  }
  return worn;
}

/** A schedule with a row for each region-day, so that effects that all regions share are one product. */
matrix by_region_day(array[] matrix x) {
  matrix[size(x), num_elements(x[1])] flat;
  for (c in 1 : size(x)) {
    flat[c] = to_vector(x[c])';
  }
  return to_matrix(flat, size(x) * rows(x[1]), cols(x[1]));
}

/** Such rows, with each NPI's column times the region's own `effect`. */
matrix times_regional(matrix design, matrix effect) {
  matrix[rows(design), cols(design)] product;
  for (i in 1 : cols(design)) {
    product[ : , i] = design[ : , i] .* to_vector(rep_matrix(effect[ : , i], rows(design) %/% rows(effect)));
  }
  return product;
}

/** By region and NPI: the sum of `x` times `weight` over the days. */
matrix day_sums(array[] matrix x, array[] matrix weight) {
  matrix[size(x), cols(x[1])] sums;
  for (c in 1 : size(x)) {
    sums[c] = columns_dot_product(x[c], weight[c]);
  }
  return sums;
}

/**
 * 1 on the days over which an effect is averaged: those with counts on which the NPI has been in
 * force for `settling_days`. If they are under `least_share` of its days, all of these count.
 */
array[] matrix settled_days(array[] matrix active, array[] matrix days_active, matrix has_counts,
                            int settling_days, real least_share) {
  int n = size(active);
  array[n] matrix[rows(active[1]), cols(active[1])] in_force, settled;
  for (c in 1 : n) {
    in_force[c] = rep_matrix(has_counts[c]', cols(active[1])) .* ceil(fmin(fmax(active[c], 0), 1));
    settled[c] = in_force[c] .* fmin(fmax(days_active[c] - settling_days + 1, 0), 1);
  }
  row_vector[cols(active[1])] spare = rep_row_vector(1, n)
                                      * (day_sums(active, settled) - least_share * day_sums(active, in_force));
  for (i in 1 : cols(active[1])) {
    if (spare[i] < 0) {
      for (c in 1 : n) {
        settled[c,  : , i] = in_force[c,  : , i];
      }
    }
  }
  return settled;
}

/** By NPI: the mean of `shape` on the `settled` days, for one unit of the NPI. */
row_vector settled_mean(array[] matrix shape, array[] matrix active, array[] matrix settled) {
  row_vector[size(active)] ones = rep_row_vector(1, size(active));
  return (ones * day_sums(shape, settled)) ./ (ones * day_sums(active, settled) + 1e-300);
}

/** `shape`, less `level` times the schedule, for the NPIs that `applies` to; 0 for the others. */
array[] matrix less_level(array[] matrix shape, array[] matrix active, row_vector level, row_vector applies) {
  array[size(active)] matrix[rows(active[1]), cols(active[1])] rest;
  for (c in 1 : size(active)) {
    rest[c] = diag_post_multiply(shape[c] - diag_post_multiply(active[c], level), applies);
  }
  return rest;
}

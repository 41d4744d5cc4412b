/*
 * Terms of log R. Each is a matrix with a row for each region and a column for
 * each day, so any of them can be added to any other.
 */

/** Log R0 on every day. */
matrix baseline(vector r0, data int n_days) {
  return rep_matrix(log(r0), n_days);
}

/** The sum over NPIs of a region's own effect times how far the NPI is in force. */
matrix npi_effects(array[] matrix active, matrix alpha_region) {
  int n_days = rows(active[1]);
  vector[size(active) * n_days] total;
  for (c in 1 : size(active)) {
    total[(n_days * (c - 1) + 1) : (n_days * c)] = active[c] * alpha_region[c]';
  }
  return to_matrix(total, n_days, size(active))';
}

/** The same, with effects that all regions share. */
matrix npi_effects(array[] matrix active, vector alpha) {
  int n_days = rows(active[1]);
  vector[size(active) * n_days] total;
  for (c in 1 : size(active)) {
    total[(n_days * (c - 1) + 1) : (n_days * c)] = active[c] * alpha;
  }
  return to_matrix(total, n_days, size(active))';
}

/** Effects by region and NPI that are Normal(alpha, effect_sd), from standard normal `z`. */
matrix regional(vector alpha, vector effect_sd, matrix z) {
  return rep_matrix(alpha', rows(z)) + z .* rep_matrix(effect_sd', rows(z));
}

/** Effects by region and NPI: `alpha`, plus a column of `own` for each NPI in `which`. */
matrix partly_regional(vector alpha, matrix own, data array[] int which) {
  matrix[rows(own), rows(alpha)] total = rep_matrix(alpha', rows(own));
  for (k in 1 : size(which)) {
    total[ : , which[k]] = total[ : , which[k]] + own[ : , k];
  }
  return total;
}

/**
 * `active`, halved for every `half_life` days that an NPI has been in force.
 * A covariate has -1 for `days_active`, and neither wanes nor phases in.
 */
array[] matrix waning(array[] matrix active, data array[] matrix days_active, real half_life) {
  array[size(active)] matrix[rows(active[1]), cols(active[1])] left;
  for (c in 1 : size(active)) {
    left[c] = active[c] .* exp(-log(2) / half_life * fmax(days_active[c], 0));
  }
  return left;
}

/** `active`, where an NPI makes up half of what it still lacks every `half_time` days. */
array[] matrix phased_in(array[] matrix active, data array[] matrix days_active, real half_time) {
  array[size(active)] matrix[rows(active[1]), cols(active[1])] reached;
  for (c in 1 : size(active)) {
    reached[c] = active[c] .* (1 - exp(-log(2) / half_time * (days_active[c] + 1))
                                   .* fmin(days_active[c] + 1, 1));
  }
  return reached;
}

/** A yearly wave that is `amplitude` on day `peak_day` of the year. */
matrix season(data matrix day_of_year, real amplitude, real peak_day) {
  real turn = 2 * pi() / 365.25;
  return amplitude * cos(turn * peak_day) * cos(turn * day_of_year)
         + amplitude * sin(turn * peak_day) * sin(turn * day_of_year);
}

/** A weighted sum of given shapes: covariates, or the parts of a wave. */
matrix combined(data array[] matrix shapes, vector weight) {
  matrix[rows(shapes[1]), cols(shapes[1])] total = weight[1] * shapes[1];
  for (k in 2 : rows(weight)) {
    total += weight[k] * shapes[k];
  }
  return total;
}

/**
 * A path for each row of `knots`, which are Normal(0, sd).
 *
 * @param basis `smooth_path_basis`, for a smooth path with standard deviation sd;
 *   or `walk_path_basis`, for a random walk that moves by sd between knots
 */
matrix drift(data matrix basis, matrix knots) {
  return knots * basis;
}

/** One such path on the calendar, as each region meets it. */
matrix on_calendar(data matrix calendar_basis, data array[,] int calendar_day, vector knots) {
  row_vector[cols(calendar_basis)] path = knots' * calendar_basis;
  return to_matrix(path[to_array_1d(calendar_day)], size(calendar_day[1]), size(calendar_day))';
}

/** Each row of `x` as the mean of its region's groups, which are `n_groups` rows on end. */
matrix group_means(matrix x, data int n_groups) {
  return to_matrix(to_vector(rep_matrix(1.0 / n_groups, n_groups, n_groups)
                             * to_matrix(to_vector(x), n_groups, num_elements(x) %/% n_groups)), rows(x), cols(x));
}

/** A strain that is `advantage` more transmissible causes `share` of the infections. */
matrix strains(data matrix share, real advantage) {
  return log1p(advantage * share);
}

/**
 * A vaccine prevents `effectiveness` of the transmission to the `share` who have it. This is
 * log(1 - effectiveness * share), rounded off near 0 so that `effectiveness` needs no bounds.
 */
matrix vaccination(data matrix share, real effectiveness) {
  matrix[rows(share), cols(share)] half = 0.5 - effectiveness / 2 * share;
  return log(half + sqrt(square(half) + 1e-4)) - log(0.5 + sqrt(0.25 + 1e-4));
}

/**
 * People cut their contacts as `alarm`, the recently reported counts, rises.
 * Three responses saturate at a quarter of, at, and at four times the typical
 * level of 1, and log R falls by the sum of `strength` at most.
 */
matrix behaviour(matrix alarm, vector strength) {
  return -strength[1] * (alarm ./ (alarm + 0.25)) - strength[2] * (alarm ./ (alarm + 1))
         - strength[3] * (alarm ./ (alarm + 4));
}

/** A soft floor: a log level falls short of `least` only as a normal with sd 0.5 does. */
real at_least_lpdf(vector level, vector least) {
  return -2 * dot_self(log1p_exp(4 * (least - level)) / 4);
}

/**
 * A rate that is exp(log_rate) while it is well below `bend`, and beyond that grows only in step with
 * `log_rate`. Counts rule out large rates, and would otherwise leave the sampler a steep wall.
 */
vector levelled(vector log_rate, data vector bend) {
  return bend .* log1p_exp(log_rate - log(bend));
}

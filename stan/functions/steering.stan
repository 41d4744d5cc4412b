/*
 * Renewal with a shift in log R that is constant within each step of some days,
 * in its centred parameterisation.
 *
 * Counts pin how large the epidemic is, not the shifts: a change in one shift
 * moves every later count. So a fit's nodes are the log size at the end of each
 * step, and the shift is whatever takes the epidemic there, to first order:
 *
 *   shift = gi * (node - log size now) / days in the step - mean of the rest of log R
 *
 * The aim need not be true. Each shift depends on its own node with slope
 * gi / days, and otherwise on the past, so the Jacobian is known exactly. A
 * change of the generation interval now leaves the growth rates in place.
 *
 * An epidemic's size is the mean of its recent infections, each weighted by the
 * offspring that it has still to come. That responds to a change in R at once.
 *
 * A region's groups keep in step by themselves, since they infect each other.
 * They have one shift, and the size is that of them all together.
 */

/** The weights of the last infections, oldest first, in an epidemic's size. */
vector size_weights(vector w) {
  vector[rows(w)] to_come = cumulative_sum(reverse(w));
  return to_come / sum(to_come);
}

/** The mean generation interval of weights by lag. */
real mean_lag(vector w) {
  return dot_product(w, linspaced_vector(rows(w), 1, rows(w))) / sum(w);
}

/** The mean of each row of `x` in each step; step k has the days edges[k] to edges[k + 1] - 1. */
matrix step_means(matrix x, data array[] int edges) {
  int n = rows(x);
  vector[n * cols(x)] flat = to_vector(x);
  vector[n * (size(edges) - 1)] means;
  for (k in 1 : (size(edges) - 1)) {
    int n_days = edges[k + 1] - edges[k];
    means[(n * (k - 1) + 1) : (n * k)] = to_matrix(segment(flat, n * (edges[k] - 1) + 1, n * n_days), n, n_days)
                                         * rep_vector(1.0 / n_days, n_days);
  }
  return to_matrix(means, n, size(edges) - 1);
}

/** The last `n_lags` days of infections, with 0 for any before the first. */
matrix last_days(matrix infections, data int n_lags) {
  int n_all = n_lags + cols(infections);
  return days(append_col(rep_matrix(0, rows(infections), n_lags), infections), n_all - n_lags + 1, n_all);
}

/** Days of seeding that grow by `growth` a day, and end at `log_seed`. */
matrix growing_seeds(vector log_seed, vector growth, data int n_seed_days) {
  return exp(rep_matrix(log_seed, n_seed_days)
             + growth * linspaced_row_vector(n_seed_days, 1 - n_seed_days, 0));
}

/**
 * The variance of a step's mean log R, when chance acts on a week of infections. It levels off
 * below 40 of them. Otherwise any misfit could be explained by a tiny epidemic that then leaps.
 */
vector shift_variance(vector epidemic_size, vector least_variance, real chance_variance) {
  return least_variance + chance_variance / (7 * epidemic_size + 40);
}

/**
 * The renewal equation for one series, as it is written. `steered_renewal` gives the same
 * infections with a far faster gradient, and the tests hold it to this.
 *
 * @param past Infections on the rows(w) days before the first
 * @param r R on each day, with its shift
 * @param exposure Pressure from other regions' infections on each day
 * @param arriving Infections from outside the data on each day
 * @param population 0 if susceptibles do not run out
 * @param lost The share of the immune who become susceptible each day
 */
vector plain_renewal(vector past, vector r, vector w, vector exposure, vector arriving,
                     data real population, real lost) {
  int n_lags = rows(w);
  vector[n_lags + rows(r)] infections = append_row(past, rep_vector(0, rows(r)));
  real susceptible = 1;
  for (t in 1 : rows(r)) {
    real pressure = exposure[t];
    for (k in 1 : n_lags) {
      pressure += w[k] * infections[n_lags + t - k];
    }
    real force = r[t] * pressure + arriving[t];
    if (population > 0) {
      infections[n_lags + t] = population * susceptible * (1 - exp(-force / population));
      susceptible -= infections[n_lags + t] / population;
      susceptible += lost * (1 - susceptible);
    } else {
      infections[n_lags + t] = force;
    }
  }
  return tail(infections, rows(r));
}

/** `mixing` times each run of `x` that holds the groups of one region. */
vector across_groups(matrix mixing, vector x) {
  return to_vector(mixing * to_matrix(x, rows(mixing), rows(x) %/% rows(mixing)));
}

/**
 * `plain_renewal` for all series at once, with the shifts that `nodes` imply.
 *
 * @param past Infections on the rows(w) days before day edges[1]
 * @param nodes By step. If `centred`, log sizes. If not, shifts; or with `step_variance`, shifts as
 *   standard deviations from their mean. These and the variances are alike for a region's groups
 * @param edges As for `step_means`. No step is longer than the first
 * @param step_variance Empty; or by series and step, for `shift_variance` with `chance_variance`
 * @param exposure, imports By series and day; or without columns
 * @param population Empty if susceptibles do not run out
 * @param lost Empty, or the share of the immune who become susceptible each day
 * @param mixing Empty; or by group, the weight of each group's pressure per head
 * @param heads With `mixing` and without `population`, the size of each series
 * @return Side by side: infections by day, from day edges[1]; each step's shift, and the size at
 *   its start
 */
matrix steered_group_renewal(matrix past, matrix log_r, matrix nodes, vector w, data array[] int edges,
                             data int centred, vector step_variance, real chance_variance,
                             matrix exposure, matrix imports, vector population, vector lost,
                             matrix mixing, data vector heads) {
  int n = rows(past);
  int n_lags = rows(w);
  int n_steps = size(edges) - 1;
  int n_days = edges[n_steps + 1] - edges[1];
  int depletes = rows(population) > 0;
  int mixes = rows(mixing) > 0;
  int longest = edges[2] - edges[1];
  vector[n_lags + longest] backwards = append_row(rep_vector(0, longest), reverse(w));
  matrix[n_lags, longest + 1] ahead;
  real gi = mean_lag(w);
  vector[n * n_steps] rest = to_vector(step_means(log_r, edges));
  vector[n * n_steps] aims = to_vector(nodes);
  vector[n * cols(log_r)] r = exp(to_vector(log_r));
  // Where susceptibles run out, infections are counted as the change in their share.
  vector[n] unit = depletes ? -population : (mixes ? heads : rep_vector(1, n));
  vector[n * cols(imports)] arriving = to_vector(imports ./ rep_matrix(unit, cols(imports)));
  vector[n * cols(exposure)] exposed = to_vector(exposure ./ rep_matrix(unit, cols(exposure)));
  vector[n * (n_lags + n_days)] x = append_row(to_vector(past ./ rep_matrix(unit, n_lags)),
                                               rep_vector(0, n * n_days));
  vector[n * n_steps] shifts;
  vector[n * n_steps] sizes;
  vector[n] share = rep_vector(1, n);
  for (d in 1 : longest) {
    ahead[ : , d] = segment(backwards, longest + 2 - d, n_lags);
  }
  ahead[ : , longest + 1] = size_weights(w);
  for (k in 1 : n_steps) {
    int step = n * (k - 1) + 1;
    int length = edges[k + 1] - edges[k];
    int first = n * (edges[k] - edges[1] + n_lags) + 1;
    // What the days before the step give: pressure on each of its days, and then the size.
    vector[n * (longest + 1)] before = to_vector(to_matrix(segment(x, first - n * n_lags, n * n_lags), n, n_lags)
                                                 * ahead);
    if (mixes) {
      before = across_groups(mixing, before);
    }
    vector[n] now = tail(before, n);
    vector[n] shift = segment(aims, step, n);
    vector[n * length] gain;
    vector[n * length] force;
    if (cols(imports) > 0) {
      now += length / gi * segment(arriving, n * (edges[k] - 1) + 1, n);
    }
    if (cols(exposure) > 0) {
      now += length / gi * segment(exposed, n * (edges[k] - 1 + length %/% 2) + 1, n);
    }
    if (depletes || mixes) {
      now = now .* unit;
    }
    if (mixes) {
      now = across_groups(rep_matrix(1, rows(mixing), rows(mixing)), now);
    }
    if (centred) {
      vector[n] unshifted = gi / length * log(now) + segment(rest, step, n);
      if (depletes) {
        unshifted += log(share);
      }
      if (mixes) {
        unshifted = across_groups(rep_matrix(1.0 / rows(mixing), rows(mixing), rows(mixing)), unshifted);
      }
      shift = gi / length * shift - unshifted;
    } else if (rows(step_variance) > 0) {
      vector[n] spread = shift_variance(now, segment(step_variance, step, n), chance_variance);
      shift = sqrt(spread) .* shift - spread / 2;
    }
    shifts[step : (step + n - 1)] = shift;
    sizes[step : (step + n - 1)] = now;
    gain = segment(r, n * (edges[k] - 1) + 1, n * length) .* to_vector(rep_matrix(exp(shift), length));
    force = head(before, n * length);
    if (cols(exposure) > 0) {
      force += segment(exposed, n * (edges[k] - 1) + 1, n * length);
    }
    force = gain .* force;
    if (cols(imports) > 0) {
      force += segment(arriving, n * (edges[k] - 1) + 1, n * length);
    }
    for (done in 0 : (length - 1)) {
      vector[n] infected = segment(force, n * done + 1, n);
      if (done > 0) {
        vector[n] recent = to_matrix(segment(x, first, n * done), n, done) * tail(backwards, done);
        infected += segment(gain, n * done + 1, n) .* (mixes ? across_groups(mixing, recent) : recent);
      }
      if (depletes) {
        infected = share .* expm1(infected);
        share += infected;
        if (rows(lost) > 0) {
          share += lost[1] * (1 - share);
        }
      }
      x[(first + n * done) : (first + n * done + n - 1)] = infected;
    }
  }
  if (depletes || mixes) {
    x = x .* to_vector(rep_matrix(unit, n_lags + n_days));
  }
  return to_matrix(append_row(tail(x, n * n_days), append_row(shifts, sizes)), n, n_days + 2 * n_steps);
}

/** `steered_group_renewal` for series that do not infect each other. */
matrix steered_renewal(matrix past, matrix log_r, matrix nodes, vector w, data array[] int edges,
                       data int centred, vector step_variance, real chance_variance,
                       matrix exposure, matrix imports, vector population, vector lost) {
  return steered_group_renewal(past, log_r, nodes, w, edges, centred, step_variance, chance_variance,
                               exposure, imports, population, lost, rep_matrix(0, 0, 0), rep_vector(0, 0));
}

/** The susceptible share at the start of each day. The arguments are as for `steered_renewal`. */
matrix susceptible_after(matrix infections, vector population, vector lost) {
  int n = rows(infections);
  int n_days = cols(infections);
  vector[n * n_days] infected = to_vector(infections);
  vector[n * n_days] share = rep_vector(1, n * n_days);
  vector[n] now = rep_vector(1, n);
  for (t in 1 : (rows(population) > 0 ? n_days - 1 : 0)) {
    now -= segment(infected, n * (t - 1) + 1, n) ./ population;
    if (rows(lost) > 0) {
      now += lost[1] * (1 - now);
    }
    share[(n * t + 1) : (n * t + n)] = now;
  }
  return to_matrix(fmax(share, 0), n, n_days);
}

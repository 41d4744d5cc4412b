// N[t] = R[t] (sum over k of w[k] N[t - k]), where log R is `log_r` plus a walk that steps by
// `noise` once a period. The seed days count as infections, and stand before day 1.
//! infections.generation = "weights"
//! infections.noise = "walk"
//! infections.roles.latent.role = "sizes"
//! infections.priors.noise_sd = { family = "half_normal", sd = 0.15 }
//! infections.priors.log_seed = { family = "normal", mean = 0, sd = 3 }
matrix[n_series, n_seed_days + n_days] infections;
matrix[n_series, n_days] R;
vector[n_series] log_seed;
vector[n_noise] noise;
real log_slope;
{
  #include shared/generation.stan
  int n_still = step_edges[1] - 1;
  int n_moving = n_days - n_still;
  matrix[n_series, n_days] own_log_r = log_r[series_region,  : ];
  matrix[n_series, n_nodes] nodes = to_matrix(latent[latent_at], n_series, n_nodes);
  // The equation is linear, so a unit seed is scaled to meet the first node.
  matrix[n_series, n_seed_days + n_still] before = renew(rep_matrix(1, n_series, n_seed_days),
                                                         exp(days(own_log_r, 1, n_still)), w);
  matrix[n_series, n_moving + 2 * (n_nodes - 1)] steered;
  matrix[n_series, n_nodes] walk;
  log_seed = nodes[ : , 1] - centred * log(last_days(before, rows(w)) * size_weights(w));
  before = before .* rep_matrix(exp(log_seed), n_seed_days + n_still);
  steered = steered_renewal(last_days(before, rows(w)), own_log_r,
                            days(walk_levels(nodes, centred), 2, n_nodes), w, step_edges, centred,
                            rep_vector(0, 0), 0, rep_matrix(0, n_series, 0), rep_matrix(0, n_series, 0),
                            rep_vector(0, 0), rep_vector(0, 0));
  walk = append_col(rep_vector(0, n_series), days(steered, n_moving + 1, n_moving + n_nodes - 1));
  noise = to_vector(daily_change(walk))[noise_at];
  log_slope = centred * n_noise * log(mean_lag(w));
  infections = append_col(before, days(steered, 1, n_moving));
  R = exp(own_log_r + walk[ : , day_node]);
}

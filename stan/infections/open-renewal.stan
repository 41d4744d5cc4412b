// N[t] = susceptible[t] (R[t] exp(chance[t]) (sum over k of w[k] N[t - k]) + imports). The seed days
// stand before day 1, and grow as its R implies. Chance is constant within a period, and `noise` is
// its size in standard deviations. Include the data, parameters, priors and outputs of the folder
// open-renewal too.
//! infections.generation = "weights"
//! infections.noise = "weekly"
//! infections.options = { lead_in = 14, seed_days = 42 }
//! infections.terms.imports = {}
//! infections.terms.chance = {}
//! infections.terms.immunity = { needs = "population" }
//! infections.terms.waning_immunity = { needs = "population", on = false }
//! infections.priors.log_seed = { family = "normal", mean = 2, sd = 4 }
//! infections.priors.weekly_sd = { family = "inverse_gamma", shape = 5, scale = 0.25 }
//! infections.priors.chance = { family = "lognormal", mean = 2.2, sd = 0.9 }
//! infections.priors.imports = { family = "lognormal", mean = 0.62, sd = 1.1 }
//! infections.priors.immunity_days = { family = "lognormal", mean = 700, sd = 700 }
matrix[n_series, n_seed_days + n_days] infections;
vector[n_series] log_seed;
vector[n_noise] noise;
real log_slope;
matrix[n_series, n_nodes - 1] shifts;
{
  #include shared/generation.stan
  int n_steps = n_nodes - 1;
  matrix[n_series, n_days] own_log_r = log_r[series_region,  : ];
  matrix[n_series, n_nodes] nodes = to_matrix(latent[latent_at], n_series, n_nodes) - node_fade;
  vector[2] scales = gi_mean / usual_gi * [weekly_sd, has_chance ? sum(chance) : 0]';
  matrix[n_series, has_imports * n_days] arriving;
  matrix[n_series, n_seed_days] seeds;
  matrix[n_series, rows(w)] past;
  matrix[n_series, n_days + 2 * n_steps] steered;
  vector[n_series * n_steps] spread;
  log_seed = nodes[ : , 1];
  seeds = growing_seeds(log_seed, own_log_r[ : , 1] / mean_lag(w), n_seed_days);
  past = last_days(seeds, rows(w));
  if (has_imports) {
    arriving = levelled(to_vector(log_imports), rep_vector(import_bend, n_series)) * is_import_day;
  }
  steered = steered_renewal(past, own_log_r, days(nodes, 2, n_nodes), w, step_edges, centred, scales,
                            arriving, series_population, inv(immunity_days));
  shifts = days(steered, n_days + 1, n_days + n_steps);
  spread = shift_variance(tail(to_vector(steered), n_series * n_steps), scales[1], scales[2]);
  noise = ((to_vector(shifts) + spread / 2) ./ sqrt(spread))[noise_at];
  log_slope = centred * (n_noise * log(mean_lag(w)) - sum(log(spread[noise_at])) / 2);
  infections = append_col(seeds, days(steered, 1, n_days));
}

// The renewal equation, with imports, weekly chance and immunity, whose terms come before it:
//
//   force[t] = local R[t] exp(shift of the week) (sum over k of w[k] N[t - k] + exposure[t]) + arriving[t]
//   N[t]     = population S[t] (1 - exp(-force[t] / population))
//
// `plain_renewal` is this as a loop, and `steered_renewal` the same with a fast gradient. A region
// begins `lead_in` days before its first count. Before that stand `seed_days` of seeds, which grow as
// the first day's R implies. `noise` is each shift in standard deviations. A region's groups share
// their shifts. They soon forget their seeds, so these are the same per head, at the mean `log_seed`.
//
// The means of the generation interval and the delays are learned. Weekly counts say little of their
// shapes, which any misfit drags far, so these are learned only with the term delay_shapes.
//! infections.generation = "weights"
//! infections.noise = "weekly"
//! infections.own_start = 14
//! infections.options.lead_in = 14
//! infections.options.seed_days = 42
//! infections.terms.delay_shapes = { on = false }
//! infections.priors.log_seed = { family = "normal", mean = 2, sd = 4 }
#include infections/contacts.stan
data {
  matrix[n_series, n_nodes] node_fade; // ends an epidemic after its counts, lest it use everyone up
  vector[6] prior_log_seed;
}
parameters {
  vector[n_latent] latent; //: role = "sizes", process = "infections"
}
transformed parameters {
  matrix[n_series, n_seed_days + n_days] infections;
  vector[n_series] log_seed;
  vector[n_noise] noise;
  real log_slope;
  matrix[n_series, n_nodes - 1] shifts;
  {
    #include shared/generation.stan
    int n_steps = n_nodes - 1;
    matrix[n_series, n_nodes] nodes = to_matrix(latent[latent_at], n_series, n_nodes) - node_fade
                                      + rep_matrix(share_sd * (share_z[ : , 1] - levelled_share_z[ : , 1]), n_nodes);
    matrix[n_series, 2] start = append_col(nodes[ : , 1], log_local_r[ : , 1] / mean_lag(w)); // level and growth
    log_seed = nodes[ : , 1];
    if (has_mixed_groups) {
      nodes = nodes[first_group,  : ];
      step_variance = group_means(step_variance, n_groups);
      start = group_means(start - append_col(log(series_size), rep_vector(0, n_series)), n_groups);
      start[ : , 1] += log(series_size);
    }
    matrix[n_series, n_seed_days] seeds = growing_seeds(start[ : , 1], start[ : , 2], n_seed_days);
    matrix[n_series, n_days + 2 * n_steps] steered = steered_group_renewal(
      last_days(seeds, rows(w)), log_local_r, days(nodes, 2, n_nodes), w, step_edges, centred,
      to_vector(step_variance), chance_variance, exposure, arriving, at_risk, inv(immunity_days),
      group_mixing, series_size);
    vector[n_series * n_steps] sizes = tail(to_vector(steered), n_series * n_steps);
    vector[n_series * n_steps] v = shift_variance(sizes, to_vector(step_variance), chance_variance);
    infections = append_col(seeds, days(steered, 1, n_days));
    shifts = days(steered, n_days + 1, n_days + n_steps);
    noise = ((to_vector(shifts) + v / 2) ./ sqrt(v))[noise_at];
    log_slope = centred * (n_noise * log(mean_lag(w)) - sum(log(v[noise_at])) / 2);
  }
}
model {
  log_seed ~ each(prior_log_seed);
  noise ~ std_normal();
}
generated quantities {
  matrix[n_series, n_days] immunity_term = log(susceptible_after(days(infections, n_seed_days + 1, n_seed_days + n_days),
                                                                 at_risk, inv(immunity_days)));
  matrix[n_series, n_days] chance_term = append_col(log_seed, shifts)[ : , day_node];
  matrix[n_series, n_days] R = exp(log_r[series_region,  : ] + immunity_term);
}

// This changes how a fit is parameterised, and not the model.
//
// Counts pin an epidemic's size times its share reported. Immunity grows in step with the attack rate,
// and not with its log, so on the log scale the two lie on a curved ridge. That ends in a wall where
// nobody is left to infect, and the sampler diverges there. A fit's `share_z` and nodes therefore stand
// for an attack rate that has still to be levelled:
//
//   hazard = bend log(1 + attack / bend),    levelled attack = about 1 - exp(-hazard)
//
// That leaves small epidemics alone. It lowers a region's log infections, and raises its log shares by
// as much. `levelled_share_z` has the prior, and is what a fit stores as `share_z`.
transformed data {
  real attack_bend = 0.1;
  real least_slope = has_waning_immunity ? 1 : 0.1; // so that any attack rate can be reached

  // With a small or a learned share_sd, the regions could not make up for it one by one.
  int has_levelling = centred * has_immunity * (prior_share_sd[3] == 0) * (prior_share_sd[4] >= 0.2);
  vector[n_nodes] node_days = append_row(0, to_vector(step_edges[2 : ]) - to_vector(step_edges[ : (n_nodes - 1)]));
  array[n_series] int first_group; // the series that has the nodes of its region
  for (s in 1 : n_series) {
    first_group[s] = s - (s - 1) % n_groups;
  }
}
transformed parameters {
  matrix[n_series, n_outcomes] levelled_share_z = share_z;
  real log_levelling_slope = 0;
  if (has_levelling) {
    matrix[n_series, n_nodes] nodes = to_matrix(latent[latent_at], n_series, n_nodes) - node_fade;
    vector[n_series] log_attack = log(exp(nodes) * node_days)[first_group]
                                  - log(n_groups * group_means(to_matrix(at_risk), n_groups)[ : , 1]);
    vector[n_series] hazard = levelled(log_attack, rep_vector(attack_bend, n_series));
    vector[n_series] lowered = log_attack - log(least_slope * hazard - (1 - least_slope) * expm1(-hazard));
    levelled_share_z += rep_matrix(lowered / share_sd, n_outcomes);
    log_share += rep_matrix(to_vector(rep_matrix(lowered, n_outcomes)), n_weeks);
    log_levelling_slope = sum(lowered - hazard / attack_bend + log(least_slope + (1 - least_slope) * exp(-hazard))) / n_groups;
  }
}
model {
  if (has_levelling) {
    target += log_levelling_slope + (dot_self(to_vector(share_z)) - dot_self(to_vector(levelled_share_z))) / 2;
  }
}

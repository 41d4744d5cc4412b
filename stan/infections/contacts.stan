// The groups of a region infect each other. Per head, the pressure on group g is
//
//   sum over h of next_generation[g, h] (pressure from h) / (size of h)
//
// where next_generation[g, h] = exp(susceptibility[g]) contacts[g, h], over the largest eigenvalue of
// that, so that R keeps its meaning. Without a matrix of contacts, the share `own_group` of a person's
// contacts is with their own group, and the rest with everybody alike.
//
// With several seasons, the log of a group's susceptible share also differs from the groups' mean by
// `group_susceptible`. That scales both its row of the matrix and its people at risk.
//! infections.priors.susceptibility = { family = "normal", mean = 0, sd = 0.2 }
//! infections.priors.group_susceptible = { family = "normal", mean = 0, sd = 0.2 }
//! infections.priors.own_group = { family = "normal", mean = 0.4, sd = 0.2 }
//! infections.learned.own_group = "the share of contacts that people keep to their own group"
functions {
  #include functions/groups.stan
}
data {
  int has_contacts;
  matrix[has_contacts * n_groups, has_contacts * n_groups] contacts;
  vector[n_series] series_size; // its population, or else what stands for that
  vector[6] prior_susceptibility, prior_group_susceptible, prior_own_group;
}
transformed data {
  int has_mixed_groups = n_groups > 1;
  int has_group_susceptible = has_mixed_groups * has_susceptible;
  int has_own_group = has_mixed_groups * (1 - has_contacts);
  vector[n_groups] group_size = to_matrix(series_size, n_groups, n_series %/% n_groups)
                                * rep_vector(1 / sum(series_size), n_series %/% n_groups);
}
parameters {
  vector[has_mixed_groups * n_groups] susceptibility;
  vector[has_group_susceptible * n_groups] group_susceptible;
  vector<lower=0, upper=1>[has_own_group] own_group;
}
transformed parameters {
  matrix[has_mixed_groups * n_groups, has_mixed_groups * n_groups] next_generation;
  matrix[has_mixed_groups * n_groups, has_mixed_groups * n_groups] group_mixing; // the same, per person at risk
  if (has_contacts) {
    next_generation = contacts;
  } else if (has_own_group) {
    next_generation = diag_matrix(rep_vector(own_group[1], n_groups)) + (1 - own_group[1]) * rep_matrix(group_size', n_groups);
  }
  if (has_mixed_groups) {
    vector[n_groups] relative = rep_vector(1, n_groups);
    if (has_group_susceptible) {
      relative = exp(group_susceptible - mean(group_susceptible));
      at_risk = at_risk .* relative[region_group[series_region]];
    }
    next_generation = rep_matrix(relative .* exp(susceptibility), n_groups) .* next_generation;
    next_generation /= spectral_radius(next_generation);
    group_mixing = next_generation .* (inv(relative) * relative');
  }
}
model {
  susceptibility ~ each(prior_susceptibility);
  group_susceptible ~ each(prior_group_susceptible);
  own_group ~ each(prior_own_group);
}

// The groups of a region infect each other. Per head, the pressure on group g is
//
//   sum over h of next_generation[g, h] (pressure from h) / (size of h)
//
// where next_generation[g, h] is contacts[g, h] times a susceptibility of group g. Without a matrix of
// contacts, the share `own_group` of a person's contacts is with their own group, and the rest with
// everybody alike.
//
// Counts pin the groups' infections per head, and not their susceptibilities. So those are whatever
// makes the matrix's largest eigenvalue 1, which keeps R's meaning, with this eigenvector: that of the
// contacts, times exp(prevalence). With several seasons, the log of a group's susceptible share differs
// from the groups' mean by `group_susceptible`, which scales its people at risk and that eigenvector.
//! infections.priors.prevalence = { family = "normal", mean = 0, sd = 0.25 }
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
  vector[6] prior_prevalence, prior_group_susceptible, prior_own_group;
}
transformed data {
  int has_mixed_groups = n_groups > 1;
  int has_group_susceptible = has_mixed_groups * has_susceptible;
  int has_own_group = has_mixed_groups * (1 - has_contacts);
  vector[n_groups] group_size = to_matrix(series_size, n_groups, n_series %/% n_groups)
                                * rep_vector(1 / sum(series_size), n_series %/% n_groups);
  vector[n_groups] usual_prevalence = rep_vector(1, n_groups);
  if (has_contacts) {
    usual_prevalence = leading_shares(contacts / max(contacts), rep_matrix(1, n_groups, 1))[ : , 1] + 1e-6;
  }
}
parameters {
  vector[has_mixed_groups * n_groups] prevalence;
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
    vector[n_groups] per_head;
    if (has_group_susceptible) {
      relative = exp(group_susceptible - mean(group_susceptible));
      at_risk = at_risk .* relative[region_group[series_region]];
    }
    per_head = usual_prevalence .* relative .* exp(prevalence);
    next_generation = rep_matrix(per_head ./ (next_generation * per_head), n_groups) .* next_generation;
    group_mixing = next_generation .* (inv(relative) * relative');
  }
}
model {
  prevalence ~ each(prior_prevalence);
  group_susceptible ~ each(prior_group_susceptible);
  own_group ~ each(prior_own_group);
}

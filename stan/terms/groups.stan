// Each group of a region, such as an age group, is one of the model's regions, and infects the others
// as infections/contacts.stan says. An NPI lowers the log of a group's infections by alpha plus its
// `group_effect`. Most NPIs act on all groups alike and a few on one alone, so that has heavy tails.
// Each outcome's log share differs between groups by `group_share`.
//! transmission.terms.groups = { needs_data = "groups" }
//! transmission.priors.group_effect_sd = 0.05
//! transmission.priors.group_share = { family = "normal", mean = 0, sd = 1.5 }
data {
  int has_groups;
  vector[6] prior_group_effect_sd, prior_group_share;
}
parameters {
  vector<lower=0>[has_groups] group_effect_sd;
  matrix[has_groups * n_groups, n_npis] group_effect;
  matrix[has_groups * n_groups, n_outcomes] group_share; //: role = "group_share"
}
transformed parameters {
  if (has_groups) {
    matrix[n_regions, n_npis] own = group_effect[region_group,  : ] .* rep_matrix(is_estimated, n_regions);
    alpha_region += own;
    log_r -= npi_effects(active, own);
    if (has_npi_term) npi_term -= times_regional(active_design, own);
    log_share += rep_matrix(to_vector(group_share[region_group[series_region],  : ]), n_weeks);
  }
}
model {
  group_effect_sd ~ each(prior_group_effect_sd);
  to_vector(group_share) ~ each(prior_group_share);
  if (has_groups) {
    to_vector(group_effect) ~ student_t(2, 0, group_effect_sd[1]);
  }
}

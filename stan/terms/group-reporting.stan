// Groups are also reported in ways of their own. The log of a group's mean delays is `group_delay`
// above the shared one, as in regional-delays.stan. An NPI changes a group's log share by
// `group_detection` beyond its `detection`, under the same prior with half the scale.
//! counts.terms.group_reporting = { needs_term = "groups", simulated = false }
//! counts.priors.group_delay = { family = "normal", mean = 0, sd = 0.05 }
data {
  int has_group_reporting;
  vector[6] prior_group_delay;
}
transformed data {
  int has_group_detection = has_group_reporting * has_detection;
}
parameters {
  vector[has_group_reporting * n_groups] group_delay;
  matrix[has_group_detection * n_groups, n_npis] group_detection; // in units of detection_sd
}
transformed parameters {
  if (has_group_reporting) {
    array[n_series] int group = region_group[series_region];
    matrix[n_series, n_weeks] detected = rep_matrix(0, n_series, n_weeks);
    matrix[n_rows, n_weeks] factor;
    for (i in 1 : (has_group_detection * n_npis)) {
      detected += rep_matrix(group_detection[group, i], n_weeks) .* to_matrix(weekly_active[ : , i], n_series, n_weeks);
    }
    for (o in 1 : n_outcomes) {
      factor[(n_series * (o - 1) + 1) : (n_series * o),  : ] = exp(detection_sd[o] * detected
        + rep_matrix(group_delay[group], n_weeks) .* delay_slope[(n_series * (o - 1) + 1) : (n_series * o),  : ]);
    }
    expected = expected .* to_vector(factor)[count_week_at];
    due = due .* factor;
  }
}
model {
  group_delay ~ each(prior_group_delay);
  to_vector(group_detection) ~ student_t(3, 0, 0.5);
}

// An NPI may change the share of infections that is reported, as when closed schools test nobody. Its
// `detection` is the change in log share, from its own date and with no delay. That is a step in the
// counts, where an effect on R is a change of slope. Most NPIs leave it alone and a few
// change it much, so the prior has heavy tails. Admissions and deaths are hardly changed so.
//
// A scenario leaves this as it was on the days with counts. Otherwise cases that merely went
// unreported would count as averted.
//! counts.terms.detection = { simulated = false, early_days = 35 }
//! counts.priors.detection_sd = 0.1
//! counts.priors."detection_sd[admissions]" = 0.03
//! counts.priors."detection_sd[deaths]" = 0.02
//! counts.learned.detection_change = "the percent change in the share of infections reported while a measure is in force"
data {
  int has_detection;
  matrix[6, n_outcomes] prior_detection_sd;
}
transformed data {
  array[n_regions] matrix[n_days, n_npis] reported_under;
  for (c in 1 : n_regions) {
    matrix[n_days, n_npis] is_past = rep_matrix(append_row(has_counts[c]', rep_vector(0, n_days))[1 : n_days], n_npis);
    reported_under[c] = is_past .* append_row(fitted_active[c], active[c])[1 : n_days] + (1 - is_past) .* active[c];
  }
  matrix[n_series * n_weeks, n_npis] weekly_active = diag_post_multiply(by_series_week(reported_under, series_region, n_weeks), is_measure);
}
parameters {
  vector<lower=0>[n_outcomes] detection_sd;
  matrix[has_detection * n_npis, n_outcomes] detection; //: nuisance = true
}
transformed parameters {
  for (o in 1 : (has_detection * n_outcomes)) {
    log_share[(n_series * (o - 1) + 1) : (n_series * o),  : ] += to_matrix(weekly_active * detection[ : , o], n_series, n_weeks);
  }
}
model {
  detection_sd ~ each(prior_detection_sd);
  if (has_detection) {
    to_vector(detection) ~ student_t(3, 0, to_vector(rep_matrix(detection_sd', n_npis)));
  }
}
generated quantities {
  matrix[has_detection * n_npis, n_outcomes] detection_change = 100 * expm1(detection);
}

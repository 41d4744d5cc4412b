// Vaccines change each outcome's log share. It has a slope on the share v of people who were
// protected at infection, and one on 1 - exp(-5 v), since those most at risk are vaccinated first.
// The column and the lag of protection are those of vaccination.stan.
//! counts.terms.severity = { needs = "vaccinated_share" }
//! counts.priors.severity = { family = "normal", mean = 0, sd = 1 }
data {
  int has_severity;
  vector[6] prior_severity;
}
transformed data {
  matrix[n_rows, n_weeks] protected_by_week;
  for (o in 1 : n_outcomes) {
    protected_by_week[(n_series * (o - 1) + 1) : (n_series * o)]
      = weekly_means(lagged(vaccinated_share_by_date, date_of_day, protection_lag + usual_delay[o]), n_weeks)[series_region];
  }
  matrix[n_rows, n_weeks] first_protected = -expm1(-5 * protected_by_week);
}
parameters {
  vector[has_severity * 2 * n_outcomes] severity;
}
transformed parameters {
  if (has_severity) {
    log_share += rep_matrix(head(severity, n_outcomes)[row_outcome], n_weeks) .* protected_by_week
                 + rep_matrix(tail(severity, n_outcomes)[row_outcome], n_weeks) .* first_protected;
  }
}
model {
  severity ~ each(prior_severity);
}

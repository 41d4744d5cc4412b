// People cut their contacts as reported counts rise. log R falls by the sum over j of
// response[j] * alarm / (alarm + h[j]), for h = 1/4, 1 and 4. The alarm is the mean count of the
// `alarm_days` before, over options.alarm_level, and a region's groups share the mean of theirs.
// Seasonal epidemics raise little alarm, and it could not be told from their immunity.
//! transmission.terms.behaviour = { r_term = "behaviour_term", simulated = false, unless = ["several_seasons"] }
//! transmission.options.alarm_days = 7
//! transmission.priors.response = { family = "normal", mean = 0, sd = 0.2 }
data {
  int has_behaviour;
  int n_fed_days; // 0 in a fit
  matrix[n_regions, n_days] alarm;
  vector[6] prior_response;
}
parameters {
  vector[has_behaviour * 3] response;
  matrix[n_regions, n_fed_days] fed_alarm; // in a forward run: the alarm that its own counts raise
}
transformed parameters {
  matrix[n_regions, n_days] behaviour_term = rep_matrix(0, n_regions, n_days);
  if (has_behaviour) {
    matrix[n_regions, n_days] heard = n_fed_days > 0 ? fed_alarm : alarm;
    behaviour_term = behaviour(n_groups > 1 ? group_means(heard, n_groups) : heard, response);
    log_r += behaviour_term;
  }
}
model {
  response ~ each(prior_response);
}

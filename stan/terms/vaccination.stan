// R is multiplied by 1 - effectiveness * share, where a vaccine protects that share of the people.
//! transmission.terms.vaccination = { r_term = "vaccination_term", needs = "vaccinated_share" }
//! transmission.priors.effectiveness = { family = "normal", mean = 0.5, sd = 0.2 }
data {
  int has_vaccination;
  matrix[n_regions, n_dates] vaccinated_share_by_date;
  vector[6] prior_effectiveness;
}
transformed data {
  int protection_lag = 14; // days from a vaccination until it protects
  matrix[n_regions, n_days] protected_share = lagged(vaccinated_share_by_date, date_of_day, protection_lag);
}
parameters {
  vector[has_vaccination] effectiveness;
}
transformed parameters {
  matrix[n_regions, n_days] vaccination_term = rep_matrix(0, n_regions, n_days);
  if (has_vaccination) {
    vaccination_term = vaccination(protected_share, effectiveness[1]);
    log_r += vaccination_term;
  }
}
model {
  effectiveness ~ each(prior_effectiveness);
}

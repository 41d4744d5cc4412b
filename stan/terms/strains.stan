// R is multiplied by 1 + advantage * share, where a new strain causes that share of the infections.
// Samples are dated like the first outcome, so the share is moved back by its delay. A week's mean
// evens out their noise.
//! transmission.terms.strains = { r_term = "strains_term", needs = "variant_share" }
//! transmission.priors.advantage = { family = "normal", mean = 0.3, sd = 0.4, lower = -0.9 }
data {
  int has_strains;
  matrix[n_regions, n_dates] variant_share_by_date;
  vector[6] prior_advantage;
}
transformed data {
  matrix[n_regions, n_days] variant_at_infection = rep_matrix(0, n_regions, n_days);
  for (day in -3 : 3) {
    variant_at_infection += lagged(variant_share_by_date, date_of_day, day - usual_delay[1]) / 7;
  }
}
parameters {
  vector<lower=-1>[has_strains] advantage;
}
transformed parameters {
  matrix[n_regions, n_days] strains_term = rep_matrix(0, n_regions, n_days);
  if (has_strains) {
    strains_term = strains(variant_at_infection, advantage[1]);
    log_r += strains_term;
  }
}
model {
  advantage ~ each(prior_advantage);
}

// A yearly wave in log R: a cosine and a sine, or one cosine if the study gives its peak. The wave
// is in proportion to the sine of the latitude, and season_weight is its size at 45 degrees north.
//! transmission.terms.season = { r_term = "season_term", optional.latitude = 45 }
//! transmission.priors.season_weight = { family = "normal", mean = 0, sd = 0.15 }
data {
  int has_season;
  matrix[n_regions, n_days] day_of_year, latitude;
  real season_peak; // negative if it is learned
  vector[6] prior_season_weight;
}
transformed data {
  int n_waves = season_peak < 0 ? 2 : 1;
  array[n_waves] matrix[n_regions, n_days] waves;
  for (k in 1 : n_waves) {
    waves[k] = sin(latitude * pi() / 180) / sin(pi() / 4)
               .* cos(2 * pi() * (day_of_year - fmax(season_peak, 0)) / 365.25 - (k - 1) * pi() / 2);
  }
}
parameters {
  vector[has_season * n_waves] season_weight;
}
transformed parameters {
  matrix[n_regions, n_days] season_term = rep_matrix(0, n_regions, n_days);
  if (has_season) {
    season_term = combined(waves, season_weight);
    log_r += season_term;
  }
}
model {
  season_weight ~ each(prior_season_weight);
}

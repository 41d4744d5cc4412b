// A disease that returns every year is a new epidemic in each season. Each region in each season is
// one of the model's regions, with seeds, R0, drift and shares of its own, and the effects are shared.
// A season's strain shifts log R by `season_r` and each outcome's log share by `season_share`, in all
// regions alike. immunity.stan has the share of people who are susceptible to it.
//! transmission.terms.several_seasons = { r_term = "several_seasons_term", needs_data = "seasons" }
//! transmission.priors.season_r = { family = "normal", mean = 0, sd = 0.1 }
//! transmission.priors.season_share = { family = "normal", mean = 0, sd = 0.4 }
data {
  int has_several_seasons;
  vector[6] prior_season_r, prior_season_share;
}
parameters {
  vector[has_several_seasons * n_seasons] season_r;
  matrix[has_several_seasons * n_seasons, n_outcomes] season_share;
}
transformed parameters {
  matrix[n_regions, n_days] several_seasons_term = rep_matrix(0, n_regions, n_days);
  if (has_several_seasons) {
    several_seasons_term = rep_matrix(season_r[region_season], n_days);
    log_r += several_seasons_term;
    log_share += rep_matrix(to_vector(season_share[region_season[series_region],  : ]), n_weeks);
  }
}
model {
  season_r ~ each(prior_season_r);
  to_vector(season_share) ~ each(prior_season_share);
}

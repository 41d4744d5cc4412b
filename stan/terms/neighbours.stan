// A share `mixing` of a region's exposure is to its neighbours' infections per head, or to those of all
// other regions if none are named:
//
//   force = R ((1 - mixing) own pressure + mixing neighbours' pressure)
//
// The neighbours' smoothed counts stand in for their infections, as in the package hhh4, which keeps
// the regions apart for the sampler. They are taken to be reported like the region's own, but with the
// `detection` of their own measures. Exposure to a neighbour without a count at the time is taken to be
// local. In a scenario or a forecast, `nearby` follows the neighbours' infections in that run. With several
// seasons, an epidemic is fitted only once it is large, so the term is off unless the neighbours are named.
//! infections.terms.neighbours = { needs_regions = 2, simulated = false, early_days = 35, unless = ["several_seasons"] }
//! infections.priors.mixing = { family = "lognormal", mean = 0.04, sd = 0.12 }
//! infections.learned.mixing = "the share of a region's exposure that is to other regions"
//! infections.learned.from_neighbours = "the share of a region's infections that other regions caused"
data {
  int has_neighbours;
  int n_spreading_days; // 0 in a fit
  matrix[n_regions, n_days] nearby; // the neighbours' counts a day, at this region's size
  matrix[n_regions, n_days] nearby_weight; // the share of the neighbours that it stands for
  array[n_regions] matrix[n_days, n_npis] nearby_active; // the share of it that was reported under each NPI
  vector[6] prior_mixing;
}
transformed data {
  int opening_days = 7; // from the first count. Before it, the seeds stand for the neighbours

  matrix[n_series, n_days] is_open
    = rep_matrix(1 - falling_basis(n_days, [n_lead_days + opening_days]', [opening_days]')[1], n_series);
  matrix[n_series, n_days] open_weight = is_open .* nearby_weight[series_region,  : ];
  matrix[n_series, n_days] open_nearby = is_open .* nearby[series_region,  : ];
  matrix[n_series * n_weeks, n_npis] weekly_nearby_active = diag_post_multiply(by_series_week(nearby_active, series_region, n_weeks), is_measure);
}
parameters {
  vector<lower=0, upper=1>[has_neighbours] mixing; //: nuisance = true, power = 0.9
  matrix[n_regions, n_spreading_days] fed_nearby; // in a forward run: what its own infections give
}
transformed parameters {
  matrix[n_series, has_neighbours * n_days] log_main_share, from_nearby;
  if (has_neighbours) {
    matrix[n_series, n_days] local = 1 - mixing[1] * open_weight;
    matrix[n_series, n_weeks] log_weekly = log_share[(n_series * (main_outcome - 1) + 1) : (n_series * main_outcome),  : ];
    matrix[n_series, n_weeks] log_nearby_share = log_weekly;
    matrix[n_series, n_weeks] per_count;
    if (has_detection) {
      log_weekly -= to_matrix(weekly_active * detection[ : , main_outcome], n_series, n_weeks);
      log_nearby_share = log_weekly + to_matrix(weekly_nearby_active * detection[ : , main_outcome], n_series, n_weeks);
    }
    per_count = mixing[1] * exp(-log_nearby_share);
    log_main_share = log_weekly[ : , day_week];
    from_nearby = per_count[ : , day_week] ./ local
                  .* (n_spreading_days > 0 ? is_open .* fed_nearby[series_region,  : ] : open_nearby);
    exposure += from_nearby;
    log_local_r += log(local);
  }
}
model {
  mixing ~ each(prior_mixing);
  if (has_neighbours) {
    // The seeds stand for the neighbours at first, so they give at least as much as those would.
    int day = n_lead_days + 1;
    target += at_least_lpdf(log(infections[ : , n_seed_days + day])
                            | log(mixing[1] * nearby[series_region, day] + 1e-9) - log_main_share[ : , day]);
  }
}
generated quantities {
  vector[has_neighbours * n_series] from_neighbours;
  if (has_neighbours) {
    #include shared/generation.stan
    matrix[n_series, n_days] own = convolve(infections, w, n_seed_days, n_seed_days + n_days - 1);
    matrix[n_series, n_days] caused = days(infections, n_seed_days + 1, n_seed_days + n_days);
    from_neighbours = rows_dot_product(caused, from_nearby ./ (exposure + own)) ./ (caused * rep_vector(1, n_days));
  }
}

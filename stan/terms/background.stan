// Some counts are not the epidemic's. `background` is their number a day in a typical region, and a
// region has them in proportion to its counts in quiet weeks. Its lowest count would not do: a
// background in proportion to that would fit it by design. It cannot be told from the imports that
// an NPI leaves, so it is off beside the term travel. Seasons have yearly-background.stan.
//! counts.terms.background = { simulated = false, unless = ["travel", "several_seasons"] }
//! counts.priors.background = { family = "lognormal", mean = 0.092, sd = 0.27 }
data {
  int has_background;
  matrix[n_regions, n_outcomes] quiet_count; // the lower quartile of the counts a day
  vector[6] prior_background;
}
transformed data {
  real least_count = 1.0 / 7; // a day, added to each

  vector[n_rows] row_size;
  for (o in 1 : n_outcomes) {
    vector[n_regions] level = log(quiet_count[ : , o] + least_count);
    row_size[(n_series * (o - 1) + 1) : (n_series * o)] = exp(level - mean(level))[series_region];
  }
}
parameters {
  vector<lower=0>[has_background * n_outcomes] background; //: role = "background", nuisance = true, power = 0.5
}
transformed parameters {
  if (has_background) {
    vector[n_rows] weekly = 7 * background[row_outcome] .* row_size;
    expected += count_weeks .* weekly[count_row];
    due += rep_matrix(weekly, n_weeks);
  }
}
model {
  background ~ each(prior_background);
}

// With several seasons, the counts that are not the epidemic's follow the year. `baseline` is a yearly
// wave through the weeks between the epidemics. Under an epidemic it is an extrapolation, so it is
// multiplied by `baseline_ratio`, and by a factor for each epidemic whose log is Normal(0, 0.2).
//! counts.terms.yearly_background = { needs_term = "several_seasons" }
//! counts.priors.baseline_ratio = { family = "lognormal", mean = 1.03, sd = 0.26 }
data {
  int has_yearly_background;
  array[n_outcomes] matrix[n_series, has_yearly_background * n_days] baseline_counts; // a day
  vector[6] prior_baseline_ratio;
}
transformed data {
  real own_baseline_sd = 0.2;

  int has_background_counts = has_yearly_background * (1 - centred);
  matrix[n_rows, n_weeks] weekly_baseline = rep_matrix(0, n_rows, n_weeks);
  for (o in 1 : (has_yearly_background * n_outcomes)) {
    weekly_baseline[(n_series * (o - 1) + 1) : (n_series * o)] = 7 * weekly_means(baseline_counts[o], n_weeks);
  }
}
parameters {
  vector<lower=0>[has_yearly_background * n_outcomes] baseline_ratio; //: nuisance = true, power = 0.5
  matrix[n_series, has_yearly_background * n_outcomes] own_baseline;
}
transformed parameters {
  matrix[has_background_counts * n_rows, n_days] background_counts;
  if (has_yearly_background) {
    vector[n_rows] ratio = baseline_ratio[row_outcome] .* exp(own_baseline_sd * to_vector(own_baseline));
    matrix[n_rows, n_weeks] weekly = rep_matrix(ratio, n_weeks) .* weekly_baseline;
    expected += count_weeks .* to_vector(weekly)[count_week_at];
    due += weekly;
    if (has_background_counts) background_counts = weekly[ : , day_week] / 7;
  }
}
model {
  baseline_ratio ~ each(prior_baseline_ratio);
  to_vector(own_baseline) ~ std_normal();
}

// A share of what is due in a week is reported in the next, or in the one before if it is negative.
// So a backlog moves reports between weeks, and keeps their total. The share is logistic, with the
// scale late_ratio / sqrt(dispersion). The data hardly tell it from other noise, so the ratio is fixed.
// Over several seasons it would add a quarter to the parameters, and other noise stands for it.
//! counts.terms.late_reports = { unless = ["several_seasons"] }
//! counts.priors.late_ratio = 0.6
data {
  int has_late_reports;
  array[n_rows] int row_dispersion;
  vector[6] prior_late_ratio;
}
parameters {
  vector<lower=0>[has_late_reports * n_outcomes] late_ratio; //: nuisance = true
  matrix[n_series, has_late_reports * n_outcomes * n_weeks] late; //: process = "counts"
}
transformed parameters {
  if (has_late_reports) {
    vector[n_rows] scale = late_ratio[row_outcome] .* inv_sqrt(dispersion)[row_dispersion];
    matrix[n_rows, n_weeks] moved = rep_matrix(scale, n_weeks) .* to_matrix(to_vector(late), n_rows, n_weeks);
    expected = expected .* to_vector(late_factor(due + 1e-12, moved))[count_week_at];
  }
}
model {
  late_ratio ~ each(prior_late_ratio);
  to_vector(late) ~ logistic(0, 1);
}

// Each outcome is a share of the infections: log share is log outcome_share, plus Normal(0, share_sd)
// by region. It is constant within a week, and weeks count from a region's first count. A matrix by
// row and week has a row for each series under the first outcome, then under the second.
//! counts.series = "region"
//! counts.whole_weeks = true
//! counts.priors.outcome_share = { family = "lognormal", mean = 0.1, sd = 0.3 }
//! counts.priors."outcome_share[cases]" = { family = "lognormal", mean = 0.3, sd = 0.3 }
//! counts.priors."outcome_share[deaths]" = { family = "lognormal", mean = 0.01, sd = 0.005 }
//! counts.priors.share_sd = 0.4
data {
  int n_weeks, n_rows;
  int main_outcome; // the one with the most counts
  array[n_rows] int row_outcome, row_region;
  array[n_counts] int count_row, count_week_at; // the latter among the cells by row and week
  matrix[6, n_outcomes] prior_outcome_share;
  vector[6] prior_share_sd;
}
transformed data {
  array[n_days] int day_week;
  for (t in 1 : n_days) {
    day_week[t] = max(t - n_lead_days - 1, 0) %/% 7 + 1;
  }
}
parameters {
  vector<lower=0>[n_outcomes] outcome_share; //: role = "share"
  real<lower=0> share_sd; //: role = "share_sd"
  matrix[n_series, n_outcomes] share_z; //: role = "share_z", stored = "levelled_share_z"
}
transformed parameters {
  matrix[n_rows, n_weeks] log_share = rep_matrix(log(outcome_share)[row_outcome] + share_sd * to_vector(share_z), n_weeks);
  vector[n_counts] scatter = inv(dispersion)[count_dispersion]; // a week's variance beyond Poisson's, over its mean squared
}
model {
  outcome_share ~ each(prior_outcome_share);
  share_sd ~ prior(prior_share_sd);
  to_vector(share_z) ~ std_normal();
}

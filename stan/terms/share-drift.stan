// log share follows a random walk by outcome and region, which moves by share_drift_sd in a week.
//! counts.terms.share_drift = { unless = ["several_seasons"] }
//! counts.priors.share_drift_sd = { family = "inverse_gamma", shape = 4, scale = 0.12 }
data {
  int has_share_drift;
  vector[6] prior_share_drift_sd;
}
transformed data {
  int share_spacing = 2; // weeks between knots
  int n_share_knots = n_walk_path_knots(n_weeks, share_spacing);
  matrix[n_share_knots, n_weeks] share_basis = sqrt(share_spacing) * walk_path_basis(n_weeks, share_spacing);
}
parameters {
  vector<lower=0>[has_share_drift * n_outcomes] share_drift_sd; //: nuisance = true, start = 0.99
  matrix[n_series, has_share_drift * n_outcomes * n_share_knots] share_drift; //: process = "share"
}
transformed parameters {
  if (has_share_drift) {
    log_share += drift(share_basis, to_matrix(to_vector(share_drift), n_rows, n_share_knots));
  }
}
model {
  share_drift_sd ~ each(prior_share_drift_sd);
  if (has_share_drift) {
    to_vector(share_drift) ~ normal(0, to_vector(rep_matrix(share_drift_sd[row_outcome], n_share_knots)));
  }
}

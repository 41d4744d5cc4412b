// Reporting changes fastest as it starts. Each outcome's log share has departures that all regions
// share, and each region's counts have further scatter. Both fade in a straight line.
//! counts.terms.start_up = { simulated = false, unless = ["several_seasons"] }
//! counts.priors.start_up = { family = "normal", mean = 0, sd = 1 }
//! counts.priors.start_up_sd = { family = "lognormal", mean = 0.25, sd = 0.33 }
data {
  int has_start_up;
  vector[6] prior_start_up, prior_start_up_sd;
}
transformed data {
  int n_start_ups = 4;
  vector[n_start_ups] start_up_weeks = [1, 2, 3, 5]'; // over which each departure fades
  vector[1] scatter_weeks = [6]';

  matrix[n_start_ups, n_weeks] start_up_basis = falling_basis(n_weeks, start_up_weeks, start_up_weeks);
  row_vector[n_weeks] start_up_fade = falling_basis(n_weeks, scatter_weeks, scatter_weeks)[1];
}
parameters {
  vector[has_start_up * n_outcomes * n_start_ups] start_up; //: nuisance = true
  vector<lower=0>[has_start_up * n_outcomes] start_up_sd; //: nuisance = true, start = 0.9, power = 0.5
}
transformed parameters {
  if (has_start_up) {
    log_share += drift(start_up_basis, to_matrix(start_up, n_outcomes, n_start_ups)[row_outcome,  : ]);
    scatter += to_vector(square(start_up_sd)[row_outcome] * square(start_up_fade))[count_week_at];
  }
}
model {
  start_up ~ each(prior_start_up);
  start_up_sd ~ each(prior_start_up_sd);
}

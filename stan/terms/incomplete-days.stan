// The last counts may not be complete. With options.reporting_delays, their means are scaled by the
// share that had been reported when the data end. Without it, the term leaves out last days that fall
// away from their trend faster than an epidemic can, before they reach the model.
//! counts.terms.incomplete_days = { simulated = false }
data {
  vector[n_counts] count_complete;
}
transformed parameters {
  expected = expected .* count_complete + 1e-12;
}

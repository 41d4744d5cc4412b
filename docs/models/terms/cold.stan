// Cold weather changes log R by cold_effect. `cold` is a column of the side table.
//! terms.cold = { needs = "cold", r_term = "cold_term" }
data {
  int has_cold;
  matrix[n_regions, n_days] cold;
}
parameters {
  vector[has_cold] cold_effect;
}
transformed parameters {
  matrix[n_regions, n_days] cold_term = sum(cold_effect) * cold;
  log_r += cold_term;
}
model {
  cold_effect ~ normal(0, 0.3);
}

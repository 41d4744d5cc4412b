// The NPIs in options.import_npis, such as a rule at the border, act on imported infections and not on
// R. Each lowers their log by its `import_effect`. Without those NPIs, a region is exposed to travellers
// who number about `travel` times its mean daily infections.
//! infections.terms.travel = { needs_option = "import_npis" }
//! infections.priors.travel = { family = "lognormal", mean = 0.3, sd = 0.4 }
//! infections.priors.import_effect = { family = "normal", mean = 0, sd = 1.5 }
//! infections.learned.imports_stopped = "the percent of imported infections that a measure stops"
data {
  int has_travel;
  int n_import_npis;
  array[n_import_npis] int import_npi;
  matrix[n_regions, n_outcomes] mean_count; // a day
  vector[6] prior_travel, prior_import_effect;
}
parameters {
  vector<lower=0>[has_travel] travel; //: nuisance = true
  matrix[n_series, has_travel] log_travel; //: log_of = "travel"
  vector[has_travel * n_import_npis] import_effect; //: role = "effect", power = -0.5
}
transformed parameters {
  for (s in 1 : (has_travel * n_series)) {
    real log_own_share = log(outcome_share[main_outcome]) + share_sd * levelled_share_z[s, main_outcome];
    exposure[s] += mean_count[series_region[s], main_outcome]
                   * exp(log_travel[s, 1] - log_own_share - active[series_region[s],  : , import_npi] * import_effect)';
  }
}
model {
  travel ~ each(prior_travel);
  import_effect ~ each(prior_import_effect);
  if (has_travel) {
    to_vector(log_travel) ~ normal(log(travel[1]), 0.5);
    target += at_least_lpdf(log_seed | log(exposure[ : , 1])); // travellers came before the first day too
  }
}
generated quantities {
  vector[has_travel * n_import_npis] imports_stopped = -100 * expm1(-import_effect);
}

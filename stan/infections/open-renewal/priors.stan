log_seed ~ each(prior_log_seed);
weekly_sd ~ prior(prior_weekly_sd);
chance ~ each(prior_chance);
imports ~ each(prior_imports);
if (has_imports) {
  to_vector(log_imports) ~ normal(log(imports[1]), 1);
}
immunity_days ~ each(prior_immunity_days);

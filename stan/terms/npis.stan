// log R falls by alpha for each NPI, times how far it is in force.
// With regional_effects, a region's own effect is Normal(alpha, effect_sd).
// With phase_in, an NPI makes up half of what it lacks every `half_time` days.
// With waning_effects, it loses half of its effect every `half_life` days.
//! transmission.terms.regional_effects = { on = false }
//! transmission.terms.phase_in = { on = false }
//! transmission.terms.waning_effects = { on = false }
//! transmission.priors.effect_sd = { family = "lognormal", mean = 0.06, sd = 0.04 }
//! transmission.priors.half_time = { family = "lognormal", mean = 3, sd = 2 }
//! transmission.priors.half_life = { family = "lognormal", mean = 300, sd = 300 }
data {
  int has_regional_effects, has_phase_in, has_waning_effects;
  array[n_regions] matrix[n_days, n_npis] days_active;
  matrix[6, n_npis] prior_alpha;
  vector[6] prior_effect_sd, prior_half_time, prior_half_life;
}
transformed data {
  int has_strength = has_phase_in || has_waning_effects;
}
parameters {
  vector[n_npis] alpha;
  vector<lower=0>[has_regional_effects * n_npis] effect_sd; //: role = "spread"
  matrix[n_regions, has_regional_effects * n_npis] alpha_z;
  vector<lower=0>[has_phase_in] half_time;
  vector<lower=0>[has_waning_effects] half_life;
}
transformed parameters {
  matrix[n_regions, has_regional_effects * n_npis] alpha_region;
  array[has_strength * n_regions] matrix[n_days, n_npis] strength;
  if (has_regional_effects) alpha_region = regional(alpha, effect_sd, alpha_z);
  if (has_strength) strength = active;
  if (has_phase_in) strength = phased_in(strength, days_active, half_time[1]);
  if (has_waning_effects) strength = waning(strength, days_active, half_life[1]);
  log_r -= has_regional_effects ? npi_effects(has_strength ? strength : active, alpha_region)
                                : npi_effects(has_strength ? strength : active, alpha);
}
model {
  alpha ~ each(prior_alpha);
  effect_sd ~ each(prior_effect_sd);
  to_vector(alpha_z) ~ std_normal();
  half_time ~ each(prior_half_time);
  half_life ~ each(prior_half_life);
}

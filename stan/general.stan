//! summary = "For long, messy surveillance data: drift, season, immunity, strains, vaccines, behaviour"
//! family = "general"
//! series = "region"
//! true_scale = "immunity"
//! spreads = ["effect_sd"]
//! covariate_sd = 0.2
//! r_terms = ["drift_term", "season_term", "strains_term", "vaccination_term", "behaviour_term", "immunity_term", "chance_term"]
//! terms.drift = {}
//! terms.season = {}
//! terms.strains = { needs = "variant_share" }
//! terms.vaccination = { needs = "vaccinated_share" }
//! terms.behaviour = {}
//! terms.regional_effects = { on = false }
//! terms.phase_in = { on = false }
//! terms.waning_effects = { on = false }
//! terms.delay_shapes = { on = false }
//! priors.r0 = { family = "pooled", log = true }
//! priors.r0_mean = { family = "normal", mean = 0.7, sd = 0.8 }
//! priors.r0_sd = { family = "lognormal", mean = 0.13, sd = 0.08 }
//! priors.effect_sd = { family = "lognormal", mean = 0.06, sd = 0.04 }
//! priors.half_time = { family = "lognormal", mean = 3, sd = 2 }
//! priors.half_life = { family = "lognormal", mean = 300, sd = 300 }
//! priors.onset = { family = "normal", mean = 0, sd = 0.3 }
//! priors.shared_drift_sd = { family = "inverse_gamma", shape = 5, scale = 0.15 }
//! priors.smooth_drift_sd = { family = "inverse_gamma", shape = 5, scale = 0.1 }
//! priors.rough_drift_sd = { family = "inverse_gamma", shape = 5, scale = 0.03 }
//! priors.season_weight = { family = "normal", mean = 0, sd = 0.15 }
//! priors.advantage = { family = "normal", mean = 0.3, sd = 0.4, lower = -0.9 }
//! priors.effectiveness = { family = "normal", mean = 0.5, sd = 0.2 }
//! priors.response = { family = "normal", mean = 0, sd = 0.2 }
functions {
  #include stages/functions.stan
}
data {
  #include stages/data.stan
  #include infections/open-renewal/data.stan
  #include counts/surveillance/data.stan
  int has_drift, has_season, has_strains, has_vaccination, has_behaviour;
  int has_regional_effects, has_phase_in, has_waning_effects;
  int n_smooth_knots, n_walk_knots, n_calendar_knots, n_calendar_days, n_onsets, n_waves, n_fed_days;
  matrix[n_smooth_knots, n_days] smooth_basis;
  matrix[n_walk_knots, n_days] walk_basis;
  matrix[n_calendar_knots, n_calendar_days] calendar_basis;
  matrix[n_onsets, n_calendar_days] onset_basis;
  array[n_regions, n_days] int calendar_day;
  array[n_waves] matrix[n_regions, n_days] waves;
  array[n_regions] matrix[n_days, n_npis] days_active;
  matrix[n_regions, n_days] variant_at_infection, protected_share, alarm;
  matrix[6, n_npis] prior_alpha;
  vector[6] prior_effect_sd, prior_half_time, prior_half_life;
  vector[6] prior_onset, prior_shared_drift_sd, prior_smooth_drift_sd, prior_rough_drift_sd;
  vector[6] prior_season_weight, prior_advantage, prior_effectiveness, prior_response;
}
transformed data {
  // Without these terms `strength` would copy `active`, and an array of matrices is slow to output.
  int has_strength = has_phase_in || has_waning_effects;
}
parameters {
  #include shared/parameters.stan
  #include infections/open-renewal/parameters.stan
  #include counts/surveillance/parameters.stan
  // The parameters of a term that is off have size 0.
  vector[n_npis] alpha;
  vector<lower=0>[has_regional_effects * n_npis] effect_sd;
  matrix[n_regions, has_regional_effects * n_npis] alpha_z;
  vector<lower=0>[has_phase_in] half_time;
  vector<lower=0>[has_waning_effects] half_life;
  vector<lower=0>[has_drift] shared_drift_sd, smooth_drift_sd, rough_drift_sd;
  vector[has_drift * n_onsets] onset;
  vector[has_drift * n_calendar_knots] shared_drift;
  matrix[n_regions, has_drift * n_smooth_knots] smooth_drift;
  matrix[n_regions, has_drift * n_walk_knots] rough_drift;
  vector[has_season * n_waves] season_weight;
  vector<lower=-1>[has_strains] advantage;
  vector[has_vaccination] effectiveness;
  vector[has_behaviour * 3] response;
  matrix[n_regions, n_fed_days] fed_alarm; // in a forward run: the alarm that its own counts raise
  #include infections/parameters.stan
}
transformed parameters {
  matrix[n_regions, has_regional_effects * n_npis] alpha_region;
  array[has_strength * n_regions] matrix[n_days, n_npis] strength;
  matrix[n_regions, n_days] drift_term = rep_matrix(0, n_regions, n_days);
  matrix[n_regions, n_days] season_term = drift_term, strains_term = drift_term;
  matrix[n_regions, n_days] vaccination_term = drift_term, behaviour_term = drift_term;
  if (has_regional_effects) alpha_region = regional(alpha, effect_sd, alpha_z);
  if (has_strength) strength = active;
  if (has_phase_in) strength = phased_in(strength, days_active, half_time[1]);
  if (has_waning_effects) strength = waning(strength, days_active, half_life[1]);
  if (has_drift) {
    drift_term = on_calendar(append_row(onset_basis, calendar_basis), calendar_day,
                             append_row(gi_mean / usual_gi * onset, shared_drift))
                 + drift(append_row(smooth_basis, walk_basis), append_col(smooth_drift, rough_drift));
  }
  if (has_season) season_term = combined(waves, season_weight);
  if (has_strains) strains_term = strains(variant_at_infection, advantage[1]);
  if (has_vaccination) vaccination_term = vaccination(protected_share, effectiveness[1]);
  if (has_behaviour) behaviour_term = behaviour(n_fed_days > 0 ? fed_alarm : alarm, response);

  matrix[n_regions, n_days] log_r = baseline(r0, n_days)
    - (has_regional_effects ? npi_effects(has_strength ? strength : active, alpha_region)
                            : npi_effects(has_strength ? strength : active, alpha))
    + drift_term + season_term + strains_term + vaccination_term + behaviour_term;
  #include infections/open-renewal.stan
  #include counts/surveillance.stan
}
model {
  #include stages/priors.stan
  #include infections/open-renewal/priors.stan
  #include counts/surveillance/priors.stan
  alpha ~ each(prior_alpha);
  effect_sd ~ each(prior_effect_sd);
  to_vector(alpha_z) ~ std_normal();
  half_time ~ each(prior_half_time);
  half_life ~ each(prior_half_life);
  onset ~ each(prior_onset);
  shared_drift_sd ~ each(prior_shared_drift_sd);
  smooth_drift_sd ~ each(prior_smooth_drift_sd);
  rough_drift_sd ~ each(prior_rough_drift_sd);
  if (has_drift) {
    real pace = gi_mean / usual_gi; // makes the scales those of growth, so they cannot drag gi_mean
    shared_drift ~ normal(0, pace * shared_drift_sd[1]);
    to_vector(smooth_drift) ~ normal(0, pace * smooth_drift_sd[1]);
    to_vector(rough_drift) ~ normal(0, pace * rough_drift_sd[1]);
  }
  season_weight ~ each(prior_season_weight);
  advantage ~ each(prior_advantage);
  effectiveness ~ each(prior_effectiveness);
  response ~ each(prior_response);
  noise ~ std_normal();
  counts ~ neg_binomial_2(expected, count_shape);
}
generated quantities {
  #include infections/open-renewal/outputs.stan
}

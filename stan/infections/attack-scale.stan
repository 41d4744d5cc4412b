// This changes how a fit is parameterised, and not the model.
//
// Counts pin an epidemic's size times its share reported. Immunity grows in step with the attack rate,
// and not with its log, so on the log scale the two lie on a curved ridge where the sampler diverges.
// A fit's `share_z` and nodes therefore stand for an attack rate that has still to be levelled:
//
//   hazard = bend log(1 + attack / bend),    levelled attack = about 1 - exp(-hazard)
//
// That leaves small epidemics alone. It lowers a region's log infections, and raises its log shares by
// as much. `levelled_share_z` has the prior, and is what a fit stores as `share_z`.
transformed data {
  real attack_bend = 0.1;
  real least_slope = has_waning_immunity ? 1 : 0.1; // so that any attack rate can be reached

  // With a small or a learned share_sd, the regions could not make up for it one by one.
  int has_levelling = centred * has_immunity * (1 - in_seasons) * (n_groups == 1)
                      * (prior_share_sd[3] == 0) * (prior_share_sd[4] >= 0.2);
  matrix[n_series, n_weeks] week_weight; // each week's share of the main outcome's counts
  vector[n_series] log_reported; // their sum
  {
    vector[n_rows * n_weeks] by_week = rep_vector(1e-3, n_rows * n_weeks);
    for (i in 1 : (has_levelling * n_counts)) {
      by_week[count_week_at[i]] += counts[i];
    }
    week_weight = block(to_matrix(by_week, n_rows, n_weeks), n_series * (main_outcome - 1) + 1, 1, n_series, n_weeks);
    log_reported = log(week_weight * rep_vector(1, n_weeks));
    week_weight ./= rep_matrix(exp(log_reported), n_weeks);
  }
}
transformed parameters {
  matrix[n_series, n_outcomes] levelled_share_z = share_z;
  real log_levelling_slope = 0;
  if (has_levelling) {
    matrix[n_series, n_weeks] own = log_share[(n_series * (main_outcome - 1) + 1) : (n_series * main_outcome),  : ];
    vector[n_series] log_attack = log_reported - log(at_risk) - (week_weight .* own) * rep_vector(1, n_weeks);
    vector[n_series] hazard = levelled(log_attack, rep_vector(attack_bend, n_series));
    vector[n_series] attack = least_slope * hazard - (1 - least_slope) * expm1(-hazard);
    matrix[n_series, n_outcomes] raised = rep_matrix(log_attack - log(attack), n_outcomes);
    levelled_share_z += raised / share_sd;
    log_share += rep_matrix(to_vector(raised), n_weeks);
    log_levelling_slope = sum(raised[ : , 1] - hazard / attack_bend + log(least_slope + (1 - least_slope) * exp(-hazard)));
  }
}
model {
  if (has_levelling) {
    target += log_levelling_slope + (dot_self(to_vector(share_z)) - dot_self(to_vector(levelled_share_z))) / 2;
  }
}

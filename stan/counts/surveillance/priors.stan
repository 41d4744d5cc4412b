outcome_share ~ each(prior_outcome_share);
share_sd ~ prior(prior_share_sd);
to_vector(share_z) ~ std_normal();
share_drift_sd ~ each(prior_share_drift_sd);
if (has_share_drift) {
  to_vector(share_drift) ~ normal(0, to_vector(rep_matrix(share_drift_sd[row_outcome], n_share_knots)));
}
start_up ~ each(prior_start_up);
start_up_sd ~ each(prior_start_up_sd);
test_elasticity ~ each(prior_test_elasticity);
severity ~ each(prior_severity);
late_ratio ~ each(prior_late_ratio);
to_vector(late) ~ logistic(0, 1);
clumping ~ each(prior_clumping);
background ~ each(prior_background);

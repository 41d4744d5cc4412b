vector<lower=0>[n_outcomes] outcome_share; // of infections, in a typical region at the start
real<lower=0> share_sd;
matrix[n_series, n_outcomes] share_z;
vector<lower=0>[has_share_drift * n_outcomes] share_drift_sd;
matrix[n_series, has_share_drift * n_outcomes * n_share_knots] share_drift;
vector[has_start_up * n_outcomes * n_start_ups] start_up;
vector<lower=0>[has_start_up * n_outcomes] start_up_sd;
vector[has_testing] test_elasticity;
vector[has_severity * 2 * n_outcomes] severity;
vector<lower=0>[has_late_reports * n_outcomes] late_ratio; // to the other noise of the counts
matrix[n_series, has_late_reports * n_outcomes * n_weeks] late;
vector<lower=0>[has_clumps * n_outcomes] clumping; // the variance that clumps add, over the mean
vector<lower=0>[has_background * n_outcomes] background; // counts a day, in a typical region

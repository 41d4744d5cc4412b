int has_share_drift, has_start_up, has_testing, has_severity, has_late_reports, has_clumps, has_background;
int n_weeks, n_share_knots, n_start_ups, counts_are_weeks;
int n_odd, n_odd_series, n_odd_days; // if `counts_are_weeks`, the few that are not
array[n_odd] int odd_count;
array[n_odd_series] int odd_series;
array[n_odd * n_odd_days] int odd_at; // as count_at, for those series alone
array[n_series * n_outcomes] int row_outcome, row_dispersion;
vector[n_series * n_outcomes] row_size; // its counts in quiet weeks, over a typical region's
matrix[n_share_knots, n_weeks] share_basis;
matrix[n_start_ups, n_weeks] start_up_basis;
row_vector[n_weeks] start_up_fade;
matrix[n_series * n_outcomes, n_weeks] log_tests, protected_by_week;
array[7 * n_series * n_outcomes * n_weeks] int week_at; // as count_at, for whole weeks
array[n_counts] int count_row, count_week_at;
vector[n_counts] count_weeks; // the days that a count covers, over 7
vector[n_counts] count_complete; // the share of it that had been reported when the data end
matrix[6, n_outcomes] prior_outcome_share;
vector[6] prior_share_sd, prior_share_drift_sd, prior_start_up, prior_start_up_sd;
vector[6] prior_test_elasticity, prior_severity, prior_late_ratio, prior_clumping, prior_background;

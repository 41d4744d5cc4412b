// The log share of cases rises by test_elasticity * log(the week's tests over the region's usual).
// People are tested because they are ill, so tests that rise with the cases would explain the epidemic
// away. They are first divided by `test_demand`, the part of them that the epidemic causes.
//! counts.terms.testing = { needs = "tests", needs_outcome = "cases", optional.test_demand = 1 }
//! counts.priors.test_elasticity = { family = "normal", mean = 0.5, sd = 0.4 }
data {
  int has_testing;
  int cases_outcome; // its place among the outcomes
  matrix[n_regions, n_dates] tests_by_date, test_demand_by_date;
  array[2] int fitted_dates; // the first and the last
  vector[6] prior_test_elasticity;
}
transformed data {
  matrix[n_rows, n_weeks] log_tests = rep_matrix(0, n_rows, n_weeks);
  if (has_testing) {
    matrix[n_regions, n_weeks] weekly = log(weekly_means(lagged(tests_by_date, date_of_day, 0), n_weeks))
                                        - weekly_means(log(lagged(test_demand_by_date, date_of_day, 0)), n_weeks);
    matrix[n_regions, n_dates] daily = log(tests_by_date ./ test_demand_by_date);
    for (s in 1 : n_series) {
      int c = series_region[s];
      log_tests[n_series * (cases_outcome - 1) + s] = weekly[c] - mean(daily[c, fitted_dates[1] : fitted_dates[2]]);
    }
  }
}
parameters {
  vector[has_testing] test_elasticity;
}
transformed parameters {
  if (has_testing) {
    log_share += test_elasticity[1] * log_tests;
  }
}
model {
  test_elasticity ~ each(prior_test_elasticity);
}

// A week's count has the variance expected + scatter * expected^2, where `scatter` begins as
// 1 / dispersion. A count of d days has 7 / d times the scatter.
//! counts.priors.dispersion = { family = "lognormal", mean = 7e+02, sd = 1.5e+03 }
//! counts.roles.dispersion = { start = 0.02, power = -0.5 }
transformed parameters {
  vector[n_counts] count_shape = count_weeks ./ scatter;
}
model {
  counts ~ neg_binomial_2(expected, count_shape);
}

// A share `missed` of the reports is lost on days when the column `closed` is 1.
data {
  matrix[n_regions, n_days] closed;
  array[n_counts] int count_region, count_first_day, count_last_day;
}
transformed data {
  vector[n_counts] count_closed = count_means(closed, count_region, count_first_day, count_last_day);
}
parameters {
  real<lower=0, upper=1> missed;
}
transformed parameters {
  expected = expected .* (1 - missed * count_closed);
}
model {
  missed ~ beta(2, 2);
}

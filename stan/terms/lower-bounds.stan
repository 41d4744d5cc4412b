// Counts that options.lower_bounds marks were made at capacity, so the true count was at least as
// large. They are not among `counts`. Each adds the log probability of at least so many, under the
// lognormal distribution with its week's mean and variance.
//! counts.terms.lower_bounds = { needs_option = "lower_bounds" }
data {
  int n_bounds;
  vector[n_bounds] lower_bound, bound_weeks; // the latter are its days over 7
  array[n_bounds] int bound_week_at, bound_dispersion;
}
model {
  if (n_bounds > 0) {
    vector[n_bounds] centre = bound_weeks .* to_vector(due)[bound_week_at];
    vector[n_bounds] log_variance = log1p(inv(centre) + inv(dispersion)[bound_dispersion] ./ bound_weeks);
    target += std_normal_lcdf((log(centre ./ lower_bound) - log_variance / 2) ./ sqrt(log_variance) | );
  }
}

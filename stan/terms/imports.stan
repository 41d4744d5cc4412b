// Infections arrive from outside the data, at a daily rate whose log is Normal(log imports, 1) by
// region. Without them, a region that dies out would stay so. The rate levels off beyond a bend.
// With several seasons, each epidemic has its own seeds, and ends before it dies out.
//! infections.terms.imports = { unless = ["several_seasons"] }
//! infections.priors.imports = { family = "lognormal", mean = 0.62, sd = 1.1 }
data {
  int has_imports;
  real usual_imports; // the median of their prior
  vector[6] prior_imports;
}
transformed data {
  int seeded_days = 28; // after the first count; in these, imports could not be told from the seeds
  real import_bend = 6 * usual_imports;

  row_vector[n_days] is_import_day = 1 - falling_basis(n_days, [n_lead_days + seeded_days]', [1]')[1];
}
parameters {
  vector<lower=0>[has_imports] imports; // infections a day, in a typical region
  matrix[n_series, has_imports] log_imports; //: log_of = "imports"
}
transformed parameters {
  if (has_imports) {
    arriving += levelled(to_vector(log_imports), rep_vector(import_bend, n_series)) * is_import_day;
  }
}
model {
  imports ~ each(prior_imports);
  if (has_imports) {
    to_vector(log_imports) ~ normal(log(imports[1]), 1);
  }
}

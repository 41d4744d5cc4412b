// Reports come in batches and outbreaks, which adds `clumping` times the mean to the variance.
// Without it, small counts that jump must be explained by infections that jump, and that drags the
// generation interval.
//! counts.terms.clumps = {}
//! counts.priors.clumping = { family = "lognormal", mean = 2, sd = 12 }
data {
  int has_clumps;
  vector[6] prior_clumping;
}
parameters {
  vector<lower=0>[has_clumps * n_outcomes] clumping; //: nuisance = true, start = 0.95, power = 0.5
}
transformed parameters {
  if (has_clumps) {
    scatter += count_weeks .* clumping[row_outcome[count_row]] ./ expected;
  }
}
model {
  clumping ~ each(prior_clumping);
}

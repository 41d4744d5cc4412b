/*
 * Several terms give each NPI a part of its effect, as parts ~ normal(share * whole, sd), with one
 * share for all NPIs. The larger the effects, the more tightly the parts pin that share, which makes
 * a funnel. This changes how a fit is parameterised, and not the model: if the share's prior is
 * normal, the fit samples a raw share that has just that prior, and is independent of the rest.
 */

/** The share's variance given the parts, over that of its prior. */
real share_gain(vector whole, real sd, data vector prior) {
  return 1 / (1 + dot_self(whole) * square(prior[5] / sd));
}

/** The share that `raw` stands for. */
real pinned_share(real raw, vector parts, vector whole, real sd, data vector prior, data int centred) {
  if (centred && prior[3] == 1) {
    real gain = share_gain(whole, sd, prior);
    return prior[4] + sqrt(gain) * (raw - prior[4])
           + gain * square(prior[5] / sd) * dot_product(whole, parts - prior[4] * whole);
  }
  return raw;
}

/** What moves the prior from `raw` to the `share` that it stands for, with the log Jacobian. */
real pinning(real raw, real share, vector whole, real sd, data vector prior, data int centred) {
  if (centred && prior[3] == 1) {
    return (log(share_gain(whole, sd, prior)) + (square(raw - prior[4]) - square(share - prior[4])) / square(prior[5])) / 2;
  }
  return 0;
}

/*
 * The frame: a transport map under which the posterior is close to a standard
 * normal. npistan computes it from the model and wraps it around the model's
 * parameters, so model files do not mention it. Any such map leaves the
 * posterior exact; a poor one only makes sampling slow. See docs/sampler.md.
 */

/** What rounds off a kink at 0, when it is added to z. */
real frame_bend(real z, real width, real depth) {
  return depth * width * (expm1(-fmax(z, 0) / width) - expm1(fmin(z, 0) / width));
}

/**
 * The hyperparameters' change after bending, and then its log Jacobian.
 *
 * @param start, width, depth For each kink: z at the centre, and the shape of its bend
 * @param follow By hyperparameter and kink: how far it moves with the bend
 */
vector frame_round_kinks(vector change, data array[] int at, data vector start,
                         data vector width, data vector depth, data matrix follow) {
  vector[rows(change)] x = change;
  real log_slope = 0;
  for (j in 1 : size(at)) {
    real z = start[j] + x[at[j]];
    x += col(follow, j) * (frame_bend(z, width[j], depth[j])
                           - frame_bend(start[j], width[j], depth[j]));
    log_slope += log1m(depth[j] * exp(-abs(z) / width[j]));
  }
  return append_row(x, log_slope);
}

/**
 * The displacement from the centre, and then `n_spare` zeros.
 * The hyperparameters come first; the latent field follows a power of
 * them. Step k overwrites shape[k, 2] entries of x, from entry
 * shape[k, 1] on, with a matrix times shape[k, 3] other entries. The matrices
 * and the lists of inputs lie end to end, from shape[k, 4] and shape[k, 5].
 */
vector frame_steps(vector white, vector hyper, vector followed, data int n_spare,
                   data array[,] int shape, data vector weights,
                   data array[] int inputs) {
  vector[rows(white) + n_spare] x = rep_vector(0, rows(white) + n_spare);
  x[1 : rows(white)] = white;
  x[1 : rows(hyper)] = followed;
  for (k in 1 : size(shape)) {
    int n = shape[k, 2];
    int m = shape[k, 3];
    x[shape[k, 1] : (shape[k, 1] + n - 1)] = to_matrix(segment(weights, shape[k, 4], n * m), n, m)
      * x[inputs[shape[k, 5] : (shape[k, 5] + m - 1)]];
  }
  x[1 : rows(hyper)] = hyper;
  return x;
}

/** Stan's transform to an interval that is open at one end at most. */
vector frame_bound(vector x, data vector start, data vector width,
                   data int n_open) {
  return start
         + width .* append_row(exp(head(x, n_open)),
                               inv_logit(tail(x, rows(x) - n_open)));
}

/** The log Jacobian of `frame_bound`, up to a constant. */
real frame_bound_log_slope(vector x, data int n_open) {
  return sum(x) - 2 * sum(log1p_exp(tail(x, rows(x) - n_open)));
}

/*
 * The frame: a change of variables under which the posterior is close to a
 * standard normal. npistan computes it from the model and wraps it around the
 * model's parameters, so model files do not mention it. Any frame leaves the
 * posterior exact; a poor one only makes sampling slow.
 */

/**
 * The displacement from the centre, and a 0 for fixed parameters. The shared
 * parameters come first; the rest follow a power of them. Step k overwrites shape[k, 2] entries of x, from entry
 * shape[k, 1] on, with a matrix times shape[k, 3] other entries. The matrices
 * and the lists of inputs lie end to end, from shape[k, 4] and shape[k, 5].
 */
vector frame_steps(vector raw, vector shared, vector followed,
                   data array[,] int shape, data vector weights,
                   data array[] int inputs) {
  vector[rows(raw) + 1] x = append_row(raw, 0);
  x[1 : rows(shared)] = followed;
  for (k in 1 : size(shape)) {
    int n = shape[k, 2];
    int m = shape[k, 3];
    x[shape[k, 1] : (shape[k, 1] + n - 1)] = to_matrix(segment(weights, shape[k, 4], n * m), n, m)
      * x[inputs[shape[k, 5] : (shape[k, 5] + m - 1)]];
  }
  x[1 : rows(shared)] = shared;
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

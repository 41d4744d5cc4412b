/*
 * The latent values of a series are its nodes: a start, then one for each day
 * with noise. A fit is `centred`: the nodes are log infections, which the data
 * inform directly, and the noise is what remains after expected growth.
 * Simulations and scenarios are not: the nodes are the log seed, then the noise
 * of every day or step.
 */

/** The levels of a random walk that starts at 0, one column per node. */
matrix walk_levels(matrix nodes, data int centred) {
  vector[rows(nodes)] zero = rep_vector(0, rows(nodes));
  if (centred) {
    return append_col(zero, days(nodes, 2, cols(nodes)));
  }
  return running_sum(zero, days(nodes, 2, cols(nodes)));
}

/**
 * The independent shocks behind stationary AR(1) noise. The change of variables
 * has slope sqrt(1 - rho^2) on the first day, and 1 after it.
 */
matrix ar1_shocks(matrix noise, real rho) {
  int n = cols(noise);
  return append_col(sqrt(1 - square(rho)) * noise[ : , 1],
                    days(noise, 2, n) - rho * days(noise, 1, n - 1));
}

/**
 * Nodes that are not centred hold shocks; turn those into AR(1) noise, which is
 * 0 on quiet days and starts afresh after them.
 */
matrix ar1_nodes(matrix nodes, real rho, data array[] int is_noisy,
                 data int centred) {
  int n = rows(nodes);
  vector[n * cols(nodes)] x = to_vector(nodes);
  for (t in 1 : ((1 - centred) * size(is_noisy))) {
    int continues = t > 1 ? is_noisy[t - 1] : 0;
    vector[n] shock = segment(x, n * t + 1, n);
    if (continues) {
      x[(n * t + 1) : (n * t + n)] = is_noisy[t] * (rho * segment(x, n * t - n + 1, n) + shock);
    } else {
      x[(n * t + 1) : (n * t + n)] = shock / sqrt(1 - square(rho));
    }
  }
  return to_matrix(x, n, cols(nodes));
}

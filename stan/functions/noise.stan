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

/** Nodes that are not centred hold shocks; turn those into AR(1) noise. */
matrix ar1_nodes(matrix nodes, real rho, data int centred) {
  matrix[rows(nodes), cols(nodes)] result = nodes;
  if (!centred) {
    result[ : , 2] = nodes[ : , 2] / sqrt(1 - square(rho));
    for (t in 3 : cols(nodes)) {
      result[ : , t] = rho * result[ : , t - 1] + nodes[ : , t];
    }
  }
  return result;
}

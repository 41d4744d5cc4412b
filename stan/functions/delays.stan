/** Negative-binomial probabilities of lags 0 to n - 1, rescaled to sum to 1. */
vector neg_binomial_delay(real mu, real dispersion, data int n) {
  vector[n] lag = linspaced_vector(n, 0, n - 1);
  return softmax(lgamma(lag + dispersion) - lgamma(lag + 1)
                 + lag * log(mu / (mu + dispersion)));
}

/**
 * Probabilities of lags from 0, reweighted by a power of the lag so that their
 * mean is `mu`. That stretches a lognormal delay, and keeps its shape.
 */
vector stretched_delay(data vector given, real mu) {
  vector[rows(given)] lag = linspaced_vector(rows(given), 0, rows(given) - 1);
  vector[rows(given)] log_lag = log(lag + 0.5);
  vector[rows(given)] p = given / sum(given);
  for (k in 1 : 3) { // Newton's method, for the log of the mean
    real now = dot_product(p, lag);
    p = p .* exp(log_lag * log(mu / now) / dot_product(p .* log_lag, lag / now - 1));
    p /= sum(p);
  }
  return sum(given) * p;
}

/**
 * Gamma probabilities of lags 1 to n, rescaled to sum to 1. Lag k holds the
 * mass from k - 0.5 to k + 0.5, and lag 1 everything below 1.5.
 *
 * Stan's gradient of gamma_p(shape, x) is NaN above x = 709, which a sampler
 * meets as a divergence. So x is capped where the result is 1 to rounding. If
 * sigma is below mu / 20, the shape is capped too, and x is carried over by the
 * cube-root normal approximation, which is right to about 1e-5.
 */
vector gamma_delay(real mu, real sigma, data int n) {
  real full_shape = square(mu / sigma);
  real shape = fmin(full_shape, 400);
  vector[n] root = (exp(log(linspaced_vector(n, 1.5, n + 0.5) / mu) / 3) - 1 + 1 / (9 * full_shape))
                   * sqrt(full_shape / shape) + 1 - 1 / (9 * shape);
  vector[n] x = fmin(shape * fmax(root .* square(root), 1e-9), shape + 10 * sqrt(shape) + 40);
  vector[n + 1] below = rep_vector(0, n + 1);
  for (k in 1 : n) {
    below[k + 1] = gamma_p(shape, x[k]);
  }
  return (tail(below, n) - head(below, n)) / below[n + 1];
}

/**
 * Sum over lags of kernel[lag + 1] * x[ : , t - lag], for t from `first` to
 * `last`. Days before the first column count as 0. Blocks of days are matrix
 * products, which is what makes the gradient fast.
 */
matrix convolve(matrix x, vector kernel, data int first, data int last) {
  int n = rows(kernel);
  int width = 16;
  vector[n] backwards = reverse(kernel);
  matrix[n + width - 1, width] band = rep_matrix(0, n + width - 1, width);
  matrix[rows(x), last - first + 1] result;
  for (j in 1 : width) {
    band[j : (j + n - 1), j] = backwards;
  }
  for (k in 0 : ((last - first) %/% width)) {
    int start = first + k * width;
    int stop = min(start + width - 1, last);
    int oldest = max(1, start - n + 1);
    result[ : , (start - first + 1) : (stop - first + 1)] = days(x, oldest, stop)
      * band[(oldest - start + n) : (stop - start + n), 1 : (stop - start + 1)];
  }
  return result;
}

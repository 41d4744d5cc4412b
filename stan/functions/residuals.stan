/** What remains of each day's change in log infections after `growth`, from day `first` to `last`. */
matrix growth_noise(matrix log_n, matrix growth, data int first, data int last) {
  return days(log_n, first + 1, last + 1) - days(log_n, first, last) - days(growth, first, last);
}

/** softplus(infections + noise) on the last cols(noise) days; any earlier ones stay as they are. */
matrix with_added_noise(matrix infections, matrix noise) {
  int n_before = cols(infections) - cols(noise);
  return append_col(days(infections, 1, n_before),
                    log1p_exp(days(infections, n_before + 1, cols(infections)) + noise));
}

matrix[n_series, n_days] immunity_term = log(susceptible_after(days(infections, n_seed_days + 1, n_seed_days + n_days),
                                                               series_population, inv(immunity_days)));
matrix[n_series, n_days] chance_term = append_col(log_seed, shifts)[ : , day_node];
matrix[n_series, n_days] R = exp(log_r[series_region,  : ] + immunity_term);

int has_imports, has_chance, has_immunity, has_waning_immunity;
real usual_gi; // the centre of the prior on gi_mean
real import_bend; // the daily imports at which they level off
row_vector[n_days] is_import_day; // 0 in the first weeks, where the seeds stand for imports
matrix[n_series, n_nodes] node_fade; // ends an epidemic after its counts, lest it use everyone up
vector[has_immunity * n_series] series_population;
vector[6] prior_log_seed, prior_weekly_sd, prior_chance, prior_imports, prior_immunity_days;

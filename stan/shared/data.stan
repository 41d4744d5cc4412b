// The data of every model. Days count from 1 and include any lead-in.
int<lower=1> n_regions;
int<lower=1> n_days;
int<lower=1> n_npis;
int<lower=1> n_outcomes;

// A series is one region's infections as one outcome sees them, or as all do.
int<lower=1> n_series;
array[n_series] int series_region;

// A pattern is a region under one combination of NPIs. R is computed once for each.
int<lower=1> n_patterns;
matrix[n_patterns, n_npis] active;
array[n_patterns] int pattern_region;
array[n_series * n_days] int pattern_at;

// The latent nodes: see functions/noise.stan. Nodes that no count depends on are left out.
int<lower=0, upper=1> centred;
int<lower=1> first_noisy;
int<lower=0> last_noisy;
int<lower=1> n_nodes;
int<lower=0> n_noise;
int<lower=1> n_latent;
array[n_series * n_nodes] int latent_at;
array[n_noise] int noise_at; // among the cells of the noisy days
array[n_noise] int noise_pattern;

// Generation weights by lag, for renewal models: given, or from gi_mean and gi_sd.
int<lower=1> n_seed_days;
int<lower=1> n_generation_lags;
int<lower=0> generation_shift;
int<lower=0, upper=1> generation_is_given;
vector[n_generation_lags] given_generation;

// For each outcome: its series, the days with counts, and its delay from lag 0.
array[n_outcomes] int first_series;
array[n_outcomes] int last_series;
array[n_outcomes] int first_day;
array[n_outcomes] int last_day;
array[n_outcomes + 1] int daily_start;
array[n_outcomes] int n_lags;
array[n_outcomes] int delay_is_given;
matrix[max(n_lags), n_outcomes] given_delay;
int<lower=0> n_rate_days; // 0, or the seed days and n_days
matrix[n_rate_days, n_outcomes] reporting_rate;
int<lower=0, upper=7> n_weekdays; // 0 or 7
array[n_days] int weekday;

// The observed counts. A masked count is simply absent.
int<lower=0, upper=1> use_counts;
int<lower=1> n_counts;
int<lower=1> longest_span;
vector[n_counts] counts;
array[n_counts * longest_span] int count_at;
int<lower=1> n_dispersions;
array[n_counts] int count_dispersion;
int<lower=1> n_distinct;
vector[n_distinct] distinct_counts;
array[n_distinct] int distinct_dispersion;
vector[n_distinct] distinct_times;

// Priors: see functions/priors.stan.
vector[6] prior_r0;
vector[6] prior_r0_mean;
vector[6] prior_r0_sd;
vector[6] prior_gi_mean;
vector[6] prior_gi_sd;
matrix[6, n_outcomes] prior_delay_mean;
matrix[6, n_outcomes] prior_delay_dispersion;
vector[6] prior_dispersion;
vector[6] prior_weekday_effect;

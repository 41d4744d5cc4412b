real<lower=0> weekly_sd; // of log R in a week, however large the epidemic
vector<lower=0>[has_chance] chance; // the same, for one infection in the week
vector<lower=0>[has_imports] imports; // infections a day, in a typical region
matrix[n_series, has_imports] log_imports; // before they level off
vector<lower=0>[has_waning_immunity] immunity_days;

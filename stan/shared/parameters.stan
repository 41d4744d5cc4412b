// The parameters of every model.
vector<lower=prior_r0[1], upper=prior_r0[2]>[n_regions] r0; //: role = "r0"
real<lower=prior_r0_mean[1], upper=prior_r0_mean[2]> r0_mean; //: role = "r0_mean"
real<lower=prior_r0_sd[1], upper=prior_r0_sd[2]> r0_sd; //: role = "scale"
real<lower=prior_gi_mean[1], upper=prior_gi_mean[2]> gi_mean; //: role = "generation_mean"
real<lower=prior_gi_sd[1], upper=prior_gi_sd[2]> gi_sd; //: role = "generation_sd"
vector<lower=prior_delay_mean[1]', upper=prior_delay_mean[2]'>[n_outcomes] delay_mean; //: role = "delay_mean"
vector<lower=prior_delay_dispersion[1]', upper=prior_delay_dispersion[2]'>[n_outcomes] delay_dispersion; //: role = "scale"
vector<lower=prior_dispersion[1], upper=prior_dispersion[2]>[n_dispersions] dispersion; //: role = "scale", nuisance = true
matrix<lower=prior_weekday_effect[1], upper=prior_weekday_effect[2]>[n_outcomes, n_weekdays] weekday_effect; //: nuisance = true

// What every model has, as whole blocks, for a model that is joined from terms.
functions {
  #include stages/functions.stan
  #include functions/bases.stan
  #include functions/dates.stan
}
data {
  #include stages/data.stan
  real usual_gi; // the centre of the prior on gi_mean
  array[n_outcomes] int usual_delay; // the same for each delay's mean, in whole days
  int n_dates; // of the side table; see functions/dates.stan
  array[n_regions, n_days] int date_of_day;
  int n_lead_days; // before a region's first count
  // With seasons or groups, each group of each region in each season is one of the model's regions.
  int in_seasons, n_seasons, n_groups;
  int n_places; // regions in a season, whatever their groups
  array[n_regions] int region_season, region_group, region_place;
}
parameters {
  #include shared/parameters.stan
}
model {
  #include stages/priors.stan
}

//! summary = "For long, messy surveillance data: drift, season, immunity, strains, vaccines, behaviour"
//! family = "general"
//! covariate_sd = 0.2
//! delay_doubt = [0.05, 0.25]
//! priors.r0 = { family = "pooled", log = true }
//! priors.r0_mean = { family = "normal", mean = 0.7, sd = 0.8 }
//! priors.r0_sd = { family = "lognormal", mean = 0.17, sd = 0.17 }
//
// Each include is one term, with its equation, parameters and priors. It has blocks of its own, and
// npistan joins the blocks of one name in the order in which they stand. So a term can use what the
// terms above it declare. The parameters of a term that is off have size 0.
#include stages/blocks.stan

// Terms add to `log_r`, by region and day, and to `log_share`, by row and week.
transformed parameters {
  matrix[n_regions, n_days] log_r = baseline(r0, n_days);
}
#include counts/shares.stan
#include terms/several-seasons.stan

// Transmission.
#include terms/npis.stan
#include terms/groups.stan
#include terms/phase-in.stan
#include terms/waning-effects.stan
#include terms/drift.stan
#include terms/chance.stan
#include terms/swings.stan
#include terms/season.stan
#include terms/strains.stan
#include terms/vaccination.stan
#include terms/behaviour.stan
#include terms/wrong-dates.stan

// The share of infections that is reported.
#include terms/share-drift.stan
#include terms/start-up.stan
#include terms/testing.stan
#include terms/severity.stan
#include terms/detection.stan

// Infections: terms add to `arriving` and `exposure`, by series and day.
transformed parameters {
  matrix[n_series, n_days] arriving = rep_matrix(0, n_series, n_days);
  matrix[n_series, n_days] exposure = arriving; // infectious pressure from outside the region
  matrix[n_series, n_days] log_local_r = log_r[series_region,  : ]; // from the region's own infections
}
#include terms/immunity.stan
#include infections/attack-scale.stan
#include terms/imports.stan
#include terms/neighbours.stan
#include terms/travel.stan
#include infections/open-renewal.stan
#include terms/group-effects.stan

// Counts: terms change `expected`, and add to `scatter`, by count.
#include counts/surveillance.stan
#include terms/regional-delays.stan
#include terms/group-reporting.stan
#include terms/background.stan
#include terms/yearly-background.stan
#include terms/late-reports.stan
#include terms/incomplete-days.stan
#include terms/clumps.stan
#include terms/lower-bounds.stan
#include counts/negative-binomial.stan

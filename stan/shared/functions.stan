#include functions/priors.stan
#include functions/days.stan
#include functions/delays.stan
#include functions/noise.stan
#include functions/growth.stan
#include functions/renewal.stan
#include functions/observation.stan

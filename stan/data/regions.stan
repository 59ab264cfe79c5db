int<lower=1> n_regions;
int<lower=1> n_years;
int<lower=2> steps; // a year; even
int<lower=1, upper=n_years * steps> n_data_steps;
array[n_years * steps + 1] vector<lower=0>[n_regions] population; // at the ends of steps
int<lower=1> n_groups; // of regions, for reporting
matrix<lower=0, upper=1>[n_groups, n_regions] in_group;

// Natural history, per year
vector<lower=0>[3] progression; // tau
vector<lower=0>[4] mortality, art_mortality, infectiousness; // mu^I, mu^A, xi
simplex[4] entry, initial_untreated, initial_treated; // of new infections; b^rho; b^alpha
real<lower=0, upper=1> art_protection; // omega of (20)
real<lower=0> dropout; // eta
vector<lower=0>[n_years] other_exits; // mu^S, and ageing out of the age range

// Each observation is a weighted sum of a run of cells; see functions/region_model.stan.
// Those that are only predicted have `fitted` zero.
// Surveys are of prevalence, ART coverage or recent infection, in that order of survey_kind.
int<lower=0> n_surveys, n_survey_cells;
array[n_surveys] int<lower=1, upper=3> survey_kind;
array[n_surveys] int<lower=1> survey_last, survey_size;
array[n_survey_cells] int<lower=1> survey_cell;
vector<lower=0>[n_survey_cells] survey_weight;
vector<lower=0>[n_surveys] survey_positive, survey_tested, survey_fitted;
vector<lower=0, upper=1>[n_surveys] survey_clustered; // zero if the size already allows for the design
real<lower=0> recency_window, false_recent; // Omega - gamma T, and gamma, of (12)

int<lower=0> n_anc, n_anc_cells, n_sites;
array[n_anc] int<lower=1> anc_last, anc_size, anc_site;
array[n_anc_cells] int<lower=1> anc_cell;
vector<lower=0>[n_anc_cells] anc_weight;
vector<lower=0>[n_anc] anc_positive, anc_tested, anc_fitted;
vector[n_anc] anc_decade;
int<lower=0, upper=1> overdispersed; // survey and ANC results

int<lower=0> n_art, n_art_cells;
array[n_art] int<lower=1> art_last;
array[n_art_cells] int<lower=1> art_cell, art_route;
vector<lower=0>[n_art_cells] art_weight;
vector<lower=0>[n_art] art_count, art_fitted;
vector<lower=0>[n_art] art_older; // patients above the age range, for each one within it
real<lower=0> art_noise_floor; // a coefficient of variation

int<lower=0> n_deaths, n_death_cells;
array[n_deaths] int<lower=1> death_last;
array[n_death_cells] int<lower=1> death_cell;
vector<lower=0>[n_death_cells] death_weight;
vector<lower=0>[n_deaths] death_count, death_fitted;
